"""Pairs of LiDAR buildings and image segments (Nguyen et al. 2020, III-A3)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aerolign.core.outlines import Outline
from aerolign.nguyen2020.gtm import graph_transformation_matching, ransac, residual_test
from aerolign.nguyen2020.guide import (
    HoughAccumulator,
    Shapes,
    best_lean,
    close_likeness,
    likeness,
    log_odds,
    pairs_within,
    shapes_agree,
)
from aerolign.settings.stages import MatchingSettings

TILE_BUILDINGS = 500  # enough for a vote of its own, and near enough to share an offset
TILE_PAIRS = 250  # GTM's cost grows faster than the square of this
LEAST_SCATTER_M = 1.5  # of true pairs' offsets: lean, eaves and segmentation
PAIRING_SCATTERS = 4  # beyond this, a true pair is rarer than a neighbour's segment
DRIFT_M = 15.0  # how far a tile's offset may be from the scene's
TRUSTED_PEAK_RATIO = 2.0  # over the second peak; chance seldom comes near
LEAST_LIKENESS = 0.05  # about 2.5 deviations of area or direction
LEAST_VOTE = 1e-3  # most pairs in reach are unlike, and would only take memory
LARGEST_PAIRS = 20  # with more, two would share an offset by chance


class Matching(NamedTuple):
    """All initial one-to-one pairs, and what became of them. Offsets are image minus LiDAR."""

    guide_m: np.ndarray  # (2,)
    guide_peak_ratio: float
    lidar_index: np.ndarray  # (n,)
    image_index: np.ndarray  # (n,)
    reason: list[str]  # "" if kept, else "gtm", "ransac", "area", "direction" or "residual"
    offset_m: np.ndarray | None  # (2,), robust mean of the kept pairs

    @property
    def kept(self) -> np.ndarray:
        """(n,) mask."""
        return np.array([not reason for reason in self.reason], bool)


class _Votes(NamedTuple):
    """Pairs of like shape, wherever they lie within reach."""

    offsets_m: np.ndarray  # (n, 2)
    heights_m: np.ndarray
    weights: np.ndarray

    def ballot(self, about_m: np.ndarray, reach_m: float, scatter_m: float) -> HoughAccumulator:
        near = np.hypot(*(self.offsets_m - about_m).T) <= reach_m
        ballot = HoughAccumulator(reach_m, scatter_m)
        ballot.add(self.offsets_m[near] - about_m, self.weights[near])
        return ballot

    def leaning_m(self, guide_m: np.ndarray, heights_m: np.ndarray, scatter_m: float) -> np.ndarray:
        """(n, 2): how far from the guide the image shows roofs of these heights."""
        near = np.hypot(*(self.offsets_m - guide_m).T) < 2 * scatter_m
        if not near.any():
            return np.zeros((len(heights_m), 2))
        usual_m = np.average(self.heights_m[near], weights=self.weights[near])
        from_guide = self.offsets_m - guide_m, self.heights_m - usual_m
        shift_m, lean = best_lean(*from_guide, self.weights, scatter_m)
        return shift_m + (heights_m - usual_m)[:, None] * lean


def match_buildings(
    lidar: list[Outline],
    image: list[Outline],
    settings: MatchingSettings,
    max_offset_m: float,
    resolution_m: float,
) -> Matching:
    """Pair buildings along a guiding translation, then reject the wrong pairs tile by tile.

    `resolution_m` is the coarser of the two cells from which the outlines were drawn.
    """
    buildings, segments = Shapes.of(lidar), Shapes.of(image)
    scatter_m = max(LEAST_SCATTER_M, 1.5 * resolution_m)
    # The margin keeps the whole peak of an offset at the limit.
    tree, reach_m = KDTree(segments.centre_m), max_offset_m + 2 * scatter_m
    tiles = _tiles(buildings.centre_m, TILE_BUILDINGS)
    alike = partial(close_likeness if settings.weigh_votes else likeness, resolution_m=resolution_m)

    def candidates(group: np.ndarray) -> _Votes:
        i, j = pairs_within(tree, buildings.centre_m[group], reach_m)
        a, b = buildings.at(group[i]), segments.at(j)
        votes = alike(a, b)
        if settings.weigh_votes:
            votes = log_odds(i, votes, reach_m, scatter_m)
        counts = votes > LEAST_VOTE
        return _Votes((b.centre_m - a.centre_m)[counts], a.height_m[counts], votes[counts])

    by_tile = list(map(candidates, tiles))
    votes = _Votes(*map(np.concatenate, zip(*by_tile, strict=True)))
    ballot = votes.ballot(np.zeros(2), reach_m, scatter_m)
    if settings.guide == "vote":
        guide_m = ballot.peak()
    else:
        guide_m = _shift_of_largest(buildings, segments, reach_m, settings, resolution_m)

    expected_m, leaning_m = buildings.centre_m + guide_m, np.zeros_like(buildings.centre_m)
    for tile, own in zip(tiles, by_tile, strict=True):
        drift_m = np.zeros(2)
        if settings.guide == "vote" and len(tiles) > 1:
            local = own.ballot(guide_m, DRIFT_M + 2 * scatter_m, scatter_m)
            if local.peak_ratio(peak_m := local.peak()) >= TRUSTED_PEAK_RATIO:
                drift_m = peak_m
        if settings.lean:
            leaning_m[tile] = own.leaning_m(guide_m + drift_m, buildings.height_m[tile], scatter_m)
        expected_m[tile] += drift_m + leaning_m[tile]

    expected = buildings._replace(centre_m=expected_m)
    i, j = _pair(expected, segments, alike, scatter_m)
    a, b = buildings.at(i), segments.at(j)
    leant = a._replace(centre_m=a.centre_m + leaning_m[i])
    reason = _judge(leant, b, settings, scatter_m, resolution_m)
    offset_m = _robust_mean((b.centre_m - a.centre_m)[reason == ""])
    return Matching(guide_m, ballot.peak_ratio(guide_m), i, j, reason.tolist(), offset_m)


def _shift_of_largest(
    buildings: Shapes,
    segments: Shapes,
    reach_m: float,
    settings: MatchingSettings,
    resolution_m: float,
) -> np.ndarray:
    """The offset from the largest building to a segment of its area and direction.

    The two sides' very largest seldom correspond, so this takes the largest building that has
    such a segment in reach and, if possible, one of the next largest with the same offset.
    """
    largest = buildings.at(np.argsort(-buildings.area_m2, kind="stable")[:TILE_BUILDINGS])
    i, j = pairs_within(KDTree(segments.centre_m), largest.centre_m, reach_m)
    a, b = largest.at(i), segments.at(j)
    agreeing = np.logical_and(*shapes_agree(a, b, settings, resolution_m))
    i, offsets_m = i[agreeing][:LARGEST_PAIRS], (b.centre_m - a.centre_m)[agreeing][:LARGEST_PAIRS]
    if not len(i):
        return np.zeros(2)
    same = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1) <= LEAST_SCATTER_M
    return offsets_m[(same & (i[:, None] != i)).any(1).argmax()]


def _pair(
    buildings: Shapes,
    segments: Shapes,
    likeness_of: Callable[[Shapes, Shapes], np.ndarray],
    scatter_m: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the buildings and segments that are each other's nearest of a like shape."""
    i, j = pairs_within(KDTree(segments.centre_m), buildings.centre_m, PAIRING_SCATTERS * scatter_m)
    a, b = buildings.at(i), segments.at(j)
    alike = likeness_of(a, b)
    merit = alike * np.exp(-((b.centre_m - a.centre_m) ** 2).sum(1) / (8 * scatter_m**2))
    order = np.argsort(-merit, kind="stable")
    order = order[alike[order] >= LEAST_LIKENESS]
    i, j = i[order], j[order]
    mutual = np.intersect1d(np.unique(i, return_index=True)[1], np.unique(j, return_index=True)[1])
    mutual = mutual[np.argsort(i[mutual])]
    return i[mutual], j[mutual]


def _judge(
    lidar: Shapes, image: Shapes, settings: MatchingSettings, scatter_m: float, resolution_m: float
) -> np.ndarray:
    """(n,) names of the first test that each pair fails."""
    reason = np.full(len(lidar.area_m2), "", object)
    same_area, same_direction = shapes_agree(lidar, image, settings, resolution_m)
    for tile in _tiles(lidar.centre_m, TILE_PAIRS):
        centres_m = lidar.centre_m[tile], image.centre_m[tile]
        if settings.filter == "gtm":
            consistent = graph_transformation_matching(*centres_m, settings.neighbours)
        else:
            consistent = ransac(*centres_m, scatter_m)
        if settings.scale_tolerances and consistent.any():
            # On regular lots, a metre of noise reorders the neighbours of a right pair.
            offsets_m = centres_m[1] - centres_m[0]
            residuals_m = np.hypot(*(offsets_m - np.median(offsets_m[consistent], axis=0)).T)
            consistent |= residuals_m < scatter_m
        failures = [~consistent, ~same_area[tile], ~same_direction[tile]]
        reason[tile] = np.select(failures, [settings.filter, "area", "direction"], "")
        if settings.scale_tolerances:
            left = tile[reason[tile] == ""]
            typical = residual_test(lidar.centre_m[left], image.centre_m[left], resolution_m)
            reason[left[~typical]] = "residual"
    return reason


def _tiles(xy_m: np.ndarray, most: int) -> list[np.ndarray]:
    """Indices of compact groups of (n, 2) points, halved until each has at most `most`."""
    if len(xy_m) <= most:
        return [np.arange(len(xy_m))]
    order = np.argsort(xy_m[:, np.ptp(xy_m, axis=0).argmax()], kind="stable")
    return [half[tile] for half in np.array_split(order, 2) for tile in _tiles(xy_m[half], most)]


def _robust_mean(offsets_m: np.ndarray) -> np.ndarray | None:
    if not len(offsets_m):
        return None
    residuals_m = np.hypot(*(offsets_m - np.median(offsets_m, axis=0)).T)
    return offsets_m[residuals_m <= 2 * np.median(residuals_m)].mean(0)
