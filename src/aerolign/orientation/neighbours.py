"""A photograph and its neighbours by themselves, before any edge is sought.

Their shared points fix the angles between them, and the reference's surface fixes their heights,
however far off the datum is. That leaves the search one offset to find.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from aerolign.core.edges import xy_of
from aerolign.models.frame_camera import FrameCamera
from aerolign.orientation.bundle import Station, adjust, intersections
from aerolign.orientation.features import Features, match_features
from aerolign.orientation.records import IMAGE_TIE

_SIGMA_CELLS = 0.5  # of a SIFT feature's place
_PLANE_POINTS = 9
_PLANE_RMS_M, _STEEPEST = 0.15, 0.8
_FEWEST_ON_PLANES = 8
_NO_PLANE = np.full(3, np.nan)


def tie_to_neighbours(features: Sequence[Features], cameras: Sequence[FrameCamera]) -> np.ndarray:
    """Match the first photograph's features with those of each of the others.

    Returns (n,) IMAGE_TIE records without planes, whose images index `cameras`.
    """
    rows = []
    for n in range(1, len(cameras)):
        sigma_px = _SIGMA_CELLS * max(features[0].cell_px, features[n].cell_px)
        matches = match_features((features[0], features[n]), (cameras[0], cameras[n]))
        rows += [((0, n), pixels, sigma_px, _NO_PLANE) for pixels in matches]
    return np.array(rows, IMAGE_TIE)


def settle_on_reference(
    stations: list[Station], pairs: np.ndarray, samples: np.ndarray
) -> list[FrameCamera]:
    """Adjust the cameras on their IMAGE_TIE records, and bring them down onto the reference.

    `samples` are the reference's SAMPLE records. Without ties or samples, the cameras stay.
    """
    if not (len(pairs) and len(samples)):
        return [each.camera for each in stations]
    cameras, tree = adjust(stations, pairs).cameras, KDTree(xy_of(samples))
    xyz_m = intersections(cameras, pairs)
    away_m, nearest = tree.query(xyz_m[:, :2])
    if (on_land := away_m < 3).sum() < _FEWEST_ON_PLANES:
        return cameras
    rise_m = np.median((samples["z"][nearest] - xyz_m[:, 2])[on_land])
    cameras = [camera.adjusted(rise_m * np.eye(6)[2]) for camera in cameras]
    moved = [each._replace(camera=camera) for each, camera in zip(stations, cameras, strict=True)]
    return adjust(moved, _planes_under(cameras, pairs, samples)).cameras


def with_planes(stations: list[Station], pairs: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Give (n,) IMAGE_TIE records the planes of the reference's SAMPLE records under them.

    The stations are adjusted first, so that the first one's reference ties move the others.
    """
    return _planes_under(adjust(stations, pairs).cameras, pairs, samples)


def _planes_under(
    cameras: Sequence[FrameCamera], pairs: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """The IMAGE_TIEs, each with the plane of the SAMPLE records around it if they have one."""
    pairs = pairs.copy()
    if not len(pairs) or len(samples) < _PLANE_POINTS:
        return pairs
    xy_m = intersections(cameras, pairs)[:, :2]
    away_m, nearest = KDTree(xy_of(samples)).query(xy_m, _PLANE_POINTS)
    near = samples[nearest]
    design = np.insert(xy_of(near) - xy_m[:, None], 2, 1, axis=2)
    planes = (np.linalg.pinv(design) @ near["z"][..., None])[..., 0]
    rms_m = ((design @ planes[..., None])[..., 0] - near["z"]).std(1)
    is_amid = np.hypot(*design.mean(1)[:, :2].T) < 0.5 * away_m.mean(1)
    is_flat = is_amid & (rms_m < _PLANE_RMS_M) & (np.hypot(*planes[:, :2].T) < _STEEPEST)
    planes[:, 2] -= (planes[:, :2] * xy_m).sum(1)
    pairs["plane"] = np.where((is_flat & (away_m[:, 0] < 3))[:, None], planes, np.nan)
    return pairs
