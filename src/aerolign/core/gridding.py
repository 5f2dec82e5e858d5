"""From scattered points to rasters, and filling the gaps."""

import cv2
import numpy as np

from aerolign.core.grid import Grid, Raster


def highest(cells: np.ndarray, z: np.ndarray, size: int) -> np.ndarray:
    """Find the highest point in each of `size` cells, from the points' (n,) cells and heights.

    Returns (size,) indices of points, and -1 for an empty cell. Of equal heights the last wins.
    """
    z = np.ascontiguousarray(z)  # on a record's field, ufunc.at is ten times slower
    top = np.full(size, -np.inf, z.dtype)
    np.maximum.at(top, cells, z)
    winners = np.flatnonzero(z == top[cells])
    index = np.full(size, -1, np.int32)
    index[cells[winners]] = winners
    return index


def cell_sums(grid: Grid, cells: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Add up (n,) `values` by their (n,) flat `cells`, or count the points if there are none.

    The result is (rows, cols) float32.
    """
    return np.bincount(cells, values, grid.rows * grid.cols).reshape(grid.shape).astype(np.float32)


def fill_nearest(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each cell of (rows, cols[, bands]) values the value of the nearest `known` cell.

    Also returns the (rows, cols) distance to it in cells, which is infinite if none is known.
    """
    if not known.any():
        return values, np.full(known.shape, np.inf, np.float32)
    distance, labels = cv2.distanceTransformWithLabels(
        (~known).astype(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    labels -= 1
    cells = np.flatnonzero(known).take(labels)
    return values.reshape(known.size, *values.shape[2:]).take(cells, 0), distance


def fill_smooth(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Span the gaps of (rows, cols) values with a membrane, which is solved coarse to fine.

    At least one cell must be `known`. The result is float32.
    """
    filled = np.where(known, values, 0).astype(np.float32)
    if known.all():
        return filled
    rows, cols = known.shape
    half = ((cols + 1) // 2, (rows + 1) // 2)
    share = cv2.resize(known.astype(np.float32), half, interpolation=cv2.INTER_AREA)
    coarse = cv2.resize(filled, half, interpolation=cv2.INTER_AREA) / np.maximum(share, 1e-6)
    membrane = cv2.resize(fill_smooth(coarse, share > 1e-3), (cols, rows))
    for _ in range(8):
        membrane = cv2.blur(np.where(known, filled, membrane), (3, 3))
    return np.where(known, filled, membrane)


def blur(values: np.ndarray, sigma_cells: float) -> np.ndarray:
    """Smooth (rows, cols[, bands]) values with a Gaussian. The result is float32."""
    return cv2.GaussianBlur(values.astype(np.float32, copy=False), (0, 0), sigma_cells)


def wide_blur(values: np.ndarray, sigma_cells: float) -> np.ndarray:
    """Approximate `blur` by three box filters, whose time does not grow with their width."""
    side, values = 2 * round(sigma_cells - 0.5) + 1, values.astype(np.float32, copy=False)
    for _ in range(3):
        values = cv2.blur(values, (side, side))
    return values


def square(radius: int) -> np.ndarray:
    """Return a structuring element of ones that reaches `radius` cells from its centre."""
    return np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)


def grow(mask: np.ndarray, radius: int) -> np.ndarray:
    """Dilate a (rows, cols) mask by a square that reaches `radius` cells each way."""
    return cv2.dilate(mask.astype(np.uint8), square(radius)) > 0


def groups_of(keys: np.ndarray) -> list[np.ndarray]:
    """Group the indices of (n,) keys by their key, in the order of rising keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def resample(raster: Raster, grid: Grid, *, nearest: bool = False) -> np.ndarray:
    """Return the raster's (rows, cols[, bands]) values on another grid; bilinear by default."""
    scale = grid.cell_m / raster.grid.cell_m
    row, col = raster.grid.position(*grid.xy(np.zeros(()), np.zeros(())))
    return cv2.warpAffine(
        raster.values,
        np.array([[scale, 0, col], [0, scale, row]]),
        (grid.cols, grid.rows),
        flags=cv2.WARP_INVERSE_MAP | (cv2.INTER_NEAREST if nearest else cv2.INTER_LINEAR),
        borderMode=cv2.BORDER_REPLICATE,
    )


def window_of(values: np.ndarray, row: int, col: int, rows: int, cols: int) -> np.ndarray:
    """Copy `rows` x `cols` cells of `values` from (row, col) on, with zeros outside the array."""
    window = np.zeros((rows, cols, *values.shape[2:]), values.dtype)
    top, left = max(row, 0), max(col, 0)
    part = values[top : max(row + rows, 0), left : max(col + cols, 0)]
    window[top - row : top - row + part.shape[0], left - col : left - col + part.shape[1]] = part
    return window
