"""A field that jumps from one side of a break to the other, and the lines along which it does."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid, Raster, mosaic
from aerolign.core.gridding import fill_nearest
from aerolign.edges.records import DOUBT, NODE_M, PARTITION_CELL_M, SIDE

LEAST_BREAK_M = 2.0  # a smaller jump is what two smooth fits differ by at their borders
_BESIDE_M = 15.0  # a break's place is known to about half of this, where edges fix it


class Seamline(NamedTuple):
    """A line between two parts of a mosaic."""

    line_m: np.ndarray  # (n, 2)
    step_m: float  # the median jump of the shift across it

    @property
    def length_m(self) -> float:
        return float(np.hypot(*np.diff(self.line_m, axis=0).T).sum())


def joined_partition(tiles: Sequence[Raster], box: Box) -> Raster:
    """The tiles' partitions over the nodes that cover `box`; a single cell if all is one side."""
    grid = Grid.covering(Grid.covering(box.grown(NODE_M), NODE_M).box, PARTITION_CELL_M)
    if not any(tile.values.any() for tile in tiles):
        return Raster(grid._replace(rows=1, cols=1), np.zeros((1, 1, 2), np.float32))
    values = mosaic(tiles, grid, 2).values
    return Raster(grid, fill_nearest(values, np.isfinite(values[..., SIDE]))[0])


def sides_on(partition: Raster, grid: Grid) -> np.ndarray:
    """The side at each cell's centre."""
    return partition.nearest(*np.moveaxis(grid.centres(), -1, 0))[..., SIDE]


def sharp_field(field: Raster, partition: Raster) -> tuple[Grid, Iterator[Raster]]:
    """The field in pieces, on cells fine enough for its breaks. Without any, it is unchanged."""
    if not partition.values.any():
        return field.grid, iter([field])

    def piece(grid: Grid) -> Raster:
        xy_m = grid.centres().reshape(-1, 2)
        values = _of_side(field, partition, xy_m, sides_on(partition, grid).ravel())
        return Raster(grid, values.reshape(*grid.shape, -1))

    return partition.grid, map(piece, partition.grid.pieces(512))


def trace_seamlines(field: Raster, partition: Raster) -> list[Seamline]:
    """The borders between sides, wherever the field jumps there."""
    import shapely

    grid, side, cracks = partition.grid, partition.values[..., SIDE], []
    for down, right in ((0, 1), (1, 0)):
        row, col = np.nonzero(side[: grid.rows - down, : grid.cols - right] != side[down:, right:])
        middle = row + down / 2, col + right / 2
        ends_m = [grid.xy(middle[0] + s * right, middle[1] + s * down) for s in (-0.5, 0.5)]
        cracks.append(np.column_stack([*ends_m, side[row, col], side[row + down, col + right]]))
    table = np.concatenate(cracks)
    if not len(table):
        return []
    middles_m = (table[:, :2] + table[:, 2:4]) / 2
    first, second = (_of_side(field, partition, middles_m, table[:, i])[:, :2] for i in (4, 5))
    steps_m = np.hypot(*(first - second).T)
    segments = shapely.linestrings(table[:, :4].reshape(-1, 2, 2))
    tree, breaks = shapely.STRtree(segments), []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments))):
        step_m = float(np.median(steps_m[tree.query(line, "covers")]))
        if step_m > LEAST_BREAK_M:
            breaks.append(Seamline(shapely.get_coordinates(line.simplify(grid.cell_m)), step_m))
    return breaks


def doubt_m(breaks: Sequence[Seamline], partition: Raster, grid: Grid) -> np.ndarray:
    """For each cell of `grid`, the step by which it is off if it is on the wrong side, or zero."""
    if not breaks:
        return np.zeros(grid.shape)
    import shapely

    row, col = np.nonzero(partition.values[..., DOUBT])
    doubtful = np.zeros(grid.shape, bool)
    doubtful[grid.cell_of(*partition.grid.xy(row, col).T)] = True
    tree = shapely.STRtree([shapely.LineString(each.line_m) for each in breaks])
    centres = shapely.points(grid.centres().reshape(-1, 2))
    (_, nearest), away_m = tree.query_nearest(centres, return_distance=True, all_matches=False)
    steps_m = np.array([each.step_m for each in breaks])[nearest]
    # Ground within half a step of a seam may show twice in the mosaic, or not at all.
    beside = away_m < grid.cell_m / 2**0.5 + np.maximum(_BESIDE_M, steps_m / 2)
    return (steps_m * (beside | doubtful.ravel())).reshape(grid.shape)


def _of_side(field: Raster, partition: Raster, xy_m: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """(n, bands) samples of the field, each from the nodes of its side alone."""
    values = np.empty((len(xy_m), field.values.shape[-1]))
    for side in np.unique(sides):
        own = sides == side
        grid, nodes = field.cropped(Box.around(xy_m[own]).grown(4 * NODE_M))
        carried = fill_nearest(nodes, sides_on(partition, grid) == side)[0]
        values[own] = Raster(grid, carried).at(*xy_m[own].T)
    return values
