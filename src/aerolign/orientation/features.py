"""Points that overlapping photographs share."""

from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import grow
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.view import View

MOST_CELLS = 1800  # a side; SIFT then needs about half a gigabyte
_MOST_FEATURES = 5000
_RANGE_HEIGHTS = 1.6  # from the middle of the picture, beyond which the ground is too blurred
_RATIO = 0.8  # Lowe's test
_EPIPOLAR_CELLS = 2.0
_FEWEST_MATCHES = 15  # five fit any two cameras, and chance adds a few
_SQUARES = 12  # a side; each keeps one match, so that none of the overlap outweighs the rest


class Features(NamedTuple):
    """SIFT features of one photograph."""

    pixels: np.ndarray  # (n, 2)
    descriptors: np.ndarray  # (n, 128)
    cell_px: float  # of the picture in which they were found


NO_FEATURES = Features(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), 1.0)


def find_features(view: View, camera: FrameCamera, pixel_m: float) -> Features:
    """Detect SIFT features in a photograph, whose pixel on the ground is about `pixel_m` wide.

    It is first rectified onto level ground, where views from all sides look alike. The features'
    pixels are those of the photograph itself.
    """
    ground_m = float(camera.centre_m[2])
    near = Box.around(camera.centre_m[None]).grown(
        _RANGE_HEIGHTS * (camera.position_m[2] - ground_m)
    )
    box = camera.ground_box(ground_m).clipped(near)
    grid = Grid.covering(box, max(pixel_m * view.decimation, box.size.max() / MOST_CELLS))
    rgba = view._replace(sensor=camera).rectified(grid, ground_m, sharp=True).values
    inside = (~grow(rgba[..., 3] == 0, 6)).astype(np.uint8)
    sift = cv2.SIFT.create(_MOST_FEATURES, contrastThreshold=0.015, enable_precise_upscale=True)
    found, descriptors = sift.detectAndCompute(cv2.cvtColor(rgba, cv2.COLOR_RGBA2GRAY), inside)
    if not found:
        return NO_FEATURES
    col, row = np.array([each.pt for each in found]).T
    order = np.lexsort((*descriptors.T[:4], col, row))  # threads find them in any order
    pixels = camera.to_pixels(np.insert(grid.xy(row, col), 2, ground_m, axis=1))
    return Features(pixels[order], descriptors[order].astype(np.uint8), grid.cell_m / pixel_m)


def match_features(
    features: tuple[Features, Features], cameras: tuple[FrameCamera, FrameCamera]
) -> np.ndarray:
    """Match two photographs' features, and return (n, 2, 2): col and row in each of the two.

    Matches are mutual, pass Lowe's test and fit one essential matrix, for which only the
    cameras' lenses are used. They are thinned to an even spread. If too few fit, none is returned.
    """
    none = np.zeros((0, 2, 2))
    if min(len(each.pixels) for each in features) < _FEWEST_MATCHES:
        return none
    roots = (np.sqrt(each.descriptors, dtype=np.float32) for each in features)
    first, second = (root / np.linalg.norm(root, axis=1, keepdims=True).clip(1) for root in roots)
    likeness = first @ second.T
    each, best = np.arange(len(first)), likeness.argmax(1)
    closest, is_mutual = likeness[each, best], likeness.argmax(0)[best] == each
    likeness[each, best] = 0
    ratios = np.sqrt((1 - closest).clip(0) / (1 - likeness.max(1)).clip(1e-6))
    kept = np.flatnonzero(is_mutual & (ratios < _RATIO))
    kept = kept[np.argsort(ratios[kept], kind="stable")]
    pixels = np.stack([features[0].pixels[kept], features[1].pixels[best[kept]]], 1)
    ideal = np.array([camera.lens.to_ideal(pixels[:, i]) for i, camera in enumerate(cameras)])
    known = np.isfinite(ideal).all((0, 2))
    if known.sum() < _FEWEST_MATCHES:
        return none
    limit = _EPIPOLAR_CELLS * features[0].cell_px / cameras[0].lens.focal_px[0]
    inliers = cv2.findEssentialMat(*ideal[:, known], np.eye(3), cv2.RANSAC, 0.9999, limit, 3000)[1]
    if inliers is None or inliers.sum() < _FEWEST_MATCHES:
        return none
    pixels = pixels[known][inliers.ravel() > 0]
    box = Box.around(pixels[:, 0]).grown(1)
    squares = box.shares(pixels[:, 0], box.area**0.5 / _SQUARES)
    return pixels[np.unique(squares, return_index=True)[1]]
