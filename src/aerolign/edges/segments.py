"""The parts of a mosaic that lie at other offsets than the global model, from the search."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from aerolign.edges.affine import fit_affine, offsets_at, without_slight_deformation
from aerolign.edges.search import Search
from aerolign.models.global_model import MosaicSegments

LEAST_STEP_M = 4.5  # lean alone scatters the squares' peaks by half as much
_LARGEST_STEP_M = 50.0  # further off, a match is more likely the next street
_SCATTER_M = 1.7  # of the peaks of one side
_CHANCE = 3.0  # a peak this high lies near one offset in fifty by chance
_MOST_EVIDENCE = 4.0  # of one square, so that no side rests on a single repeated pattern
_SIDE_COST = 5.0  # the evidence that a further side must add
_NEIGHBOURS = 12  # two squares each way, which bridges a park
_MOST_SIDES = 200


class _Split(NamedTuple):
    affine: np.ndarray
    steps_m: np.ndarray  # (sides, 2) from the affine correction; the first is zero
    side: np.ndarray  # (squares,)
    evidence: np.ndarray  # (squares,) for its side

    @property
    def gain(self) -> float:
        return float(self.evidence.sum() - _SIDE_COST * (len(self.steps_m) - 1))


def find_mosaic_segments(
    search: Search, starts: list[np.ndarray]
) -> tuple[np.ndarray, MosaicSegments | None]:
    """The affine correction, and the sides if there are several.

    `starts[0]` was fitted to the whole scene, and stands if there is no break. It takes a small
    step for a turn, so the others should not have seen the far side.
    """
    if len(search.centres_m) < 4:
        return starts[0], None
    splits = []
    for affine in starts:
        split = _split(search, affine)
        for _ in range(2 * (len(split.steps_m) > 1)):
            split = _split(search, _refitted(search, split))
        splits.append(split)
    best = max(splits, key=lambda split: split.gain)
    if len(best.steps_m) == 1:
        return starts[0], None
    sure = best.evidence > 1
    return best.affine, MosaicSegments(best.steps_m, search.centres_m[sure], best.side[sure])


def _evidence(peaks: np.ndarray, offsets_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each square's evidence for its one of (n, 2) offsets, and the peak that gives it."""
    squared = ((peaks[..., :2] - offsets_m[:, None]) ** 2).sum(-1) / _SCATTER_M**2
    each = np.clip(peaks[..., 2] - _CHANCE, 0, _MOST_EVIDENCE) * np.exp(-squared / 2)
    return each.max(1), peaks[np.arange(len(peaks)), each.argmax(1), :2]


def _split(search: Search, affine: np.ndarray) -> _Split:
    """Adds the side that explains most, while one is worth its cost."""
    peaks, count = search.candidates[:, :12], len(search.centres_m)
    modelled_m = offsets_at(affine, search.centres_m)
    evidence, side = _evidence(peaks, modelled_m)[0], np.zeros(count, int)
    steps_m = [np.zeros(2)]
    best_m = peaks[:, 0, :2] - modelled_m
    tree = KDTree(search.centres_m)
    near = tree.query(search.centres_m, min(_NEIGHBOURS + 1, count))[1]

    def jump_m(members: np.ndarray, at_m: np.ndarray) -> float:
        """Between the nearest squares of the two sides: a turn or a bend makes none."""
        others = np.setdiff1d(np.flatnonzero(evidence > 1), members)
        if not len(others):
            return 0.0
        own_m = _evidence(peaks, modelled_m + np.array(steps_m)[side])[1] - modelled_m
        away_m, across = KDTree(search.centres_m[others]).query(search.centres_m[members])
        jumps_m = np.hypot(*((at_m - modelled_m)[members] - own_m[others[across]]).T)
        return float(np.median(jumps_m[away_m < 1.5 * away_m.min() + 1]))

    def grown(seed: int) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        step_m = best_m[seed]
        for _ in range(3):
            found, at_m = _evidence(peaks, modelled_m + step_m)
            gain = found - evidence - 0.3
            members = _joined_to(seed, gain > 0, near)
            step_m = np.average((at_m - modelled_m)[members], 0, found[members] + 1e-6)
        is_step = np.hypot(*step_m) < _LARGEST_STEP_M and jump_m(members, at_m) > LEAST_STEP_M
        return float(gain[members].sum()) * is_step, step_m, members, found

    while len(steps_m) < _MOST_SIDES:
        apart_m = np.hypot(*(best_m - np.array(steps_m)[side]).T)
        surplus = np.minimum(peaks[:, 0, 2] - _CHANCE, _MOST_EVIDENCE) - evidence
        seeds = np.flatnonzero((apart_m > LEAST_STEP_M) & (surplus > 1.5))
        seeds = seeds[np.argsort(-peaks[seeds, 0, 2], kind="stable")[:40]]
        options = [option for option in map(grown, seeds.tolist()) if option[0] > _SIDE_COST]
        if not options:
            break
        _, step_m, members, found = max(options, key=lambda option: option[0])
        side[members], evidence[members] = len(steps_m), found[members]
        steps_m.append(step_m)
    return _Split(affine, np.array(steps_m), side, evidence)


def _joined_to(seed: int, chosen: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The chosen squares that a chain of neighbours links to the seed, and the seed."""
    first, rank = np.nonzero(chosen[:, None] & chosen[near])
    links = coo_array((np.ones(len(first)), (first, near[first, rank])), (len(chosen),) * 2)
    groups = connected_components(links, directed=False)[1]
    return np.flatnonzero(groups == groups[seed])


def _refitted(search: Search, split: _Split) -> np.ndarray:
    """The affine correction of all sides, each less its step."""
    steps_m = split.steps_m[split.side]
    offsets_m = offsets_at(split.affine, search.centres_m) + steps_m
    evidence, found_m = _evidence(search.candidates, offsets_m)
    weight = evidence**2 + 1e-9
    affine = fit_affine(search.centres_m, found_m - steps_m, weight, 1.5)
    return without_slight_deformation(affine, search.centres_m, weight)
