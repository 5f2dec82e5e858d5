"""The translation that guides the pairing of buildings."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aerolign.core.outlines import Outline
from aerolign.settings.stages import MatchingSettings

AREA_SCATTER = 0.3  # of the log ratio of areas, in true pairs
DIRECTION_SCATTER_DEG = 6.0  # in true pairs too
SECOND_PEAK_SCATTERS = 4  # nearer than this, it is the flank of the first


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


def pairs_within(tree: KDTree, xy_m: np.ndarray, radius_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices into (n, 2) `xy_m` and into the tree's points of all pairs so close, in order."""
    pairs = KDTree(xy_m).sparse_distance_matrix(tree, radius_m, output_type="ndarray")
    order = np.lexsort((pairs["j"], pairs["i"]))
    return pairs["i"][order], pairs["j"][order]


class Ballot:
    """Votes for offsets up to `reach_m`, each blurred by the scatter of a true pair's offset."""

    def __init__(self, reach_m: float, scatter_m: float) -> None:
        self.scatter_m, self.cell_m = scatter_m, scatter_m / 2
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

    def peak_ratio(self, offset_m: np.ndarray) -> float:
        """The support for an offset over the second peak; 1 or less is no evidence."""
        support = self._support()
        away_m = np.hypot(self.axis_m[:, None] - offset_m[0], self.axis_m - offset_m[1])
        # Chance is worth at least one perfect pair.
        second_peak = support[away_m > SECOND_PEAK_SCATTERS * self.scatter_m].max(initial=1)
        return max(float(support[self._cell(offset_m)] / second_peak), 0.0)

    def _cell(self, offsets_m: np.ndarray) -> tuple[np.ndarray, ...]:
        cells = np.rint((offsets_m - self.axis_m[0]) / self.cell_m).astype(np.intp)
        return tuple(cells.clip(0, len(self.axis_m) - 1).T)

    def _support(self) -> np.ndarray:
        """Votes less the local level, which follows the town's layout and not the offset."""
        squared = ((self.axis_m[:, None] - self.axis_m) / self.scatter_m) ** 2
        narrow, wide = np.exp(-squared / 2), np.exp(-squared / 32) / 4
        return narrow @ self.votes @ narrow - wide @ self.votes @ wide


def likeness(lidar: Shapes, image: Shapes, resolution_m: float) -> np.ndarray:
    """(n,) weights of pairs, from 1 for the same area and direction down to 0."""
    blur = _blur(lidar, resolution_m)
    area = np.log(image.area_m2 / lidar.area_m2) / np.hypot(AREA_SCATTER, blur)
    turn = _turn_deg(lidar, image, 90) / np.hypot(DIRECTION_SCATTER_DEG, np.degrees(blur))
    return np.exp(-(area**2 + turn**2) / 2)


def shapes_agree(
    lidar: Shapes, image: Shapes, settings: MatchingSettings, resolution_m: float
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
