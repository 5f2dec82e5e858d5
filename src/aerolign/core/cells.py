"""Points sorted into square cells, so that a job reads only those that it needs."""

from typing import Any

import numpy as np

from aerolign.core.grid import Box

STORE_CELL_M = 32.0  # small against a job's window, and large against its index entry
_SIDE = 1 << 16  # cells across the space of keys
# `cover` has a bit for each of the 8 x 8 parts of the cell that holds a point.
CELL = np.dtype([("key", "i8"), ("count", "i8"), ("cover", "u8"), ("low", "f4"), ("high", "f4")])


def keys_of(x: Any, y: Any) -> Any:
    """Cell numbers that rise eastwards, then northwards."""
    col, row = (np.floor(np.divide(v, STORE_CELL_M)).astype(np.int64) + _SIDE // 2 for v in (x, y))
    return row * _SIDE + col


def corners_of(keys: np.ndarray) -> np.ndarray:
    """(n, 2) south-west corners."""
    return (np.column_stack(np.divmod(keys, _SIDE)[::-1]) - _SIDE // 2) * STORE_CELL_M


def sort_into_cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points in the order of their cells, and a CELL record for each."""
    keys = keys_of(points["x"], points["y"])
    order = np.argsort(keys, kind="stable")
    points, keys = points.take(order), keys[order]
    col, row = (np.floor(points[axis] * (8 / STORE_CELL_M)).astype(np.int32) & 7 for axis in "xy")
    cover = np.uint64(1) << (row * 8 + col).astype(np.uint8)
    return points, merged_cells(keys, np.ones(len(keys), np.int64), cover, points["z"], points["z"])


def merged_cells(keys: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """A CELL record for each of the sorted `keys`, from its other fields as (n,) columns."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    cells = np.zeros(len(starts), CELL)
    cells["key"] = keys[starts]
    merges = {"count": np.add, "cover": np.bitwise_or, "low": np.minimum, "high": np.maximum}
    for (name, merge), column in zip(merges.items(), columns, strict=True):
        cells[name] = merge.reduceat(column, starts)
    return cells


def spans_in(cells: np.ndarray, box: Box) -> list[slice]:
    """The runs of sorted points whose cells touch `box`."""
    ends = np.concatenate([[0], np.cumsum(cells["count"])])
    y = np.arange(box.south // STORE_CELL_M, box.north // STORE_CELL_M + 1) * STORE_CELL_M
    first = ends[np.searchsorted(cells["key"], keys_of(box.west, y))]
    last = ends[np.searchsorted(cells["key"], keys_of(box.east, y), "right")]
    return [slice(start, stop) for start, stop in zip(first, last, strict=True) if stop > start]


def shares_of(counts: list[int], part: int, parts: int) -> list[tuple[int, float, float]]:
    """(file, from, to) for one of `parts` equal runs through files with `counts` points."""
    ends = np.cumsum(counts)
    limits = np.array([part, part + 1]) * ends[-1] // parts
    shares = np.clip((limits - (ends - counts)[:, None]) / np.array(counts)[:, None], 0, 1)
    return [
        (file, start, stop) for file, (start, stop) in enumerate(shares.tolist()) if stop > start
    ]
