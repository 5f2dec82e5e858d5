"""Which side of a mosaic's breaks each place of a tile lies on, by a minimum cut.

A partition is a raster of two bands: the side, and 1 where another would fit about as well.
"""

import numpy as np

from aerolign.core.detail import Detail
from aerolign.core.edges import EXPECTED_EDGE
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, cell_sums
from aerolign.edges.correlation import look
from aerolign.edges.initial import INITIAL_CELL_M, estimate_field, with_expectation
from aerolign.edges.records import PARTITION_CELL_M, SIDE
from aerolign.models.global_model import MosaicSegments
from aerolign.models.view import View

_ROUNDS = 2
# In metres of edge that agree perfectly:
_BREAK_COST = 0.6  # for a metre of break
_SQUARE_PULL = 0.004  # for a square metre, toward the side of the nearest squares
_DOUBT = 0.002  # for a square metre; a place that changes sides for so little is in doubt
_STEPS = (
    (0, 1),
    (1, 0),
    (1, 1),
    (1, -1),
    (1, 2),
    (2, 1),
    (1, -2),
    (2, -1),
)  # so that lines are short


def estimate_mosaic_segments(
    view: View,
    edges: np.ndarray,
    box: Box,
    detail: Detail,
    max_lean: float,
    sides: MosaicSegments | None,
) -> tuple[Raster, Raster, np.ndarray]:
    """The initial estimate over `box`, its partition, and the edges as EXPECTED_EDGE records."""
    grid = Grid.covering(box, PARTITION_CELL_M)
    steps_m, numbers, away_m = _sides_near(sides, grid)
    side, doubt = away_m.argmin(0), np.zeros(grid.shape, bool)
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
            fits = pull + [
                cell_sums(grid, cells, _agreeing(view, edges, f, detail)) for f in fields
            ]
            side = best_sides(fits, grid.cell_m)
            fields = estimates(np.equal.outer(np.arange(len(numbers)), side))
        for favour in np.eye(len(numbers))[..., None, None] * _DOUBT * grid.cell_m**2:
            doubt |= best_sides(fits + favour, grid.cell_m) != side
    partition = Raster(grid, np.dstack([numbers[side], doubt]).astype(np.float32))

    coarse = Grid.covering(box, INITIAL_CELL_M)
    at = Raster(grid, side).nearest(*np.moveaxis(coarse.centres(), -1, 0))
    initial = np.array([field.values for field in fields])[at, *np.indices(coarse.shape)]
    expecting = np.zeros(len(edges), EXPECTED_EDGE)
    for n, field in enumerate(fields):
        own = side.ravel()[cells] == n
        expecting[own] = with_expectation(edges[own], field, detail.pixel_m)
    expecting["side"] = partition.values[..., SIDE].ravel()[cells]
    return Raster(coarse, initial), partition, expecting


def without_estimate(edges: np.ndarray, box: Box) -> tuple[Raster, Raster, np.ndarray]:
    """As `estimate_mosaic_segments`, for a model that leaves no shift or lean to look for."""
    coarse, fine = Grid.covering(box, INITIAL_CELL_M), Grid.covering(box, PARTITION_CELL_M)
    initial = Raster(coarse, np.zeros((*coarse.shape, 4)))
    partition = Raster(fine, np.zeros((*fine.shape, 2), np.float32))
    return initial, partition, with_expectation(edges, initial, 1.0)


def best_sides(fits: np.ndarray, cell_m: float) -> np.ndarray:
    """(rows, cols) sides that have most of the (sides, rows, cols) fits, less the breaks' cost."""
    side, best = np.zeros(fits.shape[1:], int), fits[0]
    for number, fit in enumerate(fits[1:], 1):
        won = _minimum_cut(fit - best, _BREAK_COST * cell_m)
        side, best = np.where(won, number, side), np.where(won, fit, best)
    return side


def _sides_near(
    sides: MosaicSegments | None, grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those that may reach the grid: their steps, numbers, and each cell's distance to them."""
    if sides is None:
        return np.zeros((1, 2)), np.zeros(1, int), np.zeros((1, *grid.shape))
    from scipy.spatial import KDTree

    xy_m = grid.centres()
    trees = {n: KDTree(sides.centres_m[sides.side == n]) for n in np.unique(sides.side).astype(int)}
    thinned_m = np.array([tree.query(xy_m[::10, ::10])[0] for tree in trees.values()])
    numbers = np.array(list(trees))[_remoteness(thinned_m).min((1, 2)) < 1]
    return sides.steps_m[numbers], numbers, np.array([trees[n].query(xy_m)[0] for n in numbers])


def _remoteness(away_m: np.ndarray) -> np.ndarray:
    """From 0 to 2 for each side and cell. Up to twice as far as the nearest, a side is likely."""
    return np.clip((away_m + 50) / (away_m.min(0) + 50) - 2, 0, 2)


def _agreeing(view: View, edges: np.ndarray, field: Raster, detail: Detail) -> np.ndarray:
    """(n,) metres of each edge that agree with the image where the field expects it."""
    moves_m = with_expectation(edges, field, detail.pixel_m)["expected"]
    directions, seen_m = look(view, edges, moves_m, max(detail.tie_cell_m, 0.5), 0)
    cos2, sin2 = Raster(directions.grid, blur(directions.values, 0.7)).at(*seen_m.T).T
    return edges["weight"] * (cos2 * np.cos(2 * edges["angle"]) + sin2 * np.sin(2 * edges["angle"]))


def _minimum_cut(gain: np.ndarray, cost: float) -> np.ndarray:
    """The mask that has the most gain, less `cost` for each cell's length of its border."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    (rows, cols), source, sink = gain.shape, gain.size, gain.size + 1
    cells, units = np.arange(gain.size).reshape(gain.shape), np.rint(gain.ravel() / cost * 200)
    links = [(np.where(units > 0, source, cells.ravel()), np.where(units > 0, cells.ravel(), sink))]
    capacities = [np.abs(units)]
    for down, right in _STEPS:
        first = cells[: rows - down, max(-right, 0) : cols - max(right, 0)].ravel()
        links += [(first, first + down * cols + right), (first + down * cols + right, first)]
        # Crofton's formula: the links that a line crosses measure its length.
        share = np.pi / (2 * len(_STEPS) * np.hypot(down, right))
        capacities += [np.full(len(first), round(200 * share))] * 2
    ends = tuple(np.concatenate(end).astype(np.int32) for end in zip(*links, strict=True))
    graph = coo_array((np.concatenate(capacities).astype(np.int32), ends), (sink + 1,) * 2).tocsr()
    spare = graph - maximum_flow(graph, source, sink).flow
    spare.eliminate_zeros()
    reached = breadth_first_order(spare, source, return_predecessors=False)
    return np.isin(cells, reached)
