"""From the stored points, image and global model to what the optimiser of one patch needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.points import xyz_of
from aerolign.models import camera
from aerolign.models.global_model import GlobalModel
from aerolign.models.view import View
from aerolign.nguyen2020.patch import LEAST_SAMPLES, PatchPoints, Window
from aerolign.nguyen2020.repairs.pose import PoseFit, fit_pose
from aerolign.settings.stages import FineSettings, PatchPoseSettings, SuperResolutionSettings

POINT_MARGIN_M = 15.0  # for roofs that lean into the patch
_SCAN_MARGIN_M = 10.0  # a little less, so that points cover it
_LARGEST_WINDOW_PX = 16e6  # only a wild camera asks for more


class PatchLidar(NamedTuple):
    """All that is known of the ground under a patch and its margin."""

    points: np.ndarray  # POINT records
    terrain: Raster  # the ground and the smoothed terrain
    exclusion_on: Callable[[Grid], np.ndarray]


def fit_patch_pose(
    view: View,
    model: GlobalModel,
    lidar: PatchLidar,
    box: Box,
    fine: FineSettings,
    repairs: PatchPoseSettings,
    superres: SuperResolutionSettings,
) -> PoseFit | None:
    """The pose of the patch over `box`, starting from `model`. None if it holds too little.

    Its camera gives the pixels of the whole image, and its images have those of the working copy.
    """
    if model.refusal or len(lidar.points) < LEAST_SAMPLES:
        return None
    xyz_m = xyz_of(lidar.points)
    ground_m = float(lidar.terrain.at(*box.centre[:, None])[0, 1])
    matrix = (
        camera.linearised(model.sensor, box, ground_m) if model.camera is None else model.camera
    )
    if repairs.above_terrain and model.sensor.is_flat:
        xyz_m[:, 2] -= lidar.terrain.at(*xyz_m[:, :2].T)[:, 1]
        # Heights of zero go where the camera puts a plane through the patch's ground.
        to_absolute = np.eye(4)
        to_absolute[2] = *model.slope, 1, ground_m - box.centre @ model.slope
        matrix = matrix @ to_absolute
    to_full = np.array([[view.decimation], [view.decimation], [1]])
    matrix = matrix / to_full

    corners_m = np.column_stack([box.corners, np.full(4, np.median(xyz_m[:, 2]))])
    shown = Box.around(camera.project(matrix, corners_m))
    if not 1 < shown.area < _LARGEST_WINDOW_PX:
        return None
    margin_px = round(_SCAN_MARGIN_M * (shown.area / box.area) ** 0.5) if repairs.scan else 0
    origin_px = np.rint(shown[:2]).astype(int) - margin_px
    size_px = np.ceil(shown.size).astype(int) + 2 * margin_px
    window = Window(view.read(*origin_px.tolist(), *size_px.tolist()), origin_px, margin_px)
    points = PatchPoints(xyz_m, lidar.points["intensity"], _not_excluded(lidar))
    fit = fit_pose(points, window, matrix, fine, repairs, superres)
    return fit._replace(matrix=fit.matrix * to_full) if fit else None


def _not_excluded(lidar: PatchLidar) -> np.ndarray:
    x, y = lidar.points["x"], lidar.points["y"]
    grid = Grid.covering(Box.around(np.column_stack([x, y])).grown(2), 1.0)
    return ~Raster(grid, lidar.exclusion_on(grid)).nearest(x, y)
