"""Which mosaic segment each place of a tile lies in, by a minimum cut.

A partition is a raster of two bands: the number of the SEGMENT, and AMBIGUOUS, which is 1 where
another would fit about as well.
"""

import numpy as np

from aerolign.core.detail import Detail
from aerolign.core.edges import EXPECTED_EDGE, box_of
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, cell_sums
from aerolign.edges.correlation import orientation_field
from aerolign.edges.initial import INITIAL_CELL_M, estimate_field, with_expectation
from aerolign.edges.records import PARTITION_CELL_M
from aerolign.models.fields import BANDS
from aerolign.models.global_model import MosaicSegments
from aerolign.models.view import View

_ROUNDS = 2
# In square metres of ground whose edges correlate as well as is usual in the tile:
_SEAMLINE_COST = 25.0  # for a metre of seamline
_SQUARE_PULL = 0.15  # for a square metre, toward the segment of the nearest squares
_AMBIGUITY = 0.08  # for a square metre; a place that changes segment for so little is ambiguous
# Rows down and columns right to a cell's neighbours. With fewer, slanting lines would cost more.
_NEIGHBOURS = (0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)


def estimate_mosaic_segments(
    view: View,
    edges: np.ndarray,
    box: Box,
    detail: Detail,
    max_lean: float,
    segments: MosaicSegments | None,
) -> tuple[Raster, Raster, np.ndarray]:
    """Estimate shift and lean in each mosaic segment over `box`, and draw the seamlines between.

    `segments` is None for an image that is all of one piece. Returns the initial estimate as a
    raster of the four BANDS, the partition, and the (n,) EDGE records as EXPECTED_EDGE records.
    """
    grid = Grid.covering(box, PARTITION_CELL_M)
    steps_m, numbers, away_m = _segments_near(segments, grid)
    segment, is_ambiguous = away_m.argmin(0), np.zeros(grid.shape, bool)
    gaps_m = np.linalg.norm(steps_m[:, None] - steps_m, axis=-1)
    reach_m = 0.55 * gaps_m[gaps_m > 0].min(initial=np.inf)  # so that each keeps to its own peak
    cells = grid.flat_index(edges["x"], edges["y"])

    def estimates(areas: np.ndarray) -> list[Raster]:
        return [
            estimate_field(view, edges[area.ravel()[cells]], box, detail, max_lean, step, reach_m)
            for area, step in zip(areas, steps_m, strict=True)
        ]

    remoteness = _remoteness(away_m)
    fields = estimates(remoteness < 0.5)
    if len(numbers) > 1 and len(edges):
        pull = -_SQUARE_PULL * grid.cell_m**2 * remoteness
        for _ in range(_ROUNDS):
            correlations = [_edge_correlations(view, edges, field, detail) for field in fields]
            sums = np.array([cell_sums(grid, cells, each) for each in correlations])
            usual = np.take_along_axis(sums, segment[None], 0).sum() / box_of(edges).area
            fits = pull + sums / max(usual, 1e-6)
            segment = best_segments(fits, grid.cell_m)
            fields = estimates(np.equal.outer(np.arange(len(numbers)), segment))
        for favour in np.eye(len(numbers))[..., None, None] * _AMBIGUITY * grid.cell_m**2:
            is_ambiguous |= best_segments(fits + favour, grid.cell_m) != segment
    partition = Raster(grid, np.dstack([numbers[segment], is_ambiguous]).astype(np.float32))

    coarse = Grid.covering(box, INITIAL_CELL_M)
    at = Raster(grid, segment).nearest_on(coarse)
    initial = np.array([field.values for field in fields])[at, *np.indices(coarse.shape)]
    expecting = np.zeros(len(edges), EXPECTED_EDGE)
    for n, field in enumerate(fields):
        own = segment.ravel()[cells] == n
        expecting[own] = with_expectation(edges[own], field, detail.pixel_m)
    expecting["side"] = numbers[segment].ravel()[cells]
    return Raster(coarse, initial), partition, expecting


def without_estimate(edges: np.ndarray, box: Box) -> tuple[Raster, Raster, np.ndarray]:
    """Return the results of `estimate_mosaic_segments` for one segment without shift or lean.

    They serve a physical model, which leaves neither to look for.
    """
    coarse, fine = Grid.covering(box, INITIAL_CELL_M), Grid.covering(box, PARTITION_CELL_M)
    initial = Raster(coarse, np.zeros((*coarse.shape, len(BANDS))))
    partition = Raster(fine, np.zeros((*fine.shape, 2), np.float32))
    return initial, partition, with_expectation(edges, initial, 1.0)


def best_segments(fits: np.ndarray, cell_m: float) -> np.ndarray:
    """Give each cell a segment, for the highest sum of fits less the cost of the seamlines.

    `fits` is (segments, rows, cols), in square metres of ground that correlates as usual. Returns
    (rows, cols) indices into it.
    """
    segment, best = np.zeros(fits.shape[1:], int), fits[0]
    for number, fit in enumerate(fits[1:], 1):
        won = _minimum_cut(fit - best, _SEAMLINE_COST * cell_m)
        segment, best = np.where(won, number, segment), np.where(won, fit, best)
    return segment


def _segments_near(
    segments: MosaicSegments | None, grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those that may reach the grid: their steps, numbers, and each cell's distance to them."""
    if segments is None:
        return np.zeros((1, 2)), np.zeros(1, int), np.zeros((1, *grid.shape))
    from scipy.spatial import KDTree

    (steps_m, centres_m, segment), xy_m = segments, grid.centres()
    trees = {n: KDTree(centres_m[segment == n]) for n in np.unique(segment).astype(int)}
    thinned_m = np.array([tree.query(xy_m[::10, ::10])[0] for tree in trees.values()])
    numbers = np.array(list(trees))[_remoteness(thinned_m).min((1, 2)) < 1]
    return steps_m[numbers], numbers, np.array([trees[n].query(xy_m)[0] for n in numbers])


def _remoteness(away_m: np.ndarray) -> np.ndarray:
    """From 0 to 2 for each segment and cell. One up to twice as far as the nearest is likely."""
    return np.clip((away_m + 50) / (away_m.min(0) + 50) - 2, 0, 2)


def _edge_correlations(view: View, edges: np.ndarray, field: Raster, detail: Detail) -> np.ndarray:
    """(n,) metres of each edge that correlate with the image where the field expects it."""
    moves_m = with_expectation(edges, field, detail.pixel_m)["expected"]
    orientations, seen_m = orientation_field(view, edges, moves_m, max(detail.tie_cell_m, 0.5), 0)
    cos2, sin2 = Raster(orientations.grid, blur(orientations.values, 0.7)).at(*seen_m.T).T
    return edges["weight"] * (cos2 * np.cos(2 * edges["angle"]) + sin2 * np.sin(2 * edges["angle"]))


def _minimum_cut(gain: np.ndarray, cost: float) -> np.ndarray:
    """The mask that has the most gain, less `cost` for each cell's length of its border."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    (rows, cols), source, sink = gain.shape, gain.size, gain.size + 1
    cells, units = np.arange(gain.size).reshape(gain.shape), np.rint(gain.ravel() / cost * 200)
    links = [(np.where(units > 0, source, cells.ravel()), np.where(units > 0, cells.ravel(), sink))]
    capacities = [np.abs(units)]
    for down, right in _NEIGHBOURS:
        first = cells[: rows - down, max(-right, 0) : cols - max(right, 0)].ravel()
        links += [(first, first + down * cols + right), (first + down * cols + right, first)]
        # Crofton's formula: the links that a line crosses measure its length.
        share = np.pi / (2 * len(_NEIGHBOURS) * np.hypot(down, right))
        capacities += [np.full(len(first), round(200 * share))] * 2
    ends = tuple(np.concatenate(end).astype(np.int32) for end in zip(*links, strict=True))
    graph = coo_array((np.concatenate(capacities).astype(np.int32), ends), (sink + 1,) * 2).tocsr()
    spare = graph - maximum_flow(graph, source, sink).flow
    spare.eliminate_zeros()
    reached = breadth_first_order(spare, source, return_predecessors=False)
    return np.isin(cells, reached)
