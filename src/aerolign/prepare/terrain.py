"""The bare ground under a tile of points."""

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, cell_sums, fill_nearest, fill_smooth, square
from aerolign.core.points import GROUND
from aerolign.prepare.layout import TILE_MARGIN_M

TERRAIN_CELL_M = 2.0  # holds a return even of a sparse cloud, and keeps banks
_LEAST_GROUND_SHARE = 0.02  # with less, the cloud counts as unclassified
_STEP_M, _SLOPE, _LARGEST_STEP_M = 0.5, 0.15, 2.2  # see _filter_ground
_PIT_M = 2.0  # this far below its neighbours, a return is an echo


def model_terrain(points: np.ndarray, box: Box) -> Raster:
    """Ground elevation over `box`: from the ground class, else from a morphological filter."""
    grid = Grid.covering(box, TERRAIN_CELL_M)
    cells = grid.flat_index(points["x"], points["y"])
    ground = points["label"] == GROUND
    if ground.mean() < _LEAST_GROUND_SHARE:
        ground = _filter_ground(points, grid, cells)
    count = cell_sums(grid, cells[ground])
    mean_m = cell_sums(grid, cells[ground], points["z"][ground]) / np.maximum(count, 1)
    return Raster(grid, fill_smooth(mean_m, count > 0))


def with_smoothed(terrain: Raster) -> Raster:
    """(rows, cols, 2): the ground, and a smoothed one without banks and mounds under 100 m wide.

    The terrain model behind an orthophoto is often coarser than the LiDAR's. What it missed
    leans as a building does.
    """
    opened = cv2.morphologyEx(terrain.values, cv2.MORPH_OPEN, square(round(50 / TERRAIN_CELL_M)))
    return Raster(terrain.grid, np.dstack([terrain.values, blur(opened, 10 / TERRAIN_CELL_M)]))


def _filter_ground(points: np.ndarray, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Which points are ground, by ever wider openings of the lowest surface (Pingel et al. 2013).

    A hill sinks a little at each opening and a building all at once. The step that tells them
    apart stops growing below the height of a roof, so that wide, low halls go too.
    """
    lowest = np.full(grid.rows * grid.cols, np.inf, np.float32)
    np.minimum.at(lowest, cells, points["z"].copy())
    lowest = lowest.reshape(grid.shape)
    known = np.isfinite(lowest)
    filled, _ = fill_nearest(lowest, known)
    # One false return below the ground would pull every opening down with it.
    nearly_lowest = np.partition(_neighbourhoods(filled, 3), 4, axis=-1)[..., 4]
    known &= lowest > nearly_lowest - _PIT_M
    previous = eroded = fill_nearest(lowest, known)[0]
    for radius in range(1, round(TILE_MARGIN_M / TERRAIN_CELL_M) + 1):
        eroded = cv2.erode(eroded, square(1))
        opened = cv2.dilate(eroded, square(radius))
        kept = known & (
            previous - opened < min(_STEP_M + _SLOPE * radius * TERRAIN_CELL_M, _LARGEST_STEP_M)
        )
        known, previous = (kept if kept.any() else known), opened
    floor = fill_smooth(lowest, known)
    slope = np.hypot(*(cv2.Sobel(floor, -1, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1))))
    return np.abs(points["z"] - floor.ravel()[cells]) <= (0.3 + 1.25 * slope).ravel()[cells]


def _neighbourhoods(values: np.ndarray, radius: int) -> np.ndarray:
    side = 2 * radius + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, radius, "edge"), (side, side))
    return windows.reshape(*values.shape, -1)
