"""From the windows of the smoothing to one model of the scene."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Grid, Raster, mosaic
from aerolign.core.gridding import fill_smooth, groups_of
from aerolign.edges import evidence
from aerolign.edges.records import (
    BAND_COUNT,
    CHANGE_ODDS,
    NCMI_RESIDUAL,
    NODE_M,
    RELIEF,
    UNCERTAINTY,
)
from aerolign.models.fields import BANDS, displacement
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import WINDOW_MARGIN_M, Layout

_FADE_M = 20.0  # well inside a tile's margin, where both neighbours know the ground


def blend_windows(windows: Iterable[tuple[np.ndarray, Raster]], scene: Box) -> Raster:
    """Blend each window's core and bands into one raster, fading them over their margins.

    Without evidence, the uncertainty is infinite.
    """
    grid = Grid.covering(scene.grown(NODE_M), NODE_M)
    total = np.zeros((*grid.shape, BAND_COUNT), np.float32)
    weights = np.zeros(grid.shape, np.float32)
    for core, bands in windows:
        part = bands.cropped(grid.box)
        if np.isfinite(part.values).all():
            weight = _fade(part.grid, core, WINDOW_MARGIN_M, 1e-3)
            total[grid.window(part.grid)] += part.values * weight[..., None]
            weights[grid.window(part.grid)] += weight
    known = weights > 0
    if known.any():
        total /= np.maximum(weights, 1e-9)[..., None]
        total = np.dstack([fill_smooth(total[..., band], known) for band in range(BAND_COUNT)])
    total[~known, UNCERTAINTY] = np.inf
    total[~known, CHANGE_ODDS] = total[~known, NCMI_RESIDUAL] = 0
    return Raster(grid, total)


def reference_terrain(
    read_tile: Callable[[int], Raster], bands: Raster, layout: Layout, grid: Grid
) -> Iterator[Raster]:
    """Yield, piece by piece of `grid`, the surface in metres from which heights lean.

    It lies between the ground and the smoothed terrain, by the share in the band RELIEF.
    """
    relief = Raster(bands.grid, bands.values[..., RELIEF])
    for piece in grid.pieces(512):
        share = relief.at(*np.moveaxis(piece.centres(), -1, 0))
        ground_m, smoothed_m = np.moveaxis(blended_terrain(read_tile, layout, piece).values, -1, 0)
        yield Raster(piece, ground_m - share * (ground_m - smoothed_m))


def blended_terrain(read_tile: Callable[[int], Raster], layout: Layout, grid: Grid) -> Raster:
    """Blend the tiles' ground and smoothed ground into (rows, cols, 2) metres on `grid`.

    Away from any tile, both fade into the scene's usual ground level.
    """
    weights = np.full((*grid.shape, 1), 1e-6)
    total = np.full((*grid.shape, 2), 1e-6 * layout.start.ground_m)
    for tile in layout.near("tiles", grid.box.grown(_FADE_M)):
        weight = _fade(grid, layout.tiles[tile], 2 * _FADE_M, 0)[..., None]
        total += weight * np.nan_to_num(mosaic([read_tile(tile)], grid, 2).values)
        weights += weight
    return Raster(grid, total / weights)


def _fade(grid: Grid, core: np.ndarray, width_m: float, least: float) -> np.ndarray:
    """A weight that falls from 1 to `least` over `width_m` across the border of `core`."""
    x = grid.xy(np.zeros(grid.cols), np.arange(grid.cols))[:, 0]
    y = grid.xy(np.arange(grid.rows), np.zeros(grid.rows))[:, 1]
    across, down = (
        np.clip(0.5 + np.minimum(v - core[i], core[i + 2] - v) / width_m, least, 1)
        for i, v in enumerate((x, y))
    )
    return np.outer(down, across)


def displacement_of(bands: Raster, records: np.ndarray) -> np.ndarray:
    """Compute the (n, 2) metres by which a window's bands move (n,) EDGE or SAMPLE records."""
    at = Raster(bands.grid, bands.values[..., : RELIEF + 1]).at(records["x"], records["y"])
    return displacement(at, records["height"] - (1 - at[:, RELIEF]) * records["relief"])


def tie_pixels(ties: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Compute the (n, 2) pixels at which ties were found, whose offsets count from `sensor`."""
    return sensor.to_pixels(np.column_stack([xy_of(ties) + ties["offset"], ties["z"]]))


def patch_columns(
    patches: np.ndarray, ties: np.ndarray, poses: np.ndarray, boxes: np.ndarray, field: Raster
) -> dict[str, np.ndarray]:
    """Build the columns of patches.gpkg from PATCH, clear FITTED_TIE and POSE records.

    `field` is sampled at the centres of the patches' (n, 4) `boxes`.
    """
    shift_lean = field.at(*((boxes[:, :2] + boxes[:, 2:]) / 2).T)
    columns = {name: patches[name] for name in patches.dtype.names or ()}
    columns["held_out_m"] = np.full(len(patches), np.nan)
    for own in (ties[members] for members in groups_of(ties["patch"])):
        if len(along_m := evidence.components(own, own["held_out"])[0]):
            row = np.searchsorted(patches["patch"], own["patch"][0])
            columns["held_out_m"][row] = evidence.mean_residual_m(along_m)
    columns["reason"] = np.array([evidence.STATUSES[status] for status in patches["status"]], str)
    columns |= dict(zip(BANDS, shift_lean.T, strict=True))
    for name in poses.dtype.names or ():
        if name in ("patch", "pose") or not len(poses):
            continue
        columns[name] = np.full(len(patches), np.nan)
        columns[name][np.searchsorted(patches["patch"], poses["patch"])] = poses[name]
    return columns
