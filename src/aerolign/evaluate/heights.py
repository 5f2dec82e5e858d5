"""Heights for check features that were drawn flat, on a map or on the z-image."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Box
from aerolign.core.points import xyz_of
from aerolign.models.solution import Solution

_NEAR_M = 2.0  # holds several returns even of a sparse cloud
_LEAN_M = 60.0  # as far as a roof is ever looked for from its foot


def with_heights(
    feature: CheckFeature,
    points_in: Callable[[Box], np.ndarray],
    solution: Solution,
    ground_m: float,
) -> CheckFeature | None:
    """Complete a feature's x, y and z from the LiDAR points under it; None if there are none.

    `points_in` reads the POINT records in a box, and `ground_m` is the scene's usual ground level.
    """
    if np.isfinite(feature.xyz_m).all():
        return feature
    if feature.z_image_pixels is None:
        drawn_m = feature.xyz_m[:, :2]
        xyz_m = xyz_of(points_in(Box.around(drawn_m).grown(_NEAR_M)))
        places_m = xyz_m[:, :2]
    else:
        roughly_m = solution.to_ground(feature.z_image_pixels, ground_m)
        xyz_m = xyz_of(points_in(Box.around(roughly_m).grown(_LEAN_M)))
        pixel_m = solution.record["image"]["pixel_m"]
        drawn_m, places_m = feature.z_image_pixels * pixel_m, solution.project(xyz_m) * pixel_m
    z_m = _heights(feature.kind, drawn_m, places_m, xyz_m[:, 2])
    z_m = np.where(np.isfinite(feature.xyz_m[:, 2]), feature.xyz_m[:, 2], z_m)
    if not np.isfinite(z_m).all():
        return None
    if feature.z_image_pixels is not None:
        drawn_m = solution.to_ground(feature.z_image_pixels, z_m)
    return replace(feature, xyz_m=np.column_stack([drawn_m, z_m]))


def _heights(kind: str, drawn_m: np.ndarray, places_m: np.ndarray, z_m: np.ndarray) -> np.ndarray:
    """A roof's corner takes the points inside the roof; a line, the upper side of a step."""
    if kind == "roof":
        inside = shapely.contains_xy(shapely.Polygon(drawn_m), *places_m.T)
        places_m, z_m = places_m[inside], z_m[inside]
    percentile = {"roof": 70, "line": 85, "ground": 30}[kind]
    near = [z_m[np.hypot(*(places_m - vertex_m).T) < _NEAR_M] for vertex_m in drawn_m]
    return np.array([np.percentile(z, percentile) if len(z) else np.nan for z in near])
