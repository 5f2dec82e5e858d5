"""The highest returns in each cell, and whether they stop the laser."""

import cv2
import numpy as np

from aerolign.core.grid import Grid, Raster
from aerolign.core.gridding import fill_nearest, grow, resample, square

_OPAQUE_M = 2.0  # a roof's returns in one cell lie closer, and a crown's do not
_SPARSE_CELLS = 25  # the side of the square over which the points' spacing is judged


def local_top_surface(
    points: np.ndarray, grid: Grid, ground: Raster, ground_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Elevations of the top of POINT records, and where it is opaque; both of the grid's shape.

    Wider cells serve wherever the points are too sparse for these.
    """
    cells, z_m = grid.flat_index(points["x"], points["y"]), np.ascontiguousarray(points["z"])
    extremes = np.full((3, *grid.shape), -np.inf, np.float32)
    np.maximum.at(extremes[0].ravel(), cells, z_m)
    np.maximum.at(extremes[1].ravel(), cells, -z_m)
    extremes[2].ravel()[cells[points["early"]]] = 1
    return _widened_surface(extremes, grid, ground, ground_m, 3)


def _widened_surface(
    extremes: np.ndarray, grid: Grid, ground: Raster, ground_m: np.ndarray, levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """`extremes` are each cell's highest return, its lowest negated, and 1 if a pulse went on."""
    top_m, opaque, known = _top_surface(extremes[0], -extremes[1], extremes[2] > 0, ground_m)
    if not levels or not (is_sparse := _is_sparse(known)).any():
        return top_m, opaque
    wide = Grid.covering(grid.box, 2 * grid.cell_m)
    halves = wide._replace(cell_m=grid.cell_m, rows=2 * wide.rows, cols=2 * wide.cols)
    padded = np.full((3, *halves.shape), -np.inf, np.float32)
    padded[:, *halves.window(grid)] = extremes
    padded = np.maximum(padded[:, ::2], padded[:, 1::2])
    wider = np.maximum(padded[..., ::2], padded[..., 1::2]), wide, ground, resample(ground, wide)
    wide_m, wide_opaque = _widened_surface(*wider, levels - 1)
    cells = wide.cell_of(*grid.xy(*np.nonzero(is_sparse)).T)
    top_m[is_sparse] = np.maximum(wide_m[cells], ground_m[is_sparse])
    opaque[is_sparse] = wide_opaque[cells]
    return top_m, opaque


def _is_sparse(known: np.ndarray) -> np.ndarray:
    """Where most cells beside points are empty. Water and the cloud's border do not count."""
    beside = cv2.dilate(known.astype(np.uint8), np.ones((2, 2), np.uint8))
    filled, possible = (
        cv2.boxFilter(cells, cv2.CV_32F, (_SPARSE_CELLS,) * 2, normalize=False)
        for cells in (known.astype(np.uint8), beside)
    )
    return np.asarray((filled < 0.5 * possible) & (filled > _SPARSE_CELLS / 2))


def _top_surface(
    top_m: np.ndarray, low_m: np.ndarray, is_pierced: np.ndarray, ground_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The highest returns without wires and strays, where they stop the laser, and where any is."""
    known = np.isfinite(top_m)
    if not known.any():
        return ground_m, known, known
    nearest, gap = fill_nearest(np.arange(known.size, dtype=np.int32).reshape(known.shape), known)
    top_m, low_m = (np.where(gap < 3, values.take(nearest), ground_m) for values in (top_m, low_m))
    top_m = np.maximum(cv2.medianBlur(top_m, 3), ground_m)
    # Pulses pass through foliage here and there, and through a roof nowhere.
    blocked = ((low_m - ground_m > _OPAQUE_M) & (top_m - low_m < _OPAQUE_M)).astype(np.uint8)
    blocked[is_pierced] = 0
    core = cv2.erode(blocked, square(1))
    return top_m, grow(core, 3), known
