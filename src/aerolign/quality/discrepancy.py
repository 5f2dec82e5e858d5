"""Judges a correction that was not fitted to the ties, by the ties and by their fields."""

import cv2
import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Raster
from aerolign.core.gridding import cell_sums
from aerolign.core.points import xyz_of
from aerolign.edges.records import TYPICAL_ROOF_M, UNCERTAINTY
from aerolign.models.correction import Correction
from aerolign.models.fields import ShiftLeanField
from aerolign.models.sensor import Projection, Sensor


def held_out_m(ties: np.ndarray, sensor: Sensor, correction: Correction) -> np.ndarray:
    """Return the (n, 2) residuals, in metres, of FITTED_TIEs to a fit that never saw them.

    The ties' offsets count from `sensor`.
    """
    if correction.fitted_to_ties:
        return ties["held_out"]
    return _residuals_m(ties, sensor, correction.project)


def against_ties(
    project: Projection, fields: ShiftLeanField, bands: Raster, ties: np.ndarray
) -> tuple[Raster, np.ndarray, float]:
    """Judge the projection `project` by the clear FITTED_TIEs and their fields.

    Returns the bands, whose uncertainty has grown by its distance from the fields; the ties, with
    its own residuals as `held_out`; and its mean discrepancy from the fields, in metres.
    """
    ties, grid, values, sensor = ties.copy(), bands.grid, bands.values.copy(), fields.sensor
    ties["held_out"] = _residuals_m(ties, sensor, project)
    at_ties_m = np.hypot(*(ties["held_out"] - ties["residual"]).T)
    xy_m, apart_m = grid.centres().reshape(-1, 2), np.zeros((*grid.shape, 2))
    for band, height_m in enumerate((0, TYPICAL_ROOF_M)):
        xyz_m = np.column_stack([xy_m, fields.terrain.at(*xy_m.T) + height_m])
        moves_m = _seen_m(project, sensor, xyz_m) - _seen_m(fields.project, sensor, xyz_m)
        apart_m[..., band] = np.hypot(*moves_m.T).reshape(grid.shape)
    # A tower is further off than a typical roof, and its ties show it.
    cells, weight = grid.flat_index(ties["x"], ties["y"]), np.where(ties["roof"], ties["weight"], 0)
    squares, count = (
        cv2.boxFilter(cell_sums(grid, cells, each), -1, (3, 3), normalize=False)
        for each in (weight * at_ties_m**2, weight)
    )
    on_roofs_m = apart_m[..., -1]
    on_roofs_m[:] = np.maximum(on_roofs_m, np.sqrt(squares.clip(0) / np.maximum(count, 1)))
    values[..., UNCERTAINTY] = np.hypot(values[..., UNCERTAINTY], apart_m)
    mean_m = float(ties["weight"] @ at_ties_m / max(ties["weight"].sum(), 1))
    return Raster(grid, values), ties, mean_m


def _residuals_m(ties: np.ndarray, sensor: Sensor, project: Projection) -> np.ndarray:
    return xy_of(ties) + ties["offset"] - _seen_m(project, sensor, xyz_of(ties))


def _seen_m(project: Projection, sensor: Sensor, xyz_m: np.ndarray) -> np.ndarray:
    return sensor.to_ground(project(xyz_m), xyz_m[:, 2])
