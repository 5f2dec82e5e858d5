"""What to expect of a raw image's physical correction, which rests on all its edges together."""

import numpy as np

from aerolign.core.grid import Box, Raster
from aerolign.core.gridding import cell_sums, grow
from aerolign.edges.significance import components
from aerolign.models.global_model import GlobalModel
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import Layout
from aerolign.quality.uncertainty import FILLED, RELIABLE, UNRELIABLE, Estimate, estimate_error

MANY_AXES = 60  # of clear ties; fewer cannot overrule the sum of all edges
_TOLERABLE_M = 1.0  # on top of the mean error
_NEAR_NODES = 2


def moves_m(sensor: Sensor, xyz_m: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Measure the (n,) metres on the ground between (n, 3) points and their (n, 2) pixels."""
    away_px = (pixels - sensor.to_pixels(xyz_m))[..., None]
    return np.hypot(*np.linalg.solve(sensor.jacobian(xyz_m)[..., :2], away_px)[..., 0].T)


def expect_of_sensor(
    layout: Layout,
    before: Sensor,
    model: GlobalModel,
    bands: Raster,
    ties: np.ndarray,
    may_keep: bool,
) -> tuple[Estimate, Raster]:
    """Estimate the error and map the reliability on the grid of `bands`, with clear FITTED_TIEs.

    With `may_keep`, the estimate says whether `before` does as well.
    """
    assert model.physical
    grid, sensor = bands.grid, model.sensor
    xyz_m = np.insert(grid.centres(), 2, layout.start.ground_m, axis=2)
    shown = layout.shared_ground(grid, sensor)
    if box := sensor.ground_box(layout.start.ground_m):
        shown &= Box(*box).holds(xyz_m[..., 0], xyz_m[..., 1])
    xyz_m = xyz_m[shown]
    errors_m = model.physical.errors_m(sensor, xyz_m)
    before_m = np.nanmean(moves_m(sensor, xyz_m, before.to_pixels(xyz_m)))
    # A photograph's far distance is much of its ground, and few of its pixels.
    pixels_m2 = np.abs(np.linalg.det(sensor.jacobian(xyz_m)[..., :2]))
    error_m = float(np.nansum(errors_m * pixels_m2) / np.nansum(pixels_m2))
    held_out_m = None
    if len(components(ties, ties["held_out"])[0]) >= MANY_AXES:
        by_ties = estimate_error(ties, before, sensor, False)
        errors_m = np.sqrt(errors_m**2 + max((by_ties.error_m or 0) ** 2 - error_m**2, 0))
        error_m, held_out_m = max(error_m, by_ties.error_m or 0), by_ties.held_out_m
    is_tied = grow(cell_sums(grid, grid.flat_index(ties["x"], ties["y"])) > 0, _NEAR_NODES)[shown]
    grade = np.where(
        errors_m < error_m + _TOLERABLE_M, np.where(is_tied, RELIABLE, FILLED), UNRELIABLE
    )
    values = np.full((*grid.shape, 3), np.nan, np.float32)
    values[shown] = np.column_stack([grade, errors_m, errors_m])
    estimate = Estimate(
        len(ties), float(before_m), held_out_m, error_m, may_keep and bool(before_m < error_m)
    )
    return estimate, Raster(grid, values)
