"""Repairs to the guiding translation: `matching.guide`, `weigh_votes` and `lean`."""

from collections.abc import Sequence

import numpy as np

from aerolign.edges.search import Peak
from aerolign.nguyen2020.matching import Shapes, likeness

EXTENT_SCATTER = 0.15  # of length and width, as a share of the side
SHOWN_SHARE = 0.15  # of the buildings, that have a segment of their shape on real scenes
SECOND_PEAK_SCATTERS = 4  # nearer than this, it is the flank of the first
SECOND_PEAK_M = 10.0  # or the same town with another lean, as beyond a seam
_LEAN_STEP, _LEAN_STEPS = 0.05, 12  # a metre on a roof 20 m high, and up to 0.6 m per m
_LEAN_REACH_SCATTERS = 8  # leaves room around the peak to take the local level from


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

    def peak_at(self, offset_m: np.ndarray, rivals: Sequence["HoughAccumulator"] = ()) -> Peak:
        """Measure the support for an offset against that for others, here and in the `rivals`."""
        support = self.support()
        best = np.max([support, *(each.support() for each in rivals)], 0)
        away_m = np.hypot(self.axis_m[:, None] - offset_m[0], self.axis_m - offset_m[1])
        far = away_m > max(SECOND_PEAK_SCATTERS * self.scatter_m, SECOND_PEAK_M)
        second_peak = best[far].max(initial=self.best_vote)  # chance is worth one pair at least
        scatter = support.std() + 1e-9
        strengths = float(support[self._cell(offset_m)] / scatter), float(second_peak / scatter)
        return Peak(*strengths, support.size * (1 + len(rivals)), offset_m)

    def _cell(self, offsets_m: np.ndarray) -> tuple[np.ndarray, ...]:
        cells = np.rint((offsets_m - self.axis_m[0]) / self.cell_m).astype(np.intp)
        return tuple(cells.clip(0, len(self.axis_m) - 1).T)

    def support(self) -> np.ndarray:
        """Votes less the local level, which follows the town's layout and not the offset."""
        squared = ((self.axis_m[:, None] - self.axis_m) / self.scatter_m) ** 2
        narrow, wide = np.exp(-squared / 2), np.exp(-squared / 32) / 4
        return narrow @ self.votes @ narrow - wide @ self.votes @ wide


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
        accumulator = HoughAccumulator(_LEAN_REACH_SCATTERS * scatter_m, scatter_m)
        accumulator.add(levelled_m[near], votes[near])
        # Roofs of one height fix no lean, and then none is best.
        support = accumulator.support().max() * (1 - lean @ lean / 4)
        options.append((support, accumulator.peak(), lean))
    _, shift_m, lean = max(options, key=lambda option: (option[0], -option[2] @ option[2]))
    return shift_m, lean
