"""The translation that guides the pairing of buildings."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from aerolign.core.outlines import Outline
from aerolign.settings.stages import MatchingSettings

AREA_SCATTER = 0.3  # of the log ratio of areas, in true pairs
DIRECTION_SCATTER_DEG = 6.0  # in true pairs too
EXTENT_SCATTER = 0.15  # of length and width, as a share of the side
SHOWN_SHARE = 0.15  # of the buildings, that have a segment of their shape on real scenes
SECOND_PEAK_SCATTERS = 4  # nearer than this, it is the flank of the first
SECOND_PEAK_M = 10.0  # or the same town with another lean, as beyond a seam
_LEAN_STEP, _LEAN_STEPS = 0.05, 12  # a metre on a roof 20 m high, and up to 0.6 m per m
_LEAN_REACH_SCATTERS = 8  # leaves room around the peak to take the local level from


class Shapes(NamedTuple):
    """What matching compares, for n outlines."""

    centre_m: np.ndarray  # (n, 2)
    area_m2: np.ndarray
    direction_deg: np.ndarray
    extent_m: np.ndarray  # (n, 4), see _extents_m
    height_m: np.ndarray  # 0 where it is not known

    @classmethod
    def of(cls, outlines: list[Outline]) -> "Shapes":
        return cls(
            np.array([outline.centre_m for outline in outlines], float).reshape(-1, 2),
            np.array([outline.area_m2 for outline in outlines], float),
            np.array([outline.direction_deg for outline in outlines], float),
            _extents_m(outlines),
            np.nan_to_num([outline.height_m for outline in outlines]),
        )

    def at(self, index: np.ndarray) -> "Shapes":
        return Shapes(*(column[index] for column in self))


def _extents_m(outlines: list[Outline]) -> np.ndarray:
    """Flattened (2, 2) matrices: the eigenvalues are length and width, along the eigenvectors."""
    covariances = np.zeros((len(outlines), 2, 2))
    for covariance, outline in zip(covariances, outlines, strict=True):
        moments = cv2.moments((outline.ring_m - outline.centre_m).astype(np.float32))
        covariance[:] = [moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]
        covariance /= moments["m00"] or 1
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(12 * variances.clip(0))[:, None] @ axes.mT).reshape(-1, 4)


def pairs_within(tree: KDTree, xy_m: np.ndarray, radius_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices into (n, 2) `xy_m` and into the tree's points of all pairs so close, in order."""
    pairs = KDTree(xy_m).sparse_distance_matrix(tree, radius_m, output_type="ndarray")
    order = np.lexsort((pairs["j"], pairs["i"]))
    return pairs["i"][order], pairs["j"][order]


class HoughAccumulator:
    """Votes for offsets up to `reach_m`, each blurred by the scatter of a true pair's offset."""

    def __init__(self, reach_m: float, scatter_m: float) -> None:
        self.scatter_m, self.cell_m = scatter_m, scatter_m / 2
        half = int(np.ceil(reach_m / self.cell_m))
        self.axis_m = np.arange(-half, half + 1) * self.cell_m
        self.votes = np.zeros((len(self.axis_m), len(self.axis_m)))
        self.best_vote = 1.0

    def add(self, offsets_m: np.ndarray, weights: np.ndarray) -> None:
        np.add.at(self.votes, self._cell(offsets_m), weights)
        self.best_vote = weights.max(initial=self.best_vote)

    def peak(self) -> np.ndarray:
        """The (2,) offset that stands highest above its surroundings."""
        support = self.support()
        if not support.any():
            return np.zeros(2)
        return self.axis_m[list(np.unravel_index(support.argmax(), support.shape))]

    def peak_ratio(self, offset_m: np.ndarray) -> float:
        """The support for an offset over the second peak; 1 or less is no evidence."""
        support = self.support()
        away_m = np.hypot(self.axis_m[:, None] - offset_m[0], self.axis_m - offset_m[1])
        far = away_m > max(SECOND_PEAK_SCATTERS * self.scatter_m, SECOND_PEAK_M)
        second_peak = support[far].max(initial=self.best_vote)  # chance is worth one pair at least
        return max(float(support[self._cell(offset_m)] / second_peak), 0.0)

    def _cell(self, offsets_m: np.ndarray) -> tuple[np.ndarray, ...]:
        cells = np.rint((offsets_m - self.axis_m[0]) / self.cell_m).astype(np.intp)
        return tuple(cells.clip(0, len(self.axis_m) - 1).T)

    def support(self) -> np.ndarray:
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


def close_likeness(lidar: Shapes, image: Shapes, resolution_m: float) -> np.ndarray:
    """As `likeness`, with length and width too."""
    variance_m2 = resolution_m**2 + EXTENT_SCATTER**2 * lidar.area_m2
    misfit = ((lidar.extent_m - image.extent_m) ** 2).sum(1) / variance_m2
    return likeness(lidar, image, resolution_m) * np.exp(-misfit / 2)


def log_odds(
    building: np.ndarray, alike: np.ndarray, reach_m: float, scatter_m: float
) -> np.ndarray:
    """(n,) votes of all the pairs within reach, from each one's building and likeness.

    A shape that many segments nearby share says little, and a rare one much.
    """
    alike_per_m2 = (np.bincount(building, alike)[building] + 1) / (np.pi * reach_m**2)
    return np.log1p(SHOWN_SHARE * alike / alike_per_m2 / (2 * np.pi * scatter_m**2))


def best_lean(
    offsets_m: np.ndarray, heights_m: np.ndarray, votes: np.ndarray, scatter_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """The (2,) shift and lean on which the (n, 2) offsets of pairs gather most votes.

    Offsets count from the guide, and heights from that of the roofs which gave it.
    """
    steps = np.mgrid[-_LEAN_STEPS : _LEAN_STEPS + 1, -_LEAN_STEPS : _LEAN_STEPS + 1]
    options = []
    for lean in steps.reshape(2, -1).T * _LEAN_STEP:
        levelled_m = offsets_m - heights_m[:, None] * lean
        near = (np.abs(levelled_m) < _LEAN_REACH_SCATTERS * scatter_m).all(1)
        ballot = HoughAccumulator(_LEAN_REACH_SCATTERS * scatter_m, scatter_m)
        ballot.add(levelled_m[near], votes[near])
        # Roofs of one height fix no lean, and then none is best.
        options.append((ballot.support().max() * (1 - lean @ lean / 4), ballot.peak(), lean))
    _, shift_m, lean = max(options, key=lambda option: (option[0], -option[2] @ option[2]))
    return shift_m, lean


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
