"""The wider search: every offset, rotation and scale, for when the first search finds nothing.

Each square of edges is scored at the few rotations and scales that its size resolves.
The squares' scores are then added up along finer ones, which the whole scene resolves.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from aerolign.core.edges import xy_of
from aerolign.core.grid import Raster
from aerolign.core.gridding import blur, square, window_of
from aerolign.edges.correlation import orientation_field, template_of
from aerolign.edges.search import Peak, highest_peak, squares_of
from aerolign.models.view import View
from aerolign.settings.stages import CoarseSettings

_MOST_SQUARES = 48  # the richest; each costs a quarter of a second
_LEAST_REACH_M = 200.0  # room to see what chance does, and the next street
_POOL = 2  # cells that the sum takes as one, which forgives lean and warp
_SECOND_PEAK_M = 40.0  # the first moves this far as the rotation changes


class Similarity(NamedTuple):
    """The best offset, rotation and scale of the wider search."""

    peak: Peak
    factor: complex  # rotates and scales east + i north
    affine: np.ndarray  # (2, 3), all three as one correction
    squares: int


class _Square(NamedTuple):
    centre: complex  # east + i north, so that a product rotates and scales
    places: np.ndarray  # of its edges, from the centre
    angle: np.ndarray
    weight: np.ndarray
    spectrum: np.ndarray  # of the image's orientations around it
    shown: np.ndarray  # for each pooled offset, whether its centre is on the image


def search_widely(
    view: View, edges: np.ndarray, pixel_m: float, overlap_m2: float, limits: CoarseSettings
) -> Similarity | None:
    """Search every offset, rotation and scale within `limits` for the place of the image.

    `edges` are the EDGE records of a kilometre or so, and `overlap_m2` is the ground that the image
    and the cloud share. Returns None if the edges are too few.
    """
    span_m = overlap_m2**0.5
    cell_m = max(pixel_m, float(np.clip(span_m / 300, 1.0, 2.0)))
    groups = sorted(squares_of(edges, np.clip(span_m / 3, 80, 150)), key=lambda g: -g[1].sum())
    groups = groups[:_MOST_SQUARES]
    if not groups:
        return None
    middle_m = np.mean([np.average(xy_of(edges[own]), 0, weight) for own, weight in groups], 0)
    radius_m = max(np.hypot(*(xy_of(edges[own]) - middle_m).T).max() for own, _ in groups)
    widest = np.array([np.radians(limits.max_turn_deg), limits.max_scale_change])
    pool_m = _POOL * cell_m
    reach = int(np.ceil((1.05 * max(limits.wide_offset_m, _LEAST_REACH_M) + 5) / pool_m))
    margin = int(np.ceil(1.1 * radius_m * np.hypot(*widest) / pool_m)) + 1
    orientations, seen_m = orientation_field(view, edges, 0.0, cell_m, (reach + margin) * pool_m)
    reach = min(reach, int(max(_last_overlap_m(orientations, seen_m), _LEAST_REACH_M) / pool_m))
    squares = _squares(orientations, edges, seen_m, groups, reach + margin)
    middle = complex(np.mean([each.centre for each in squares]))
    best, similarity, trials = _best_of_all(squares, middle, cell_m, widest, reach)

    peak = highest_peak(best, pool_m, _SECOND_PEAK_M)._replace(trials=trials)
    found = similarity.flat[best.argmax()]
    linear = np.array([[found.real, -found.imag], [found.imag, found.real]]) - np.eye(2)
    affine = np.column_stack([linear, peak.offset_m - linear @ (middle.real, middle.imag)])
    return Similarity(peak, found, affine, len(squares))


def _last_overlap_m(orientations: Raster, seen_m: np.ndarray) -> float:
    """The offset along an axis beyond which no edge lies on the image."""
    shown_m = orientations.grid.xy(*np.nonzero(orientations.values[..., 0]))
    if not len(shown_m):
        return 0.0
    return float(np.max([shown_m.max(0) - seen_m.min(0), seen_m.max(0) - shown_m.min(0)]))


def _squares(
    orientations: Raster,
    edges: np.ndarray,
    seen_m: np.ndarray,
    groups: list[tuple[np.ndarray, np.ndarray]],
    beyond: int,
) -> list[_Square]:
    """Each is centred on a cell, and its spectrum's origin is that cell at the first offset."""
    grid, reach = orientations.grid, beyond * _POOL
    shown = blur((orientations.values != 0).any(-1), 10.0) > 0.5
    # Broad swells show only a town's main direction.
    values = (orientations.values - blur(orientations.values, 4.0)).view(np.complex64)[..., 0]
    squares = []
    for own, weight in groups:
        row, col = grid.cell_of(*np.average(seen_m[own], 0, weight))
        centre = complex(*grid.xy(row, col))
        places = seen_m[own] @ (1, 1j) - centre
        border = int(1.2 * np.abs(places).max() / grid.cell_m) + 2
        side = fft.next_fast_len(2 * (reach + border) + _POOL)
        window = window_of(values, row - reach - border, col - reach - border, side, side)
        spectrum = fft.fft2(np.roll(window, (-border, -border), (0, 1)))
        on_image = window_of(shown, row - reach, col - reach, 2 * reach + 1, 2 * reach + 1)
        pooled = on_image[::_POOL, ::_POOL]
        squares.append(_Square(centre, places, edges["angle"][own], weight, spectrum, pooled))
    return squares


def _best_of_all(
    squares: list[_Square], middle: complex, cell_m: float, widest: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """For each offset, the best strength and its rotation and scale. Also the number of trials."""
    arms = np.array([each.centre for each in squares]) - middle
    within_m = np.median([np.sqrt(np.mean(np.abs(each.places) ** 2)) for each in squares])
    coarse_step = 1.4 * cell_m / within_m
    fine_step = min(1.5 * _POOL * cell_m / max(np.sqrt(np.mean(np.abs(arms) ** 2)), 1), coarse_step)
    side, trials = 2 * reach + 1, 0
    best, similarity = np.zeros((side, side), np.float32), np.ones((side, side), complex)
    first = len(squares[0].shown) // 2 - reach

    def summed(scores: list[np.ndarray], tried: complex) -> np.ndarray:
        total = np.zeros((side, side), np.float32)
        for score, move in zip(scores, (tried - 1) * arms / (_POOL * cell_m), strict=True):
            row, col = first - round(move.imag), first + round(move.real)
            total += window_of(score, row, col, side, side)  # zero beyond what was scored
        return total

    for rough, half in _similarities(1, widest, coarse_step):
        scores = [_pooled_score(each, rough, cell_m) for each in squares]
        count = summed([each.shown for each in squares], rough)
        # A few squares on the image's rim must not outweigh many.
        scatter = np.sqrt(np.maximum(count, max(0.4 * count.max(), 1)))
        for tried, _ in _similarities(rough, half, fine_step):
            strength = summed(scores, tried) / scatter
            similarity[strength > best] = tried
            best = np.maximum(best, strength)
            trials += int(np.count_nonzero(count))
    return best, similarity, max(trials, 2)


def _similarities(
    around: complex, half: np.ndarray, step: float
) -> Iterator[tuple[complex, np.ndarray]]:
    """The centres and half sizes of equal parts of a range of rotations and of log scales."""
    counts = 2 * np.ceil(half / step - 0.5).astype(int) + 1
    for index in product(*map(range, counts)):
        rotation, log_scale = half * ((2 * np.array(index) + 1) / counts - 1)
        yield around * np.exp(log_scale + 1j * rotation), half / counts


def _pooled_score(each: _Square, similarity: complex, cell_m: float) -> np.ndarray:
    """In standard deviations over the offsets; zero off the image."""
    if each.shown.mean() < 0.002:
        return np.zeros(each.shown.shape, np.float32)
    places = each.places * similarity / cell_m
    angle = each.angle + np.angle(similarity)
    template, corner = template_of(-places.imag, places.real, angle, each.weight)
    side = len(each.spectrum)
    padded = fft.fft(template.view(np.complex64)[..., 0], side, 1)
    score = fft.ifft2(each.spectrum * fft.fft(padded, side, 0).conj()).real
    size = len(each.shown) * _POOL
    score = np.roll(score, (-corner[0], -corner[1]), (0, 1))[:size, :size]
    pooled = blur(cv2.dilate(score, square(1)), 0.8)[::_POOL, ::_POOL]
    live = pooled[each.shown]
    return np.where(each.shown, (pooled - live.mean()) / (live.std() + 1e-9), 0)
