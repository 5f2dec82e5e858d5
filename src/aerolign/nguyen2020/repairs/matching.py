"""The published matching, with the repairs under `matching`, for a scene of any size."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aerolign.core.outlines import Outline
from aerolign.edges.search import Peak
from aerolign.nguyen2020 import gtm, matching
from aerolign.nguyen2020.matching import LEAST_SCATTER_M, Shapes, likeness, pairs_within
from aerolign.nguyen2020.repairs.guide import HoughAccumulator, best_lean, close_likeness, log_odds
from aerolign.settings.stages import MatchingSettings

TILE_BUILDINGS = 500  # enough for a vote of its own, and near enough to share an offset
TILE_PAIRS = 250  # GTM's cost grows faster than the square of this
DRIFT_M = 15.0  # how far a tile's offset may be from the scene's
ROTATIONS_RAD = np.radians(np.linspace(-1.5, 1.5, 13))  # a step moves a roof 500 m away by 2 m
LEAST_VOTE = 1e-3  # most pairs in reach are unlike, and would only take memory


class Matching(NamedTuple):
    """All initial one-to-one pairs, and what became of them. Offsets are image minus LiDAR."""

    vote: Peak  # for the guiding translation, which is its offset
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
    arms_m: np.ndarray  # (n, 2) of the building, from the middle of them all

    def without(self, rotation_rad: float) -> "_Votes":
        return self._replace(offsets_m=self.offsets_m - _moves_m(self.arms_m, rotation_rad))

    def accumulate(self, about_m: np.ndarray, reach_m: float, scatter_m: float) -> HoughAccumulator:
        near = np.hypot(*(self.offsets_m - about_m).T) <= reach_m
        accumulator = HoughAccumulator(reach_m, scatter_m)
        accumulator.add(self.offsets_m[near] - about_m, self.weights[near])
        return accumulator

    def leaning_m(self, guide_m: np.ndarray, heights_m: np.ndarray, scatter_m: float) -> np.ndarray:
        """(n, 2): how far from the guide the image shows roofs of these heights."""
        near = np.hypot(*(self.offsets_m - guide_m).T) < 2 * scatter_m
        if not near.any():
            return np.zeros((len(heights_m), 2))
        usual_m = np.average(self.heights_m[near], weights=self.weights[near])
        offsets_m, above_m = self.offsets_m - guide_m, self.heights_m - usual_m
        shift_m, lean = best_lean(offsets_m, above_m, self.weights, scatter_m)
        return shift_m + (heights_m - usual_m)[:, None] * lean


def match_buildings(
    lidar: list[Outline],
    image: list[Outline],
    settings: MatchingSettings,
    max_offset_m: float,
    resolution_m: float,
    is_significant: Callable[[Peak], bool],
) -> Matching:
    """Pair buildings along a guiding translation, then reject the wrong pairs tile by tile.

    `resolution_m` is the coarser of the two cells from which the outlines were drawn. If no
    translation `is_significant`, the vote is taken again with slight rotations.
    """
    buildings, segments = Shapes.of(lidar), Shapes.of(image)
    scatter_m = max(LEAST_SCATTER_M, 1.5 * resolution_m)
    # The margin keeps the whole peak of an offset at the limit.
    tree, reach_m = KDTree(segments.centre_m), max_offset_m + 2 * scatter_m
    tiles = _tiles(buildings.centre_m, TILE_BUILDINGS)
    alike = partial(close_likeness if settings.weigh_votes else likeness, resolution_m=resolution_m)
    arms_m = buildings.centre_m - buildings.centre_m.sum(0) / max(len(lidar), 1)

    def candidates(group: np.ndarray) -> _Votes:
        i, j = pairs_within(tree, buildings.centre_m[group], reach_m)
        a, b = buildings.at(group[i]), segments.at(j)
        votes = alike(a, b)
        if settings.weigh_votes:
            votes = log_odds(i, votes, reach_m, scatter_m)
        counts = votes > LEAST_VOTE
        columns = b.centre_m - a.centre_m, a.height_m, votes, arms_m[group[i]]
        return _Votes(*(column[counts] for column in columns))

    by_tile = list(map(candidates, tiles))
    votes = _Votes(*map(np.concatenate, zip(*by_tile, strict=True)))
    accumulator, rotation_rad = votes.accumulate(np.zeros(2), reach_m, scatter_m), 0.0
    if settings.guide != "vote":
        agree = partial(_agree, settings=settings, resolution_m=resolution_m)
        vote = accumulator.peak_at(matching.shift_of_largest(buildings, segments, reach_m, agree))
    elif not is_significant(vote := accumulator.peak_at(accumulator.peak())):
        rotated, angle_rad = _best_rotation(votes, reach_m, scatter_m)
        if is_significant(rotated):
            vote, rotation_rad = rotated, angle_rad

    guide_m, leaning_m = vote.offset_m, _moves_m(arms_m, rotation_rad)
    expected_m = buildings.centre_m + guide_m
    for tile, own in zip(tiles, by_tile, strict=True):
        own, drift_m = own.without(rotation_rad), np.zeros(2)
        if settings.guide == "vote" and len(tiles) > 1:
            local = own.accumulate(guide_m, DRIFT_M + 2 * scatter_m, scatter_m)
            if is_significant(local.peak_at(peak_m := local.peak())):
                drift_m = peak_m
        if settings.lean:
            leaning_m[tile] += own.leaning_m(guide_m + drift_m, buildings.height_m[tile], scatter_m)
        expected_m[tile] += drift_m + leaning_m[tile]

    expected = buildings._replace(centre_m=expected_m)
    i, j = matching.pair_nearest(expected, segments, alike, scatter_m)
    a, b = buildings.at(i), segments.at(j)
    leant = a._replace(centre_m=a.centre_m + leaning_m[i])
    reason = _judge(leant, b, settings, scatter_m, resolution_m)
    offset_m = _robust_mean((b.centre_m - a.centre_m)[reason == ""])
    return Matching(vote, i, j, reason.tolist(), offset_m)


def _best_rotation(votes: _Votes, reach_m: float, scatter_m: float) -> tuple[Peak, float]:
    tried = [votes.without(r).accumulate(np.zeros(2), reach_m, scatter_m) for r in ROTATIONS_RAD]
    best = int(np.argmax([each.support().max() for each in tried]))
    chosen = tried.pop(best)
    return chosen.peak_at(chosen.peak(), tried), float(ROTATIONS_RAD[best])


def _moves_m(arms_m: np.ndarray, rotation_rad: float) -> np.ndarray:
    return arms_m[:, ::-1] * (-rotation_rad, rotation_rad)


def _agree(
    lidar: Shapes, image: Shapes, settings: MatchingSettings, resolution_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """`shapes_agree`, whose tolerances `scale_tolerances` widens by a cell on each side of a roof.

    It also accepts a right angle, since a cell can swap the sides of a nearly square roof.
    """
    area, direction_deg = settings.area_tolerance, settings.direction_tolerance_deg
    if not settings.scale_tolerances:
        return matching.shapes_agree(lidar, image, area, direction_deg)
    blur = resolution_m / np.sqrt(lidar.area_m2)
    widened = area + 2 * blur, direction_deg + np.degrees(blur)
    return matching.shapes_agree(lidar, image, *widened, period_deg=90)


def _judge(
    lidar: Shapes, image: Shapes, settings: MatchingSettings, scatter_m: float, resolution_m: float
) -> np.ndarray:
    """(n,) names of the first test that each pair fails."""
    reason = np.full(len(lidar.area_m2), "", object)
    same_area, same_direction = _agree(lidar, image, settings, resolution_m)
    for tile in _tiles(lidar.centre_m, TILE_PAIRS):
        lidar_m, image_m = lidar.centre_m[tile], image.centre_m[tile]
        consistent = np.ones(len(tile), bool)
        if settings.filter == "ransac":
            consistent = gtm.ransac(lidar_m, image_m, scatter_m)
        elif len(tile) >= gtm.LEAST_PAIRS:
            consistent = gtm.graph_transformation_matching(
                lidar_m, image_m, neighbours=settings.neighbours
            )
        if settings.scale_tolerances and consistent.any():
            # On regular lots, a metre of noise reorders the neighbours of a right pair.
            offsets_m = image_m - lidar_m
            residuals_m = np.hypot(*(offsets_m - np.median(offsets_m[consistent], axis=0)).T)
            consistent |= residuals_m < scatter_m
        failures = [~consistent, ~same_area[tile], ~same_direction[tile]]
        reason[tile] = np.select(failures, [settings.filter, "area", "direction"], "")
        if settings.scale_tolerances:
            left = tile[reason[tile] == ""]
            typical = _residual_test(lidar.centre_m[left], image.centre_m[left], resolution_m)
            reason[left[~typical]] = "residual"
    return reason


def _residual_test(lidar_m: np.ndarray, image_m: np.ndarray, tolerance_m: float) -> np.ndarray:
    """Keep offsets like those of the pairs around, which a neighbour graph cannot judge."""
    if len(lidar_m) < 3:
        return np.ones(len(lidar_m), bool)
    offsets_m = image_m - lidar_m
    around = KDTree(lidar_m).query(lidar_m, min(len(lidar_m), 25))[1]
    residuals_m = np.hypot(*(offsets_m - np.median(offsets_m[around], axis=1)).T)
    # Of normal errors in the plane, 94 % are within twice the median.
    return residuals_m <= max(2 * np.median(residuals_m), tolerance_m)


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
