"""Points sorted into square cells, so that a job reads only those that it needs."""

from typing import Any

import numpy as np

from aerolign.core.grid import Box

STORE_CELL_M = 32.0  # small against a job's window, and large against its index entry
_SIDE = 1 << 16  # cells across the space of keys
# `cover` has a bit for each of the 8 x 8 parts of the cell that holds a point.
CELL = np.dtype([("key", "i8"), ("count", "i8"), ("cover", "u8"), ("low", "f4"), ("high", "f4")])


def keys_of(x: Any, y: Any) -> Any:
    """Number the cells at local positions in metres. The keys rise eastwards, then northwards."""
    col, row = (np.floor(np.divide(v, STORE_CELL_M)).astype(np.int64) + _SIDE // 2 for v in (x, y))
    return row * _SIDE + col


def corners_of(keys: np.ndarray) -> np.ndarray:
    """Return the (n, 2) south-west corners, in local metres, of the cells with (n,) keys."""
    return (np.column_stack(np.divmod(keys, _SIDE)[::-1]) - _SIDE // 2) * STORE_CELL_M


def sort_into_cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort (n,) POINT records by cell. Returns them, and a CELL record for each occupied cell."""
    keys = keys_of(points["x"], points["y"])
    order = np.argsort(keys, kind="stable")
    points, keys = points.take(order), keys[order]
    col, row = (np.floor(points[axis] * (8 / STORE_CELL_M)).astype(np.int32) & 7 for axis in "xy")
    cover = np.uint64(1) << (row * 8 + col).astype(np.uint8)
    count, z_m = np.ones(len(keys), np.int64), points["z"]
    return points, merged_cells(keys, count, cover, low=z_m, high=z_m)


def merged_cells(
    keys: np.ndarray, count: np.ndarray, cover: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Merge (n,) columns of CELL fields into one record for each of the sorted `keys`."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    cells = np.zeros(len(starts), CELL)
    cells["key"] = keys[starts]
    cells["count"] = np.add.reduceat(count, starts)
    cells["cover"] = np.bitwise_or.reduceat(cover, starts)
    cells["low"] = np.minimum.reduceat(low, starts)
    cells["high"] = np.maximum.reduceat(high, starts)
    return cells


def spans_in(cells: np.ndarray, box: Box) -> list[slice]:
    """Return the slices of the sorted points whose cells touch `box`, from their CELL records."""
    ends = np.concatenate([[0], np.cumsum(cells["count"])])
    y = np.arange(box.south // STORE_CELL_M, box.north // STORE_CELL_M + 1) * STORE_CELL_M
    first = ends[np.searchsorted(cells["key"], keys_of(box.west, y))]
    last = ends[np.searchsorted(cells["key"], keys_of(box.east, y), "right")]
    return [slice(start, stop) for start, stop in zip(first, last, strict=True) if stop > start]


def shares_of(counts: list[int], part: int, parts: int) -> list[tuple[int, float, float]]:
    """Divide files with `counts` points into `parts` equal runs, and describe run number `part`.

    Returns (file, from, to) for each file in it. The last two are shares of the file, from 0 to 1.
    """
    ends = np.cumsum(counts)
    limits = np.array([part, part + 1]) * ends[-1] // parts
    shares = np.clip((limits - (ends - counts)[:, None]) / np.array(counts)[:, None], 0, 1)
    return [(n, start, stop) for n, (start, stop) in enumerate(shares.tolist()) if stop > start]
