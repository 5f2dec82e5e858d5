"""The expected error from the held-out ties, and the map of reliability."""

from typing import NamedTuple

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Raster
from aerolign.core.gridding import cell_sums, grow
from aerolign.edges import significance
from aerolign.edges.join import tie_pixels
from aerolign.edges.records import CHANGE_ODDS, NODE_M, UNCERTAINTY
from aerolign.models.sensor import Sensor

RELIABILITY_BANDS = ("reliability", "error_on_ground_m", "error_on_10_m_roof_m")
CLASS, ERRORS, ROOF_ERROR = 0, slice(1, 3), 2  # among those bands
UNRELIABLE, FILLED, RELIABLE = range(3)
_FEWEST_AXES = 4  # of ties' residuals; a median of fewer says nothing
_EVIDENCE_REACH_M = 50.0  # of a clear tie
_TOLERABLE_M = 0.75  # on top of the scene's own error


class Estimate(NamedTuple):
    """The expected error, as means over the clear ties in metres; None where they are too few."""

    ties: int
    before_m: float | None = None  # how far the fit moves them from the image's own georeferencing
    held_out_m: float | None = None  # their residual, each while left out of the fit
    error_m: float | None = None  # the same without the ties' own noise
    already_aligned: bool = False


def estimate_error(ties: np.ndarray, before: Sensor, sensor: Sensor, may_keep: bool) -> Estimate:
    """Estimate the error that is left from the held-out residuals of clear FITTED_TIEs.

    The ties count from `sensor`, and `before` is the image's own georeferencing. With `may_keep`,
    the estimate is that of `before` if that does as well.
    """
    after_m, sigmas_m = significance.components(ties, ties["held_out"])
    if len(after_m) < _FEWEST_AXES:
        return Estimate(len(ties))
    offsets_m = before.to_ground(tie_pixels(ties, sensor), ties["z"]) - xy_of(ties)
    moves_m = np.hypot(*(offsets_m - ties["residual"]).T)
    before_m, _ = significance.components(ties, offsets_m)
    noise_m = significance.mean_residual_m(after_m)
    no_gain = (
        np.abs(before_m).mean() < 1.05 * np.abs(after_m).mean() or moves_m.mean() < noise_m / 2
    )
    aligned = bool(may_keep and no_gain and np.percentile(moves_m, 99) < 3 * noise_m)
    residual_m = significance.mean_residual_m(before_m if aligned else after_m)
    error_m = significance.without_noise_m(residual_m, sigmas_m)
    return Estimate(len(ties), float(moves_m.mean()), residual_m, error_m, aligned)


def near_ties(bands: Raster, ties: np.ndarray) -> np.ndarray:
    """Mask the cells near a clear FITTED_TIE, unless the ties around it speak for a change."""
    grid = bands.grid
    tied = cell_sums(grid, grid.flat_index(ties["x"], ties["y"]), ties["weight"]) > 0.5
    return grow(tied & (bands.values[..., CHANGE_ODDS] <= 0), round(_EVIDENCE_REACH_M / NODE_M))


def map_reliability(
    bands: Raster, ties: np.ndarray, patches: np.ndarray, boxes: np.ndarray, error_m: float | None
) -> Raster:
    """Map the RELIABILITY_BANDS over the patches, with NaN elsewhere.

    `patches` are PATCH records, whose numbers index the (n, 4) `boxes`. `error_m` is the scene's
    expected error, or None after a refusal.
    """
    grid = bands.grid
    status = np.zeros(grid.shape, "U8")
    for patch, box in zip(patches, boxes[patches["patch"]], strict=True):
        (bottom, top), (left, right) = np.floor(grid.position(box[::2], box[1::2])).astype(int)
        status[top + 1 : bottom + 1, left + 1 : right + 1] = patch["status"]
    values = np.zeros((*grid.shape, len(RELIABILITY_BANDS)), np.float32)
    values[..., ERRORS] = np.nan
    if error_m is not None:
        uncertainty_m = bands.values[..., UNCERTAINTY]
        # The uncertainty gives the pattern, and the held-out ties the level.
        measured = (status == "measured") & near_ties(bands, ties)
        usual_m = np.median(uncertainty_m[measured][:, 0]) if measured.any() else 0.0
        extra_m = np.sqrt(np.maximum(uncertainty_m**2 - usual_m**2, 0))
        values[..., ERRORS] = np.where(np.isfinite(extra_m), np.hypot(error_m, extra_m), np.nan)
        tolerable = (extra_m[..., 0] < _TOLERABLE_M) & (status != "rejected")
        values[..., CLASS] = np.select([tolerable & measured, tolerable], [RELIABLE, FILLED])
    values[status == ""] = np.nan
    return Raster(grid, values)
