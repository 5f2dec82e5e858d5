"""The top of a tile's points, sorted into roof, open ground and the rest."""

from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import fill_nearest, grow, highest, resample, square
from aerolign.core.points import BUILDING

_SPIKE_M = 15.0  # above everything within 4 m; no roof or crown is so narrow
_PLANE_RMS_M = 0.15  # a few times the ranging noise, and far below foliage. Over cells
# wider than a metre it grows, since they span ridges and roof furniture.
_STEEPEST_ROOF = 1.8  # about 60°; steeper planes are walls
OPEN_GROUND_M = 0.6  # above grass and kerbs, below cars
_STRIP = 24  # rows that stay in the processor's cache


class Surface(NamedTuple):
    """The top of a tile's points, as arrays of the grid's shape."""

    grid: Grid
    z_m: np.ndarray  # of the highest return; gaps take the nearest
    height_m: np.ndarray  # above the terrain
    seen: np.ndarray  # a return lies within a cell or two
    solid: np.ndarray  # part of a plane that stops the laser
    slope: np.ndarray  # (rows, cols, 2), of that plane


def cell_for_density(density_per_m2: float, spacing_m: float | None = None) -> float:
    """Choose a cell, in metres, that is seldom empty: 1 m for the paper's 2 points a square metre.

    The points of a surface model fill cells of their own `spacing_m`, and beat against any other.
    """
    return max(spacing_m or round(1.4 / density_per_m2**0.5 * 20) / 20, 0.5)


def without_spikes(points: np.ndarray, box: Box) -> np.ndarray:
    """Drop the POINT records in `box` that stand alone far above all around them.

    Such returns come from birds, haze and faults of the sensor.
    """
    grid = Grid.covering(box, 2.0)
    cells = grid.flat_index(points["x"], points["y"])
    top = np.full(grid.rows * grid.cols, -1e9, np.float32)
    z_m = points["z"].copy()
    np.maximum.at(top, cells, z_m)
    ring = square(2)
    ring[2, 2] = 0
    around = cv2.dilate(top.reshape(grid.shape), ring).ravel()
    around[around < -1e8] = np.inf
    spike = z_m > around[cells] + _SPIKE_M
    return points.compress(~spike) if spike.any() else points


def grid_for(points: np.ndarray, box: Box, cell_m: float) -> Grid:
    """Cover `box` with cells of `cell_m`, centred on the POINT records if those form a lattice.

    Ridges and slopes are placed by cell, so a surface model's would all be off by its phase.
    """
    grid = Grid.covering(box, cell_m)
    phases = np.exp(2j * np.pi * np.array(grid.position(points["x"], points["y"]))).mean(1)
    if np.abs(phases).min() < 0.5:
        return grid
    # Just off the centre, so that rounding puts all points in the same quarter of their cells.
    south, east = np.angle(phases) / (2 * np.pi) + 0.01
    west_m, north_m = grid.west_m + (east - 1) * cell_m, grid.north_m - (south - 1) * cell_m
    return Grid(west_m, north_m, cell_m, grid.rows + 2, grid.cols + 2)


def model_surface(points: np.ndarray, terrain: Raster, grid: Grid) -> Surface:
    """Put the highest of (n,) POINT records in each cell of `grid`, and find their planes.

    `terrain` has the ground's elevation in metres, as its only band.
    """
    cells = grid.flat_index(points["x"], points["y"])
    index = highest(cells, points["z"], grid.rows * grid.cols).reshape(grid.shape)
    known = index >= 0
    index, gap = fill_nearest(index, known)
    top = points.take(index)
    rms_m, slope = np.empty(grid.shape), np.empty((*grid.shape, 2), np.float32)
    for first in range(0, grid.rows, _STRIP):
        rows, skip = slice(max(first - 1, 0), first + _STRIP + 1), min(first, 1)
        planes = _fit_planes(top[rows], known[rows], grid)
        inner = slice(first, first + _STRIP)
        rms_m[inner], slope[inner] = (values[skip : skip + _STRIP] for values in planes)
    early = cv2.blur((top["early"] & known).astype(np.float32), (3, 3))
    is_flat = rms_m < _PLANE_RMS_M * max(grid.cell_m, 1) ** 2
    plane = is_flat & (np.hypot(*slope.T).T < _STEEPEST_ROOF) & (early < 0.4)
    seen = gap < 2.5
    solid = (grow(plane, 1) | (top["label"] == BUILDING)) & seen
    z_m = np.ascontiguousarray(top["z"])
    return Surface(grid, z_m, z_m - resample(terrain, grid), seen, solid, slope)


def _fit_planes(top: np.ndarray, known: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The residual and slope of a plane through the returns of each 3 x 3 cells."""
    weight = known.astype(float)
    count = cv2.boxFilter(weight, -1, (3, 3), normalize=False)
    share = 1 / np.maximum(count, 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.boxFilter(values, -1, (3, 3), normalize=False) * share

    x, y = (top["x"] - grid.west_m) * weight, (top["y"] - grid.north_m) * weight
    z = top["z"] * weight
    mx, my, mz = mean(x), mean(y), mean(z)
    xx, yy, xy = mean(x * x) - mx * mx, mean(y * y) - my * my, mean(x * y) - mx * my
    xz, yz, zz = mean(x * z) - mx * mz, mean(y * z) - my * mz, mean(z * z) - mz * mz
    determinant = np.maximum(xx * yy - xy * xy, 1e-6)
    east, north = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
    variance = np.maximum(zz - east * xz - north * yz, 0) * count / np.maximum(count - 3, 1)
    rms_m = np.where(count > 5.5, np.sqrt(variance), np.inf)
    return rms_m, np.dstack([east, north]).astype(np.float32)
