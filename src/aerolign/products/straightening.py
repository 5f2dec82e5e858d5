"""Straight sides for an outline that was traced around cells."""

from typing import NamedTuple

import cv2
import numpy as np
import shapely

_TOLERANCE = 2.2  # cells, which are about 0.7 point spacings wide: the raggedness of an outline
_SHORTEST = 6.0  # cells; a shorter side is mostly a corner that no pulse hit
_PARALLEL = np.sin(np.radians(15))


class _Side(NamedTuple):
    cells: np.ndarray  # (n, 2)
    middle: np.ndarray
    along: np.ndarray  # unit

    @classmethod
    def through(cls, cells: np.ndarray) -> "_Side":
        inner = cells[len(cells) // 8 : len(cells) - len(cells) // 8]  # corners are rounded
        line = cv2.fitLine(inner.astype(np.float32), cv2.DIST_L2, 0, 0.01, 0.01).ravel()
        return cls(cells, line[2:].astype(float), line[:2].astype(float))

    @property
    def length(self) -> float:
        return float(np.ptp(self.cells @ self.along))

    def nearest(self, place: np.ndarray) -> np.ndarray:
        return np.asarray(self.middle + self.along * ((place - self.middle) @ self.along))


def straight_outline(mask: np.ndarray) -> shapely.Geometry:
    """The polygons of a mask in (col, row), whole at the cells' centres; may be empty.

    Douglas and Peucker's method finds the corners, and a line is fitted between each two.
    """
    rings, tree = cv2.findContours(mask.astype(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    shells, holes = list[shapely.Geometry](), list[shapely.Geometry]()
    for ring, links in zip(rings, tree[0] if rings else (), strict=True):
        if len(ring) >= 4:
            polygon = shapely.Polygon(_corners(ring[:, 0]))
            polygon = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
            (shells if links[3] < 0 else holes).append(polygon)
    # A contour lies half a cell inside its mask, which has every cell with a roof's return.
    return (shapely.union_all(shells) - shapely.union_all(holes)).buffer(0.15, join_style="mitre")


def _corners(ring: np.ndarray) -> np.ndarray:
    kept = cv2.approxPolyDP(ring, _TOLERANCE, closed=True)
    starts = np.unique((ring == kept).all(-1).argmax(1))
    runs = np.split(np.roll(ring, -starts[0], 0), starts[1:] - starts[0])
    sides = [_Side.through(run) for run in runs if len(run) > 2]
    sides = _merged([side for side in sides if side.length >= _SHORTEST])
    if len(sides) < 3:
        return ring
    sides = _squared(sides)
    return np.vstack([_joint(sides[n - 1], side) for n, side in enumerate(sides)])


def _merged(sides: list[_Side]) -> list[_Side]:
    """A stray cell may have split a side in two."""
    number = 0
    while number < len(sides) > 2:
        first, second = sides[number - 1], sides[number]
        both = _Side.through(np.vstack([first.cells, second.cells]))
        off = np.abs(_cross(both.cells - both.middle, both.along))
        if np.count_nonzero(off < 0.6 * _TOLERANCE) > 0.9 * len(off):
            sides[number - 1] = both
            del sides[number]
        else:
            number += 1
    return sides


def _squared(sides: list[_Side]) -> list[_Side]:
    """Each is turned to the building's main axes, if that hardly moves its ends."""
    turns = np.array([complex(*side.along) for side in sides])
    lengths = np.array([side.length for side in sides])
    main = np.sum(turns**4 * lengths**3)
    errors = np.angle(turns**4 * main.conjugate()) / 4
    turns *= np.exp(-1j * errors * (np.abs(errors) * lengths < 1.5 * _TOLERANCE))
    return [
        side._replace(along=np.array([turn.real, turn.imag]))
        for side, turn in zip(sides, turns, strict=True)
    ]


def _joint(first: _Side, second: _Side) -> np.ndarray:
    """(1 or 2, 2): where the sides meet, or else a step from one to the other."""
    ends = np.array([first.nearest(first.cells[-1]), second.nearest(second.cells[0])])
    if abs(sine := _cross(first.along, second.along)) > _PARALLEL:
        corner = ends[0] + first.along * _cross(ends[1] - ends[0], second.along) / sine
        if np.linalg.norm(ends - corner, axis=1).min() < _SHORTEST:
            return np.asarray(corner[None])
    return ends


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first[..., 0] * second[1] - first[..., 1] * second[0])
