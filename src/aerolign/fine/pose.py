"""The published fine registration: the camera pose of one patch."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import minimize

from aerolign.core.grid import Box
from aerolign.core.points import xyz_of
from aerolign.fine.records import POSE
from aerolign.measures.information import mutual_information, ncmi, quantise, value_range
from aerolign.measures.superres import datum_of, propagate, transfer
from aerolign.models import camera
from aerolign.models.rational import RationalSensor
from aerolign.models.view import View
from aerolign.settings.stages import FineSettings, SuperResolutionSettings

POINT_MARGIN_M = 15.0  # for roofs that lean into the patch
_LARGEST_WINDOW_PX = 16e6  # only a wild camera asks for more
FIRST_STEP_M = 1.0  # about the error of a coarse registration
PRECISION_PX = 0.1  # points go to whole pixels, so the measure resolves no less
LEAST_RELIEF_M = 2.0  # keeps the steps in lean small where the patch is flat
LEAST_SAMPLES = 1000  # about one for each bin of MI's joint histogram
HIDDEN_BELOW_M = 2.0  # more than a roof's slope drops between points, less than a storey


class PoseFit(NamedTuple):
    """A patch's pose, and the similarity at the start and at that pose."""

    pose: np.ndarray  # (11,)
    measure_before: float
    measure_after: float
    mi_before: float
    mi_after: float
    evaluations: int  # 0 if the patch held too little to measure


def fit_patch_pose(
    view: View,
    matrix: np.ndarray,
    points: np.ndarray,
    box: Box,
    fine: FineSettings,
    superres: SuperResolutionSettings,
) -> np.ndarray:
    """The patch's POSE record by MI or NCMI, or none if it holds too little."""
    if not len(points):
        return np.zeros(0, POSE)
    corners_m = np.column_stack([box.corners, np.full(4, np.median(points["z"]))])
    window = Box.around(view.sensor.to_pixels(corners_m))
    if not 1 < window.area < _LARGEST_WINDOW_PX:
        return np.zeros(0, POSE)
    origin_px = np.rint(window[:2]).astype(int)
    rgba = view.read(*origin_px.tolist(), *np.ceil(window.size).astype(int).tolist())
    lidar, image = (xyz_of(points), points["intensity"]), (rgba[..., :3].mean(-1), rgba[..., 3] > 0)
    start = origin_px, camera.decompose(matrix)
    fit = optimise_pose(*lidar, *image, *start, fine.measure, superres, fine.max_evaluations)
    return np.array([(0, *fit)] if fit.evaluations else [], POSE)


def optimise_pose(
    xyz_m: np.ndarray,
    intensity: np.ndarray,
    grey: np.ndarray,
    valid: np.ndarray,
    origin_px: tuple[float, float] | np.ndarray,
    start_pose: np.ndarray,
    measure: str,
    superres: SuperResolutionSettings,
    max_evaluations: int,
) -> PoseFit:
    """Maximise MI or NCMI over the pose by Nelder-Mead (Nguyen et al. 2020, III-B2).

    Every evaluation projects the (n, 3) points and super-resolves them afresh. `grey` and
    `valid` are (rows, cols), a window of the image whose top-left corner is at `origin_px`
    (col, row). The points should cover it with a margin.
    """
    start_pose = np.asarray(start_pose, float)
    xyz_m = np.asarray(xyz_m, float)

    start = camera.compose(start_pose)
    pixels = camera.project(start, xyz_m) - origin_px
    inside = ((pixels >= 0) & (pixels < grey.shape[::-1])).all(1)
    if min(inside.sum(), valid.sum()) < LEAST_SAMPLES:
        unrelated = float(measure == "ncmi")
        return PoseFit(start_pose, unrelated, unrelated, 0.0, 0.0, 0)

    z_m = xyz_m[:, 2].copy()
    heights_m = (z_m - datum_of(z_m[inside])).astype(np.float32)
    # The paper's weight of the L1 term is for intensities from 0 to 255.
    levels = quantise(intensity, 256, value_range(intensity[inside])).astype(np.float32)
    height_range_m = value_range(heights_m[inside])
    image_bins = quantise(grey[valid])
    moves = camera_moves(start, xyz_m[inside])
    spacing_px = (grey.size / inside.sum()) ** 0.5

    def bins(sparse: np.ndarray, seen: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        return quantise(propagate(sparse, seen, superres)[valid], limits=limits)

    @cache
    def similarity(*step_px: float) -> tuple[float, float]:
        """The chosen measure, and MI."""
        pixels = camera.project(start + np.tensordot(step_px, moves, 1), xyz_m) - origin_px
        sparse_m, known = transfer(pixels, heights_m, z_m, grey.shape)
        seen = _visible(sparse_m, known, spacing_px)
        i_bins = bins(transfer(pixels, levels, z_m, grey.shape)[0], seen, (0, 256))
        mi = mutual_information(i_bins, image_bins)
        if measure == "mi":
            return mi, mi
        return ncmi(i_bins, bins(sparse_m, seen, height_range_m), image_bins), mi

    sensor = RationalSensor.from_matrix(start)
    first_px = max(FIRST_STEP_M / sensor.pixel_size_m(xyz_m[inside].mean(0)), 1)
    simplex = first_px * np.eye(len(moves) + 1, len(moves), -1)
    options = {"maxfev": max_evaluations, "xatol": PRECISION_PX, "fatol": np.inf}
    best = minimize(
        lambda step_px: -similarity(*step_px)[0],
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, **options},
    )
    (before, mi_before), (after, mi_after) = similarity(*simplex[0]), similarity(*best.x)
    pose = camera.decompose(start + np.tensordot(best.x, moves, 1))
    return PoseFit(pose, before, after, mi_before, mi_after, int(best.nfev))


def _visible(heights_m: np.ndarray, known: np.ndarray, spacing_px: float) -> np.ndarray:
    """The known pixels, less those where ground shows through the points of a leaning roof.

    The image does not see that ground, so the measure would gain from too little lean.
    """
    side = 2 * max(round(spacing_px), 1) + 1
    top_m = np.where(known, heights_m, np.float32(-1e9))
    cover_m = cv2.morphologyEx(top_m, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    return known & (heights_m > cover_m - HIDDEN_BELOW_M)


def camera_moves(matrix: np.ndarray, xyz_m: np.ndarray) -> np.ndarray:
    """(4, 3, 4) changes of a camera that each move the (n, 3) points by about a pixel.

    Over one patch, position and angle are nearly interchangeable, and amount to little more than
    a shift and a lean. Lean follows height and not the camera's own axis, which an orthophoto
    leaves to chance.
    """
    centre_m = xyz_m.mean(0)
    depth = matrix[2] @ np.append(centre_m, 1)
    height = np.array([0, 0, 1, -centre_m[2]]) / max(xyz_m[:, 2].std(), LEAST_RELIEF_M)
    moves = np.zeros((4, 3, 4))
    moves[0, 0] = moves[1, 1] = matrix[2]
    moves[2, 0] = moves[3, 1] = depth * height
    return moves
