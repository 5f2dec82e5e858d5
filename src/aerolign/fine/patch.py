"""What one patch contributes to the join."""

from typing import TYPE_CHECKING

import numpy as np

from aerolign.fine.records import POSE
from aerolign.geometry.camera import decompose
from aerolign.geometry.grid import Box
from aerolign.geometry.points import xyz_of
from aerolign.geometry.view import View

if TYPE_CHECKING:
    from aerolign.settings.stages import FineSettings, SuperResolutionSettings

POINT_MARGIN_M = 15.0
_LARGEST_WINDOW_PX = 16e6


def fit_patch_pose(
    view: View,
    camera: np.ndarray,
    points: np.ndarray,
    box: Box,
    fine: "FineSettings",
    superres: "SuperResolutionSettings",
) -> np.ndarray:
    """The patch's POSE record by MI or NCMI, or none if it holds too little."""
    from aerolign.fine.pose import optimise_pose  # SciPy and Numba, which edges do without

    assert fine.measure != "edges" and view.decimation == 1
    if not len(points):
        return np.zeros(0, POSE)
    corners_m = np.column_stack([box.corners, np.full(4, np.median(points["z"]))])
    window = Box.around(view.sensor.to_pixels(corners_m))
    if not 1 < window.area < _LARGEST_WINDOW_PX:
        return np.zeros(0, POSE)
    origin_px = np.rint(window[:2]).astype(int)
    rgba = view.read(*origin_px.tolist(), *np.ceil(window.size).astype(int).tolist())
    fit = optimise_pose(
        xyz_of(points),
        points["intensity"],
        rgba[..., :3].mean(-1),
        rgba[..., 3] > 0,
        origin_px,
        decompose(camera),
        fine.measure,
        superres,
        fine.max_evaluations,
    )
    return np.array([(0, *fit)] if fit.evaluations else [], POSE)
