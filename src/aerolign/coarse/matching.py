"""Pairs of LiDAR buildings and image segments (Nguyen et al. 2020, III-A3)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aerolign.coarse.gtm import graph_transformation_matching, ransac, residual_test
from aerolign.coarse.guide import Ballot, Finder, Shapes, agreement, likeness
from aerolign.geometry.outlines import Outline

if TYPE_CHECKING:
    from aerolign.settings.stages import MatchingSettings

TILE_BUILDINGS = 500
TILE_PAIRS = 250
LEAST_SPREAD_M = 1.5  # of true pairs' offsets: lean, eaves and segmentation
PAIRING_SPREADS = 4
DRIFT_M = 15.0  # how far a tile's offset may be from the scene's
TRUSTED_STRENGTH = 2.0
LEAST_LIKENESS = 0.05
WITNESSES = 20


class Matching(NamedTuple):
    """All initial one-to-one pairs, and what became of them. Offsets are image minus LiDAR."""

    guide_m: np.ndarray  # (2,)
    guide_strength: float  # its votes over its best rival's; chance seldom nears TRUSTED_STRENGTH
    lidar_index: np.ndarray  # (n,)
    image_index: np.ndarray  # (n,)
    reason: list[str]  # "" if kept, else "gtm", "ransac", "area", "direction" or "residual"
    offset_m: np.ndarray | None  # (2,), robust mean of the kept pairs

    @property
    def kept(self) -> np.ndarray:
        """(n,) mask."""
        return np.array([not reason for reason in self.reason], bool)


def match_buildings(
    lidar: list[Outline],
    image: list[Outline],
    settings: "MatchingSettings",
    max_offset_m: float,
    resolution_m: float,
) -> Matching:
    """Pair buildings along a guiding translation, then reject the wrong pairs tile by tile.

    `resolution_m` is the coarser of the two cells from which the outlines were drawn.
    """
    buildings, segments = Shapes.of(lidar), Shapes.of(image)
    spread_m = max(LEAST_SPREAD_M, 1.5 * resolution_m)
    # The margin keeps the whole peak of an offset at the limit.
    within_reach = Finder(segments.centre_m, max_offset_m + 2 * spread_m)
    tiles = _tiles(buildings.centre_m, TILE_BUILDINGS)

    def vote(groups: list[np.ndarray], finder: Finder, about_m: np.ndarray) -> Ballot:
        ballot = Ballot(finder.radius_m, spread_m)
        for group in groups:
            i, j = finder.near(buildings.centre_m[group] + about_m)
            a, b = buildings.at(group[i]), segments.at(j)
            ballot.add(b.centre_m - a.centre_m - about_m, likeness(a, b, resolution_m))
        return ballot

    ballot = vote(tiles, within_reach, np.zeros(2))
    if settings.guide == "vote":
        guide_m = ballot.peak()
    else:
        guide_m = _shift_of_largest(buildings, segments, within_reach, settings, resolution_m)

    expected_m = buildings.centre_m + guide_m
    if settings.guide == "vote" and len(tiles) > 1:
        within_drift = Finder(segments.centre_m, DRIFT_M + 2 * spread_m)
        for tile in tiles:
            local = vote([tile], within_drift, guide_m)
            if local.strength(drift_m := local.peak()) >= TRUSTED_STRENGTH:
                expected_m[tile] += drift_m

    i, j = _pair(buildings._replace(centre_m=expected_m), segments, spread_m, resolution_m)
    a, b = buildings.at(i), segments.at(j)
    reason = _judge(a, b, settings, spread_m, resolution_m)
    offset_m = _robust_mean((b.centre_m - a.centre_m)[reason == ""])
    return Matching(guide_m, ballot.strength(guide_m), i, j, reason.tolist(), offset_m)


def _shift_of_largest(
    buildings: Shapes,
    segments: Shapes,
    within_reach: Finder,
    settings: "MatchingSettings",
    resolution_m: float,
) -> np.ndarray:
    """The offset from the largest building to a segment of its area and direction.

    The two sides' very largest seldom correspond, so this takes the largest building that has
    such a segment in reach and, where there is one, a witness among the next largest.
    """
    largest = buildings.at(np.argsort(-buildings.area_m2, kind="stable")[:TILE_BUILDINGS])
    i, j = within_reach.near(largest.centre_m)
    a, b = largest.at(i), segments.at(j)
    agreeing = np.logical_and(*agreement(a, b, settings, resolution_m))
    i, offsets_m = i[agreeing][:WITNESSES], (b.centre_m - a.centre_m)[agreeing][:WITNESSES]
    if not len(i):
        return np.zeros(2)
    same = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1) <= LEAST_SPREAD_M
    return offsets_m[(same & (i[:, None] != i)).any(1).argmax()]


def _pair(
    buildings: Shapes, segments: Shapes, spread_m: float, resolution_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the buildings and segments that are each other's nearest of a like shape."""
    i, j = Finder(segments.centre_m, PAIRING_SPREADS * spread_m).near(buildings.centre_m)
    a, b = buildings.at(i), segments.at(j)
    alike = likeness(a, b, resolution_m)
    merit = alike * np.exp(-((b.centre_m - a.centre_m) ** 2).sum(1) / (8 * spread_m**2))
    order = np.argsort(-merit, kind="stable")
    order = order[alike[order] >= LEAST_LIKENESS]
    i, j = i[order], j[order]
    mutual = np.intersect1d(np.unique(i, return_index=True)[1], np.unique(j, return_index=True)[1])
    mutual = mutual[np.argsort(i[mutual])]
    return i[mutual], j[mutual]


def _judge(
    lidar: Shapes, image: Shapes, settings: "MatchingSettings", spread_m: float, resolution_m: float
) -> np.ndarray:
    """(n,) names of the first test that each pair fails."""
    reason = np.full(len(lidar.area_m2), "", object)
    same_area, same_direction = agreement(lidar, image, settings, resolution_m)
    for tile in _tiles(lidar.centre_m, TILE_PAIRS):
        centres_m = lidar.centre_m[tile], image.centre_m[tile]
        if settings.filter == "gtm":
            consistent = graph_transformation_matching(*centres_m, settings.neighbours)
        else:
            consistent = ransac(*centres_m, spread_m)
        if settings.scale_tolerances and consistent.any():
            # On regular lots, a metre of noise reorders the neighbours of a right pair.
            offsets_m = centres_m[1] - centres_m[0]
            misses_m = np.hypot(*(offsets_m - np.median(offsets_m[consistent], axis=0)).T)
            consistent |= misses_m < spread_m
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
    misses_m = np.hypot(*(offsets_m - np.median(offsets_m, axis=0)).T)
    return offsets_m[misses_m <= 2 * np.median(misses_m)].mean(0)
