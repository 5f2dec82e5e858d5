"""How far a correction lies from the ties, and from their fields."""

import cv2
import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Grid
from aerolign.core.gridding import cell_sums
from aerolign.core.points import xyz_of
from aerolign.edges.records import TYPICAL_ROOF_M
from aerolign.models.correction import Correction
from aerolign.models.fields import ShiftLeanField
from aerolign.models.sensor import Projection, Sensor


def held_out_m(ties: np.ndarray, sensor: Sensor, correction: Correction) -> np.ndarray:
    """Return the (n, 2) residuals, in metres, of FITTED_TIEs to a fit that never saw them.

    The ties' offsets count from `sensor`.
    """
    if correction.fitted_to_ties:
        return ties["held_out"]
    return residuals_m(ties, sensor, correction.project)


def residuals_m(ties: np.ndarray, sensor: Sensor, project: Projection) -> np.ndarray:
    """Compute the (n, 2) residuals to `project` of TIEs whose offsets count from `sensor`."""
    return ties["offset"] - moves_m(sensor, xyz_of(ties), project(xyz_of(ties)))


def apart_m(sensor: Sensor, xyz_m: np.ndarray, one: Projection, other: Projection) -> np.ndarray:
    """Measure the (n,) metres on the ground between two projections of (n, 3) points.

    `sensor` gives the scale. Where one of them cannot see the point, the result is NaN.
    """
    pixels = sensor.to_pixels(xyz_m) + one(xyz_m) - other(xyz_m)
    return np.hypot(*moves_m(sensor, xyz_m, pixels).T)


def discrepancy_m(
    project: Projection, fields: ShiftLeanField, grid: Grid, ties: np.ndarray
) -> np.ndarray:
    """Map the distance of `project` from the fields of the clear FITTED_TIEs.

    The result is (rows, cols, 2) metres, on the ground and on a typical roof.
    """
    xy_m, found_m = grid.centres().reshape(-1, 2), np.zeros((*grid.shape, 2))
    ground_m = fields.terrain.at(*xy_m.T)
    for band, height_m in enumerate((0, TYPICAL_ROOF_M)):
        xyz_m = np.column_stack([xy_m, ground_m + height_m])
        at_cells_m = apart_m(fields.sensor, xyz_m, project, fields.project)
        found_m[..., band] = at_cells_m.reshape(grid.shape)
    # A tower is further off than a typical roof, and its ties show it.
    at_ties_m = apart_m(fields.sensor, xyz_of(ties), project, fields.project)
    cells, weight = grid.flat_index(*xy_of(ties).T), np.where(ties["roof"], ties["weight"], 0)
    squares, count = (
        cv2.boxFilter(cell_sums(grid, cells, each), -1, (3, 3), normalize=False)
        for each in (weight * at_ties_m**2, weight)
    )
    found_m[..., -1] = np.maximum(found_m[..., -1], np.sqrt(squares.clip(0) / np.maximum(count, 1)))
    return found_m


def moves_m(sensor: Sensor, xyz_m: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Find the (n, 2) metres that (n, 3) points must move for `sensor` to show them at `pixels`."""
    away_px = (pixels - sensor.to_pixels(xyz_m))[..., None]
    return np.linalg.solve(sensor.jacobian(xyz_m)[..., :2], away_px)[..., 0]
