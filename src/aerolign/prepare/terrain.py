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
    """Model the ground's elevation over `box`, in metres, from (n,) POINT records.

    It comes from the ground class, or from a morphological filter if the cloud has none.
    """
    grid = Grid.covering(box, TERRAIN_CELL_M)
    cells = grid.flat_index(points["x"], points["y"])
    ground = points["label"] == GROUND
    if ground.mean() < _LEAST_GROUND_SHARE:
        ground = _filter_ground(points, grid, cells)
    count = cell_sums(grid, cells[ground])
    mean_m = cell_sums(grid, cells[ground], points["z"][ground]) / np.maximum(count, 1)
    return Raster(grid, fill_smooth(mean_m, count > 0))


def with_smoothed(terrain: Raster) -> Raster:
    """Add a second band to the terrain: the same without banks and mounds under 100 m wide.

    The terrain model behind an orthophoto is often coarser than the LiDAR's. What it missed
    leans as a building does.
    """
    opened = cv2.morphologyEx(terrain.values, cv2.MORPH_OPEN, square(round(50 / TERRAIN_CELL_M)))
    return Raster(terrain.grid, np.dstack([terrain.values, blur(opened, 10 / TERRAIN_CELL_M)]))


def with_heights_above(records: np.ndarray, terrain: Raster) -> np.ndarray:
    """Fill in the `height` and `relief` of EDGE or SAMPLE records, from `with_smoothed` terrain."""
    ground_m, smoothed_m = terrain.at(records["x"], records["y"]).T
    records["height"], records["relief"] = records["z"] - smoothed_m, ground_m - smoothed_m
    return records


def _filter_ground(points: np.ndarray, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Which points are ground, by ever wider openings of the lowest surface (Pingel et al. 2013).

    A hill sinks a little at each opening and a building all at once. The step that tells them
    apart stops growing below the height of a roof, so that wide, low halls go too.
    """
    from scipy.ndimage import rank_filter  # slow to import, and most clouds have a ground class

    lowest = np.full(grid.rows * grid.cols, np.inf, np.float32)
    np.minimum.at(lowest, cells, points["z"].copy())
    lowest = lowest.reshape(grid.shape)
    known = np.isfinite(lowest)
    filled, _ = fill_nearest(lowest, known)
    # One false return below the ground would pull every opening down with it.
    known &= lowest > rank_filter(filled, rank=4, size=7, mode="nearest") - _PIT_M
    previous = eroded = fill_nearest(lowest, known)[0]
    for radius in range(1, round(TILE_MARGIN_M / TERRAIN_CELL_M) + 1):
        eroded = cv2.erode(eroded, square(1))
        opened = cv2.dilate(eroded, square(radius))
        step_m = min(_STEP_M + _SLOPE * radius * TERRAIN_CELL_M, _LARGEST_STEP_M)
        kept = known & (previous - opened < step_m)
        known, previous = (kept if kept.any() else known), opened
    floor = fill_smooth(lowest, known)
    slope = np.hypot(*(cv2.Sobel(floor, -1, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1))))
    return np.abs(points["z"] - floor.ravel()[cells]) <= (0.3 + 1.25 * slope).ravel()[cells]
