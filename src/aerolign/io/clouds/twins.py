"""Files that hold the same points as others: a COPC copy, another format, the tiles merged."""

from pathlib import Path

import numpy as np
import shapely

from aerolign.io.archives import is_packed
from aerolign.io.clouds.files import OpenedFile
from aerolign.settings.products import cloud_stem


def without_twins(files: list[OpenedFile], near: float, notes: list[str]) -> list[OpenedFile]:
    """`near` is a few centimetres, in units of x and y: a copy may be rounded."""
    if len(files) < 2 or any(file.surface for file in files):
        return files
    bounds = np.array([_bounds(file) for file in files])
    tree = shapely.STRtree(shapely.points(bounds.mean(1)))
    twins: dict[int, list[int]] = {}
    for index in sorted(range(len(files)), key=lambda n: _rank(files[n]), reverse=True):
        file = files[index]
        inside = tree.query(shapely.box(*(bounds[index] + [[-near], [near]]).ravel()))
        others = [n for n in sorted(inside.tolist()) if n != index and n not in twins]
        groups = [[n] for n in others if files[n].count == file.count]
        smaller = [n for n in others if files[n].count < file.count]
        if sum(files[n].count for n in smaller) == file.count:
            groups.append(smaller)
        same = (group for group in groups if _is_copy(file, [files[n] for n in group], near))
        if originals := next(same, None):
            twins[index] = originals
    if twins:
        first = min(twins)
        original, *rest = (files[number].name for number in twins[first])
        notes.append(
            f"{files[first].name} holds the same points as {original}"
            f"{f' and {len(rest)} more tiles' if rest else ''}, and is passed over"
            f"{f', like {len(twins) - 1} more such files' if len(twins) > 1 else ''} (lidar.files)."
        )
    return [file for index, file in enumerate(files) if index not in twins]


def _rank(file: OpenedFile) -> tuple[object, ...]:
    """The lowest is likeliest to be the original."""
    is_derived = ".copc." in file.name.lower(), is_packed(file.path), len(Path(file.path).stem)
    return file.text is not None, file.stated.reference.crs is None, *is_derived, file.path


def _bounds(file: OpenedFile) -> np.ndarray:
    seen = file.sample.xyz[:, :2]
    both = seen if file.claimed is None else np.vstack([seen, file.claimed[:, :2]])
    return np.array([both.min(0), both.max(0)])


def _is_copy(file: OpenedFile, others: list[OpenedFile], near: float) -> bool:
    """Name and header may show it. Otherwise all the points are read, in whatever order."""
    other, limits = others[0], np.array([near, near, 0.05])
    is_namesake = len(others) == 1 and cloud_stem(file.path) == cloud_stem(other.path)
    if is_namesake and file.claimed is not None and other.claimed is not None:
        is_copc = any(".copc." in each.name.lower() for each in (file, other))
        if is_copc and (np.abs(file.claimed - other.claimed) <= limits).all():
            return True
    origin = file.sample.xyz[0]
    return bool((np.abs(_moments([file], origin) - _moments(others, origin)) <= limits / 5).all())


def _moments(files: list[OpenedFile], origin: np.ndarray) -> np.ndarray:
    """(2, 3): the mean and the root mean square of the points' offsets from `origin`."""
    sums = np.zeros((2, 3))
    for xyz in (chunk - origin for file in files for chunk in file.positions()):
        sums += np.nansum(xyz, 0), np.nansum(xyz**2, 0)
    mean, square = sums / sum(file.count for file in files)
    return np.array([mean, np.sqrt(square)])
