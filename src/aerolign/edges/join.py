"""From the blocks to one model of the scene, with a map of its reliability."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Grid, Raster, mosaic
from aerolign.core.gridding import cell_sums, fill_smooth, groups_of, grow
from aerolign.edges import significance
from aerolign.edges.records import (
    BAND_COUNT,
    CHANGE_ODDS,
    NCMI_RESIDUAL,
    NODE_M,
    RELIEF,
    UNCERTAINTY,
)
from aerolign.models.fields import BANDS
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import WINDOW_MARGIN_M, Layout

RELIABILITY_BANDS = ("reliability", "error_on_ground_m", "error_on_10_m_roof_m")
UNRELIABLE, FILLED, RELIABLE = range(3)
_FEWEST_AXES = 4  # of ties' residuals; a median of fewer says nothing
_EVIDENCE_REACH_M = 50.0  # of a clear tie
_FADE_M = 20.0  # well inside a tile's margin, where both neighbours know the ground
_TOLERABLE_M = 0.75  # on top of the scene's own error


class Estimate(NamedTuple):
    """Means over the clear ties, in metres; None where there are too few."""

    ties: int
    before_m: float | None = None  # how far the fit moves them from the image's own georeferencing
    held_out_m: float | None = None  # their residual, each while left out of the fit
    error_m: float | None = None  # the same without the ties' own noise
    already_aligned: bool = False


def blend_windows(blocks: Iterable[tuple[np.ndarray, Raster]], scene: Box) -> Raster:
    """Each block fades out over its margin. Without evidence, the uncertainty is infinite."""
    grid = Grid.covering(scene.grown(NODE_M), NODE_M)
    total = np.zeros((*grid.shape, BAND_COUNT), np.float32)
    weights = np.zeros(grid.shape, np.float32)
    for core, bands in blocks:
        part = bands.cropped(grid.box)
        if np.isfinite(part.values).all():
            weight = _fade(part.grid, core, WINDOW_MARGIN_M, 1e-3)
            total[grid.window(part.grid)] += part.values * weight[..., None]
            weights[grid.window(part.grid)] += weight
    known = weights > 0
    if known.any():
        total /= np.maximum(weights, 1e-9)[..., None]
        total = np.dstack([fill_smooth(total[..., band], known) for band in range(BAND_COUNT)])
    total[~known, UNCERTAINTY], total[~known, CHANGE_ODDS], total[~known, NCMI_RESIDUAL] = (
        np.inf,
        0,
        0,
    )
    return Raster(grid, total)


def reference_terrain(
    read_tile: Callable[[int], Raster], bands: Raster, layout: Layout, grid: Grid
) -> Iterator[Raster]:
    """The surface from which heights lean, between the ground and the smoothed terrain.

    It comes piece by piece.
    """
    relief = Raster(bands.grid, bands.values[..., RELIEF])
    for piece in grid.pieces(512):
        share = relief.at(*np.moveaxis(piece.centres(), -1, 0))
        ground_m, smoothed_m = np.moveaxis(blended_terrain(read_tile, layout, piece).values, -1, 0)
        yield Raster(piece, ground_m - share * (ground_m - smoothed_m))


def blended_terrain(read_tile: Callable[[int], Raster], layout: Layout, grid: Grid) -> Raster:
    """The tiles' two bands fade into each other, and elsewhere into a typical ground level."""
    weights = np.full((*grid.shape, 1), 1e-6)
    total = np.full((*grid.shape, 2), 1e-6 * layout.start.ground_m)
    for tile in layout.near("tiles", grid.box.grown(_FADE_M)):
        weight = _fade(grid, layout.tiles[tile], 2 * _FADE_M, 0)[..., None]
        total += weight * np.nan_to_num(mosaic([read_tile(tile)], grid, 2).values)
        weights += weight
    return Raster(grid, total / weights)


def _fade(grid: Grid, core: np.ndarray, width_m: float, least: float) -> np.ndarray:
    """A weight that falls from 1 to `least` over `width_m` across the border of `core`."""
    x, y = (
        grid.xy(np.zeros(grid.cols), np.arange(grid.cols))[:, 0],
        grid.xy(np.arange(grid.rows), np.zeros(grid.rows))[:, 1],
    )
    across, down = (
        np.clip(0.5 + np.minimum(v - core[i], core[i + 2] - v) / width_m, least, 1)
        for i, v in enumerate((x, y))
    )
    return np.outer(down, across)


def tie_pixels(ties: np.ndarray, sensor: Sensor) -> np.ndarray:
    """(n, 2): where the ties were found in the image."""
    return sensor.to_pixels(np.column_stack([xy_of(ties) + ties["offset"], ties["z"]]))


def estimate_error(ties: np.ndarray, before: Sensor, sensor: Sensor, may_keep: bool) -> Estimate:
    """From clear FITTED_TIEs. With `may_keep`, it is that of `before` if that does as well."""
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
    """The cells near a clear FITTED_TIE, unless the ties around it outweigh it."""
    grid = bands.grid
    tied = cell_sums(grid, grid.flat_index(ties["x"], ties["y"]), ties["weight"]) > 0.5
    return grow(tied & (bands.values[..., CHANGE_ODDS] <= 0), round(_EVIDENCE_REACH_M / NODE_M))


def map_reliability(
    bands: Raster, ties: np.ndarray, patches: np.ndarray, boxes: np.ndarray, error_m: float | None
) -> Raster:
    """RELIABILITY_BANDS over the patches, and NaN elsewhere. `error_m` is None after a refusal."""
    grid = bands.grid
    status = np.zeros(grid.shape, "U8")
    for patch, box in zip(patches, boxes[patches["patch"]], strict=True):
        (bottom, top), (left, right) = np.floor(grid.position(box[::2], box[1::2])).astype(int)
        status[top + 1 : bottom + 1, left + 1 : right + 1] = patch["status"]
    values = np.zeros((*grid.shape, 3), np.float32)
    values[..., 1:] = np.nan
    if error_m is not None:
        uncertainty_m = bands.values[..., UNCERTAINTY]
        # The uncertainty gives the pattern, and the held-out ties the level.
        measured = (status == "measured") & near_ties(bands, ties)
        usual_m = np.median(uncertainty_m[measured][:, 0]) if measured.any() else 0.0
        extra_m = np.sqrt(np.maximum(uncertainty_m**2 - usual_m**2, 0))
        values[..., 1:] = np.where(np.isfinite(extra_m), np.hypot(error_m, extra_m), np.nan)
        tolerable = (extra_m[..., 0] < _TOLERABLE_M) & (status != "rejected")
        values[..., 0] = np.select([tolerable & measured, tolerable], [RELIABLE, FILLED])
    values[status == ""] = np.nan
    return Raster(grid, values)


def patch_columns(
    patches: np.ndarray, ties: np.ndarray, poses: np.ndarray, boxes: np.ndarray, field: Raster
) -> dict[str, np.ndarray]:
    """The patch table, from PATCH, clear FITTED_TIE and POSE records, and the field."""
    shift_lean = field.at(*((boxes[:, :2] + boxes[:, 2:]) / 2).T)
    columns = {name: patches[name] for name in patches.dtype.names or ()}
    columns["held_out_m"] = np.full(len(patches), np.nan)
    for own in (ties[members] for members in groups_of(ties["patch"])):
        if len(along_m := significance.components(own, own["held_out"])[0]):
            row = np.searchsorted(patches["patch"], own["patch"][0])
            columns["held_out_m"][row] = significance.mean_residual_m(along_m)
    columns["reason"] = np.array(
        [significance.STATUSES[status] for status in patches["status"]], str
    )
    columns |= dict(zip(BANDS, shift_lean.T, strict=True))
    for name in (poses.dtype.names or ())[2:] if len(poses) else ():
        columns[name] = np.full(len(patches), np.nan)
        columns[name][np.searchsorted(patches["patch"], poses["patch"])] = poses[name]
    return columns
