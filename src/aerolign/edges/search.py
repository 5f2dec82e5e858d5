"""The whole-scene search: where the LiDAR's edges meet the image's, square by square."""

from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aerolign.core.edges import MARK, box_of, xy_of
from aerolign.core.gridding import blur, groups_of, square
from aerolign.core.robust import robust_sigma
from aerolign.edges.correlation import offsets_m, orientation_correlation, orientation_field, peaks
from aerolign.models.view import View

SQUARE_M = 150.0  # a few street blocks, over which a slight rotation is nearly one offset
CANDIDATES = 60  # peaks kept of a square, whose best is often false
_LEAST_EDGE_M = 30.0  # about one house's outline
_LEAN_HEIGHT_M = 8.0  # a roof this high counts half, since lean moves it
_SECOND_PEAK_M = 15.0  # lean and warp smear the first peak this wide


class Search(NamedTuple):
    """The scores of a search, in standard deviations of a square's scores over all offsets."""

    cell_m: float
    total: np.ndarray  # (side, side), the sum over the squares
    centres_m: np.ndarray  # (n, 2)
    candidates: np.ndarray  # (n, CANDIDATES, 3): the east, north and score of a square's peaks

    @property
    def peak_offsets_m(self) -> np.ndarray:
        """(n, CANDIDATES, 2) east and north of each square's peaks, the highest first."""
        return self.candidates[..., :2]

    @property
    def peak_scores(self) -> np.ndarray:
        """(n, CANDIDATES) scores of those peaks; zero where a square has no more."""
        return self.candidates[..., 2]


class Peak(NamedTuple):
    """The best score of any search, in standard deviations of chance."""

    strength: float
    second_peak: float  # the best of those that say something else
    trials: int  # the number of scores
    offset_m: np.ndarray = np.zeros(2)


def search_tile(
    view: View, edges: np.ndarray, pixel_m: float, overlap_m2: float, max_offset_m: float
) -> Search:
    """Score every offset of one tile's EDGE records up to `max_offset_m`, square by square.

    `overlap_m2` is the ground that the image and the cloud share in the whole scene. With the
    image's `pixel_m` it sets the cells, so that all tiles' scores can be added.
    """
    # A small scene has few edges, so it is looked at more closely and in smaller squares.
    span_m = overlap_m2**0.5
    cell_m = max(pixel_m, float(np.clip(span_m / 300, 0.35, 1.0)), max_offset_m / 300)
    square_m = min(span_m / 4, SQUARE_M) if span_m > 180 else SQUARE_M
    reach = round((1.1 * max(max_offset_m, 40) + 5) / cell_m)  # room to see what chance does
    steps_m = offsets_m(reach, cell_m)
    total = np.zeros(steps_m.shape[:2], np.float32)
    centres_m, candidates = [], []
    if len(edges):
        orientations, seen_m = orientation_field(view, edges, 0.0, cell_m, reach * cell_m)
        for members, share in squares_of(edges, square_m):
            angle = edges["angle"][members]
            score = orientation_correlation(orientations, seen_m[members], angle, share, reach)
            if (score := _standardised(score, share)).any():
                total += blur(cv2.dilate(score, square(1)), 1.0)  # forgives lean and warp
                centres_m.append(share @ xy_of(edges[members]) / share.sum())
                candidates.append(_candidates(score, steps_m))
    shape = (-1, CANDIDATES, 3)
    return Search(cell_m, total, np.reshape(centres_m, (-1, 2)), np.reshape(candidates, shape))


def squares_of(edges: np.ndarray, square_m: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group EDGE records into squares, and return the indices and weights of each with enough."""
    if not len(edges):
        return []
    tall = np.where(edges["kind"] == MARK, 0, edges["height"] / _LEAN_HEIGHT_M)
    weight = edges["weight"] / (1 + tall**2)
    groups = groups_of(box_of(edges).shares(xy_of(edges), square_m))
    return [(own, weight[own]) for own in groups if weight[own].sum() >= _LEAST_EDGE_M]


def combined(tiles: list[Search]) -> Search:
    """Join the searches of one or more tiles into that of the whole scene."""
    cells_m, totals, centres_m, candidates = zip(*tiles, strict=True)
    return Search(
        cells_m[0], reduce(np.add, totals), np.concatenate(centres_m), np.concatenate(candidates)
    )


def best_offset(search: Search) -> Peak:
    """Find the highest peak of a search's total, after taking out its broad swells."""
    total = search.total - blur(search.total, 12.0)
    live = total[search.total > 0.2 * search.total.mean()]
    if not len(live):
        return Peak(0.0, 0.0, total.size)
    return highest_peak(total / (robust_sigma(live) + 1e-9), search.cell_m, _SECOND_PEAK_M)


def highest_peak(scores: np.ndarray, cell_m: float, apart_m: float) -> Peak:
    """Find the maximum of (side, side) scores, and the highest score over `apart_m` from it."""
    steps_m = offsets_m(len(scores) // 2, cell_m)
    offset_m = steps_m.reshape(-1, 2)[scores.argmax()]
    elsewhere = np.linalg.norm(steps_m - offset_m, axis=-1) > apart_m
    return Peak(float(scores.max()), float(scores[elsewhere].max()), scores.size, offset_m)


def _standardised(score: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Zero where the square is off the image. Broad swells show only a town's main direction."""
    live = np.abs(score) > 1e-3
    if live.mean() < 0.02:
        return np.zeros_like(score)
    score = score - blur(score, 5.0)
    return score / max(score[live].std(), 0.05 * np.sqrt(weight @ weight))


def _candidates(score: np.ndarray, steps_m: np.ndarray) -> np.ndarray:
    row, col = np.nonzero((score == cv2.dilate(score, square(2))) & (score > 0))
    best = np.argsort(-score[row, col], kind="stable")[:CANDIDATES]
    row, col = row[best], col[best]
    around = sliding_window_view(np.pad(score, 1, "edge"), (3, 3))[row, col]
    within_m = peaks(around) * (steps_m[0, 1, 0] - steps_m[0, 0, 0])
    found = np.column_stack([steps_m[row, col] + within_m, score[row, col]])
    return np.pad(found, ((0, CANDIDATES - len(found)), (0, 0)))
