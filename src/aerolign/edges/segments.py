"""The segments of a mosaic that lie at other offsets than the global model, from the search."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree

from aerolign.edges.affine import fit_affine, offsets_at, without_slight_deformation
from aerolign.edges.search import Search
from aerolign.models.global_model import MosaicSegments

LEAST_STEP_M = 4.5  # lean alone scatters the squares' peaks by half as much
_LARGEST_STEP_M = 50.0  # further off, a match is more likely the next street
_SCATTER_M = 1.7  # of the peaks of one segment
_CHANCE = 3.0  # a peak this high lies near one offset in fifty by chance
_MOST_EVIDENCE = 4.0  # of one square, so that no segment rests on a single repeated pattern
_SEGMENT_COST = 5.0  # the evidence that a further segment must add
_NEIGHBOURS = 12  # two squares each way, which bridges a park
_MOST_SEGMENTS = 200


class _Proposal(NamedTuple):
    """A further segment."""

    gain: float  # of evidence, over what its squares have now
    step_m: np.ndarray  # (2,) from the affine correction
    members: np.ndarray  # indices of its squares
    evidence: np.ndarray  # of each of those


class _Split(NamedTuple):
    affine: np.ndarray
    steps_m: np.ndarray  # (segments, 2) from the affine correction; the first is zero
    segment: np.ndarray  # (squares,)
    evidence: np.ndarray  # (squares,) for its segment

    @property
    def gain(self) -> float:
        return float(self.evidence.sum() - _SEGMENT_COST * (len(self.steps_m) - 1))


def find_mosaic_segments(
    search: Search, starts: list[np.ndarray]
) -> tuple[np.ndarray, MosaicSegments | None]:
    """Split the search's squares into mosaic segments, trying each (2, 3) correction in `starts`.

    Returns the affine correction, and the segments if there are several. `starts[0]` was fitted to
    the whole scene, and stands if there is no seamline. It takes a small step for a rotation, so
    the others should not have seen the far segment.
    """
    if len(search.centres_m) < 4:
        return starts[0], None
    splits = []
    for affine in starts:
        split = _split(search, affine)
        if len(split.steps_m) > 1:
            for _ in range(2):
                split = _split(search, _refitted(search, split))
        splits.append(split)
    best = max(splits, key=lambda split: split.gain)
    if len(best.steps_m) == 1:
        return starts[0], None
    sure = best.evidence > 1
    return best.affine, MosaicSegments(best.steps_m, search.centres_m[sure], best.segment[sure])


def _evidence(search: Search, offsets_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each square's evidence for its one of (n, 2) offsets, and the peak that gives it."""
    squared = ((search.peak_offsets_m - offsets_m[:, None]) ** 2).sum(-1) / _SCATTER_M**2
    each = np.clip(search.peak_scores - _CHANCE, 0, _MOST_EVIDENCE) * np.exp(-squared / 2)
    return each.max(1), search.peak_offsets_m[np.arange(len(each)), each.argmax(1)]


def _split(search: Search, affine: np.ndarray) -> _Split:
    """Adds the segment that explains most, while one is worth its cost."""
    search, count = search._replace(candidates=search.candidates[:, :12]), len(search.centres_m)
    modelled_m = offsets_at(affine, search.centres_m)
    evidence, segment = _evidence(search, modelled_m)[0], np.zeros(count, int)
    steps_m = [np.zeros(2)]
    best_m, best_score = search.peak_offsets_m[:, 0] - modelled_m, search.peak_scores[:, 0]
    near = KDTree(search.centres_m).query(search.centres_m, min(_NEIGHBOURS + 1, count))[1]

    def jump_m(members: np.ndarray, at_m: np.ndarray) -> float:
        """Between the nearest squares of the two segments: a rotation or a bend makes none."""
        others = np.setdiff1d(np.flatnonzero(evidence > 1), members)
        if not len(others):
            return 0.0
        own_m = _evidence(search, modelled_m + np.array(steps_m)[segment])[1] - modelled_m
        away_m, across = KDTree(search.centres_m[others]).query(search.centres_m[members])
        jumps_m = np.hypot(*((at_m - modelled_m)[members] - own_m[others[across]]).T)
        return float(np.median(jumps_m[away_m < 1.5 * away_m.min() + 1]))

    def grown(seed: int) -> _Proposal:
        step_m = best_m[seed]
        for _ in range(3):
            found, at_m = _evidence(search, modelled_m + step_m)
            gain = found - evidence - 0.3
            members = _joined_to(seed, gain > 0, near)
            step_m = np.average((at_m - modelled_m)[members], 0, found[members] + 1e-6)
        is_step = np.hypot(*step_m) < _LARGEST_STEP_M and jump_m(members, at_m) > LEAST_STEP_M
        return _Proposal(gain[members].sum() if is_step else 0.0, step_m, members, found[members])

    while len(steps_m) < _MOST_SEGMENTS:
        apart_m = np.hypot(*(best_m - np.array(steps_m)[segment]).T)
        surplus = np.minimum(best_score - _CHANCE, _MOST_EVIDENCE) - evidence
        seeds = np.flatnonzero((apart_m > LEAST_STEP_M) & (surplus > 1.5))
        seeds = seeds[np.argsort(-best_score[seeds], kind="stable")[:40]]
        best = max(map(grown, seeds.tolist()), key=lambda each: each.gain, default=None)
        if best is None or best.gain <= _SEGMENT_COST:
            break
        segment[best.members], evidence[best.members] = len(steps_m), best.evidence
        steps_m.append(best.step_m)
    return _Split(affine, np.array(steps_m), segment, evidence)


def _joined_to(seed: int, chosen: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The chosen squares that a chain of neighbours links to the seed, and the seed."""
    first, rank = np.nonzero(chosen[:, None] & chosen[near])
    links = coo_array((np.ones(len(first)), (first, near[first, rank])), (len(chosen),) * 2)
    return np.sort(breadth_first_order(links, seed, directed=False, return_predecessors=False))


def _refitted(search: Search, split: _Split) -> np.ndarray:
    """The affine correction of all segments, each less its step."""
    steps_m = split.steps_m[split.segment]
    offsets_m = offsets_at(split.affine, search.centres_m) + steps_m
    evidence, found_m = _evidence(search, offsets_m)
    weight = evidence**2 + 1e-9
    affine = fit_affine(search.centres_m, found_m - steps_m, weight, 1.5)
    return without_slight_deformation(affine, search.centres_m, weight)
