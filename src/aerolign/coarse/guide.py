"""The translation that guides the pairing of buildings."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aerolign.geometry.outlines import Outline

if TYPE_CHECKING:
    from aerolign.settings.stages import MatchingSettings

AREA_SPREAD = 0.3  # of the log ratio of areas, in true pairs
DIRECTION_SPREAD_DEG = 6.0
RIVAL_SPREADS = 4  # a rival is at least this many spreads from the peak


class Shapes(NamedTuple):
    """What matching compares, for n outlines."""

    centre_m: np.ndarray  # (n, 2)
    area_m2: np.ndarray
    direction_deg: np.ndarray

    @classmethod
    def of(cls, outlines: list[Outline]) -> "Shapes":
        return cls(
            np.array([outline.centre_m for outline in outlines], float).reshape(-1, 2),
            np.array([outline.area_m2 for outline in outlines], float),
            np.array([outline.direction_deg for outline in outlines], float),
        )

    def at(self, index: np.ndarray) -> "Shapes":
        return Shapes(*(column[index] for column in self))


class Finder:
    """Finds the points near others through square buckets, sparing the import of a k-d tree."""

    def __init__(self, xy_m: np.ndarray, radius_m: float) -> None:
        self.xy_m, self.radius_m = xy_m, radius_m
        buckets = self._buckets(xy_m)
        self.order = np.argsort(buckets, kind="stable")
        self.buckets = buckets[self.order]

    def near(self, xy_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Indices into (n, 2) `xy_m` and into the stored points, of all pairs within the radius."""
        columns = (self._buckets(xy_m)[:, None] + np.array([-1, 0, 1]) * 2**32).ravel()
        first, end = np.searchsorted(self.buckets, [columns - 1, columns + 2])
        counts = end - first
        asked = np.repeat(np.arange(len(columns)) // 3, counts)
        found = self.order[np.arange(len(asked)) + np.repeat(end - counts.cumsum(), counts)]
        close = np.hypot(*(self.xy_m[found] - xy_m[asked]).T) <= self.radius_m
        return asked[close], found[close]

    def _buckets(self, xy_m: np.ndarray) -> np.ndarray:
        col, row = np.floor(xy_m / self.radius_m).astype(np.int64).T
        return col * 2**32 + row


class Ballot:
    """Votes for offsets up to `reach_m`, each blurred by the spread of a true pair's offset."""

    def __init__(self, reach_m: float, spread_m: float) -> None:
        self.spread_m, self.cell_m = spread_m, spread_m / 2
        half = int(np.ceil(reach_m / self.cell_m))
        self.axis_m = np.arange(-half, half + 1) * self.cell_m
        self.votes = np.zeros((len(self.axis_m), len(self.axis_m)))

    def add(self, offsets_m: np.ndarray, weights: np.ndarray) -> None:
        np.add.at(self.votes, self._cell(offsets_m), weights)

    def peak(self) -> np.ndarray:
        """The (2,) offset that stands highest above its surroundings."""
        support = self._support()
        if not support.any():
            return np.zeros(2)
        return self.axis_m[list(np.unravel_index(support.argmax(), support.shape))]

    def strength(self, offset_m: np.ndarray) -> float:
        """The support for an offset over that of its best rival; 1 or less is no evidence."""
        support = self._support()
        away_m = np.hypot(self.axis_m[:, None] - offset_m[0], self.axis_m - offset_m[1])
        # Chance is worth at least one perfect pair.
        rival = support[away_m > RIVAL_SPREADS * self.spread_m].max(initial=1)
        return max(float(support[self._cell(offset_m)] / rival), 0.0)

    def _cell(self, offsets_m: np.ndarray) -> tuple[np.ndarray, ...]:
        cells = np.rint((offsets_m - self.axis_m[0]) / self.cell_m).astype(np.intp)
        return tuple(cells.clip(0, len(self.axis_m) - 1).T)

    def _support(self) -> np.ndarray:
        """Votes less the local level, which follows the town's layout and not the offset."""
        squared = ((self.axis_m[:, None] - self.axis_m) / self.spread_m) ** 2
        narrow, wide = np.exp(-squared / 2), np.exp(-squared / 32) / 4
        return narrow @ self.votes @ narrow - wide @ self.votes @ wide


def likeness(lidar: Shapes, image: Shapes, resolution_m: float) -> np.ndarray:
    """(n,) weights of pairs, from 1 for the same area and direction down to 0."""
    blur = _blur(lidar, resolution_m)
    area = np.log(image.area_m2 / lidar.area_m2) / np.hypot(AREA_SPREAD, blur)
    turn = _turn_deg(lidar, image, 90) / np.hypot(DIRECTION_SPREAD_DEG, np.degrees(blur))
    return np.exp(-(area**2 + turn**2) / 2)


def agreement(
    lidar: Shapes, image: Shapes, settings: "MatchingSettings", resolution_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """(n,) masks of the pairs that agree in area and in direction (Nguyen et al. 2020, III-A3).

    Scaled tolerances allow each side of a building to be out by one cell. They also accept a
    quarter turn, since that can swap the long and short sides of a nearly square roof.
    """
    blur = _blur(lidar, resolution_m) if settings.scale_tolerances else 0.0
    difference = np.abs(image.area_m2 - lidar.area_m2) / np.maximum(image.area_m2, lidar.area_m2)
    turn_deg = _turn_deg(lidar, image, 90 if settings.scale_tolerances else 180)
    return (
        difference <= settings.area_tolerance + 2 * blur,
        turn_deg <= settings.direction_tolerance_deg + np.degrees(blur),
    )


def _blur(shapes: Shapes, resolution_m: float) -> np.ndarray:
    """A cell, as a share of a building's side."""
    return resolution_m / np.sqrt(shapes.area_m2)


def _turn_deg(a: Shapes, b: Shapes, period_deg: float) -> np.ndarray:
    return np.abs(
        (a.direction_deg - b.direction_deg + period_deg / 2) % period_deg - period_deg / 2
    )
