"""Rectangles and north-up rasters in the local frame (metres, x east, y north)."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

_CACHED = 1 << 15  # points whose intermediate results stay in the processor's cache


class Box(NamedTuple):
    """A rectangle that owns its west and south borders, so that tiles share no point."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, xy: np.ndarray) -> "Box":
        """Return the bounds of (n, 2 or more) points, of which there must be at least one."""
        return cls(*map(float, (xy[:, 0].min(), xy[:, 1].min(), xy[:, 0].max(), xy[:, 1].max())))

    @property
    def centre(self) -> np.ndarray:
        """(2,) x and y."""
        return np.array([self.west + self.east, self.south + self.north]) / 2

    @property
    def size(self) -> np.ndarray:
        """(2,) width and height."""
        return np.array([self.east - self.west, self.north - self.south])

    @property
    def area(self) -> float:
        """Zero if the sides have crossed."""
        return float(np.maximum(self.size, 0).prod())

    @property
    def corners(self) -> np.ndarray:
        """(4, 2), anticlockwise from the south-west."""
        west, south, east, north = self
        return np.array([[west, south], [east, south], [east, north], [west, north]], float)

    def grown(self, margin: float) -> "Box":
        """Return the box that is wider by `margin` on every side."""
        return Box(self.west - margin, self.south - margin, self.east + margin, self.north + margin)

    def clipped(self, other: "Box") -> "Box":
        """Return the part that both boxes cover. Its area is zero if there is none."""
        return Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def shares(self, xy: np.ndarray, side: float) -> np.ndarray:
        """Divide the box into equal parts about `side` wide, and number those of (n, 2) points."""
        counts = np.maximum(np.rint(self.size / side), 1).astype(int)
        col, row = np.minimum(((xy - self[:2]) / self.size * counts).astype(int), counts - 1).T
        return row * counts[0] + col

    def meets(self, boxes: np.ndarray) -> np.ndarray:
        """Tell for each of (n, 4) boxes whether it overlaps this one."""
        return np.asarray(((boxes[:, :2] < self[2:]) & (boxes[:, 2:] > self[:2])).all(1))

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell for each position whether it lies inside. The result has the shape of `x`."""
        return (x >= self.west) & (x < self.east) & (y >= self.south) & (y < self.north)


class Grid(NamedTuple):
    """A north-up grid of square cells in local metres. Row 0 is the northernmost."""

    west_m: float
    north_m: float
    cell_m: float
    rows: int
    cols: int

    @classmethod
    def covering(cls, box: Box, cell_m: float) -> "Grid":
        """Return the smallest grid over `box` whose cells lie on multiples of `cell_m`.

        The grids of neighbouring tiles therefore line up.
        """
        west, south = (math.floor(side / cell_m + 1e-9) for side in box[:2])
        east, north = (math.ceil(side / cell_m - 1e-9) for side in box[2:])
        rows, cols = max(north - south, 1), max(east - west, 1)
        return cls(west * cell_m, north * cell_m, cell_m, rows, cols)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.rows, self.cols

    @property
    def box(self) -> Box:
        """The outer edges of the cells."""
        south_m = self.north_m - self.rows * self.cell_m
        return Box(self.west_m, south_m, self.west_m + self.cols * self.cell_m, self.north_m)

    def position(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert local metres to fractional (row, col), which are whole at cell centres."""
        return (self.north_m - y) / self.cell_m - 0.5, (x - self.west_m) / self.cell_m - 0.5

    def cell_of(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (row, col) of the cell at each position, or of the nearest one outside."""
        row = np.clip((self.north_m - y) / self.cell_m, 0, self.rows - 1)
        col = np.clip((x - self.west_m) / self.cell_m, 0, self.cols - 1)
        return row.astype(np.intp), col.astype(np.intp)

    def flat_index(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the cell of `cell_of` as an index into the flattened grid."""
        if np.ndim(x) == 1 and len(x) > _CACHED:
            index = np.empty(len(x), np.intp)
            for part in (np.s_[first : first + _CACHED] for first in range(0, len(x), _CACHED)):
                index[part] = self.flat_index(x[part], y[part])
            return index
        row, col = self.cell_of(x, y)
        return row * self.cols + col

    def xy(self, row: np.ndarray, col: np.ndarray) -> np.ndarray:
        """Convert fractional cell indices to (..., 2) local metres; the inverse of `position`."""
        x, y = self.west_m + (col + 0.5) * self.cell_m, self.north_m - (row + 0.5) * self.cell_m
        return np.stack([x, y], -1)

    def centres(self) -> np.ndarray:
        """Return the (rows, cols, 2) centres of the cells, in local metres."""
        return self.xy(*np.indices(self.shape))

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """Return the (4 n, 2) corners, in local metres, of (n, 2) cells given as (row, col)."""
        offsets_m = Box(-0.5, -0.5, 0.5, 0.5).corners * self.cell_m
        return (self.xy(*cells.T)[:, None] + offsets_m).reshape(-1, 2)

    def pieces(self, side: int) -> Iterator["Grid"]:
        """Cut the grid into parts of at most `side` cells a side, row by row."""
        for row, col in product(range(0, self.rows, side), range(0, self.cols, side)):
            west_m, north_m = self.west_m + col * self.cell_m, self.north_m - row * self.cell_m
            rows, cols = min(side, self.rows - row), min(side, self.cols - col)
            yield Grid(west_m, north_m, self.cell_m, rows, cols)

    def window(self, inner: "Grid") -> tuple[slice, slice]:
        """Return the slices of rows and columns of a grid that lies inside this one's cells."""
        row = round((self.north_m - inner.north_m) / self.cell_m)
        col = round((inner.west_m - self.west_m) / self.cell_m)
        return slice(row, row + inner.rows), slice(col, col + inner.cols)


class Raster(NamedTuple):
    """Values of shape (rows, cols) or (rows, cols, bands) on a grid."""

    grid: Grid
    values: np.ndarray

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Sample bilinearly at local positions. The border's values go on outside the grid."""
        return bilinear(self.values, *self.grid.position(x, y))

    def nearest(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the values of the cells that are nearest to local positions."""
        return self.values[self.grid.cell_of(x, y)]

    def nearest_on(self, grid: Grid) -> np.ndarray:
        """Return the (rows, cols[, bands]) values nearest to the centres of another grid."""
        return self.nearest(*np.moveaxis(grid.centres(), -1, 0))

    def cropped(self, box: Box) -> "Raster":
        """Return the cells that `box` touches, without copying them."""
        inner = Grid.covering(box.clipped(self.grid.box), self.grid.cell_m)
        return Raster(inner, self.values[self.grid.window(inner)])


def mosaic(rasters: Iterable[Raster], grid: Grid, bands: int) -> Raster:
    """Paste rasters that share the cells of `grid` onto it.

    The values are (rows, cols, bands) float32, and NaN where no raster lies.
    """
    values = np.full((*grid.shape, bands), np.nan, np.float32)
    for raster in rasters:
        if raster.grid.box.clipped(grid.box).area > grid.cell_m**2 / 2:
            part = raster.cropped(grid.box)
            values[grid.window(part.grid)] = part.values.reshape(*part.grid.shape, bands)
    return Raster(grid, values)


def bilinear(values: np.ndarray, row: np.ndarray, col: np.ndarray) -> np.ndarray:
    """Sample (rows, cols[, bands]) at fractional indices, clamped to the array."""
    rows, cols = values.shape[:2]
    row, col = np.clip(row, 0, rows - 1), np.clip(col, 0, cols - 1)
    top, left = np.floor(row), np.floor(col)
    down, across = row - top, col - left
    first = top.astype(np.intp) * cols + left.astype(np.intp)
    below, beside = (top < rows - 1) * cols, left < cols - 1
    if values.ndim == 3:
        down, across = down[..., None], across[..., None]
    flat = values.reshape(rows * cols, *values.shape[2:])  # one index is much faster than two
    upper, lower = (
        flat.take(cell, 0) * (1 - across) + flat.take(cell + beside, 0) * across
        for cell in (first, first + below)
    )
    return upper * (1 - down) + lower * down


def bilinear_shares(row: np.ndarray, col: np.ndarray, cols: int) -> tuple[np.ndarray, np.ndarray]:
    """Spread (n,) fractional indices over the four cells around each, in an array `cols` wide.

    Returns the cells' (4, n) flat indices, and their (4, n) shares, which sum to 1 for each point.
    """
    (top, down), (left, across) = np.divmod(row, 1), np.divmod(col, 1)
    cells = (top * cols + left).astype(int) + np.array([[0], [1], [cols], [cols + 1]])
    shares = [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
    return cells, np.array(shares)


class Sampled(Protocol):
    """A raster in memory or in a file."""

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Bilinear samples at (n,) local positions."""


def even_places(box: Box, count: int) -> np.ndarray:
    """Divide `box` into `count` x `count` equal parts, and return their (count², 2) centres."""
    axes = np.linspace(box[:2], box[2:], 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
