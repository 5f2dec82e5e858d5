"""The ground that a cloud's files have points on, which may be a small part of their boxes."""

import numpy as np
import shapely

from aerolign.core.frame import Frame
from aerolign.core.grid import Box
from aerolign.io.clouds.files import OpenedFile

BUDGET_POINTS = 1_000_000  # a cloud up to this is read whole, and of a larger one half as many
_RUN_POINTS = 500
# A cell with so many points, or runs of them, is quartered: no quarter is empty by chance.
_ENOUGH_POINTS, _ENOUGH_RUNS = 48, 16
_FINEST_M, _DEEPEST = 3.0, 11


def footprint_of(
    files: list[OpenedFile], boxes: list[Box], frame: Frame, boxes_only: bool = False
) -> shapely.Geometry:
    """In the local frame, like the files' `boxes`. Of large files it is an estimate."""
    count = sum(file.count for file in files)
    share = 1 if count <= BUDGET_POINTS else BUDGET_POINTS / 2 / count
    grounds = []
    for file, box in zip(files, boxes, strict=True):
        if boxes_only or file.surface or not box.area:
            grounds.append(shapely.box(*(box if box.area else box.grown(0.01))))
            continue
        xy, runs = _places(file, round(share * file.count))
        xy_m = frame.to_local(np.insert(xy, 2, 0, axis=1))[:, :2]
        grounds.append(_ground(xy_m, runs, box))
    return shapely.union_all(grounds)


def _places(file: OpenedFile, budget: int) -> tuple[np.ndarray, np.ndarray | None]:
    """(n, 2) positions, and the run of each unless they are spread evenly through the file."""
    if file.text or len(file.sample.xyz) == file.count:
        return file.sample.xyz[:, :2], None
    if budget < min(file.count, _ENOUGH_RUNS * _RUN_POINTS):
        return np.empty((0, 2)), None
    runs = file.runs(budget, budget // _RUN_POINTS + 1)
    numbers = np.repeat(np.arange(len(runs)), list(map(len, runs)))
    return np.vstack(runs), numbers if budget < file.count else None


def _ground(xy_m: np.ndarray, runs: np.ndarray | None, box: Box) -> shapely.Geometry:
    """The box less the empty cells of a quadtree, which is as fine as the points are dense."""
    side = 1 << _DEEPEST
    inside = box.grown(1).holds(*xy_m.T)
    xy_m, runs = xy_m[inside], None if runs is None else runs[inside]
    col, row = np.clip((xy_m - box[:2]) / box.size * side, 0, side - 1).astype(np.int64).T
    gaps, slivers = [np.empty((0, 4))], [np.empty((0, 4))]
    is_split = np.array([[len(xy_m if runs is None else np.unique(runs))]]) >= _enough(runs)
    for level in range(1, _DEEPEST + 1):
        if (box.size / (1 << level)).max() < _FINEST_M or not is_split.any():
            break
        count, shift = 1 << level, _DEEPEST - level
        cells = (row >> shift) * count + (col >> shift)
        visits = cells if runs is None else np.unique(runs * count**2 + cells) % count**2
        held = np.bincount(visits, minlength=count**2).reshape(count, count)
        fullest = held.reshape(count // 2, 2, count // 2, 2).max((1, 3))
        is_quarter, is_split = _doubled(is_split), held >= _enough(runs)
        # A quarter that the cloud's border only clips shrinks to its points.
        is_sliver = is_quarter & ~is_split & (8 * held < _doubled(fullest)) & (runs is None)
        corners = np.argwhere(is_sliver | (is_quarter & (held == 0)))[:, ::-1]
        shares = np.hstack([corners, corners + 1]) / count
        gaps.append(np.tile(box[:2], 2) + shares * np.tile(box.size, 2))
        if len(own := np.flatnonzero(is_sliver.ravel()[cells])):
            own = own[np.argsort(cells[own])]
            starts = np.flatnonzero(np.diff(cells[own], prepend=-1))
            ends = (extreme.reduceat(xy_m[own], starts) for extreme in (np.minimum, np.maximum))
            slivers.append(np.hstack(list(ends)) + np.array([-0.1, -0.1, 0.1, 0.1]))
    empty, kept = (shapely.union_all(shapely.box(*np.vstack(each).T)) for each in (gaps, slivers))
    return shapely.box(*box) - (empty - kept)


def _enough(runs: np.ndarray | None) -> int:
    return _ENOUGH_POINTS if runs is None else _ENOUGH_RUNS


def _doubled(cells: np.ndarray) -> np.ndarray:
    return cells.repeat(2, 0).repeat(2, 1)
