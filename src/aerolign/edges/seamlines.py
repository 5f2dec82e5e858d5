"""A field that jumps between the segments of a mosaic, and the seamlines along which it does."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid, Raster, mosaic
from aerolign.core.gridding import fill_nearest
from aerolign.edges.records import AMBIGUOUS, NODE_M, PARTITION_CELL_M, SEGMENT
from aerolign.models.fields import SHIFT

_LEAST_STEP_M = 2.0  # a smaller jump is what two smooth fits differ by at their borders
_BESIDE_M = 15.0  # a seamline's place is known to about half of this, where edges fix it


class Seamline(NamedTuple):
    """A line between two segments of a mosaic, in local metres."""

    line_m: np.ndarray  # (n, 2)
    step_m: float  # the median jump of the shift across it

    @property
    def length_m(self) -> float:
        return float(np.hypot(*np.diff(self.line_m, axis=0).T).sum())


def joined_partition(tiles: Sequence[Raster], box: Box) -> Raster:
    """Join the tiles' partitions into one over the fields' nodes that cover `box`.

    It has a single cell if all lies in one segment.
    """
    grid = Grid.covering(Grid.covering(box.grown(NODE_M), NODE_M).box, PARTITION_CELL_M)
    if not any(tile.values.any() for tile in tiles):
        return Raster(grid._replace(rows=1, cols=1), np.zeros((1, 1, 2), np.float32))
    values = mosaic(tiles, grid, 2).values
    return Raster(grid, fill_nearest(values, np.isfinite(values[..., SEGMENT]))[0])


def segments_on(partition: Raster, grid: Grid) -> np.ndarray:
    """Return the (rows, cols) numbers of the segments at the centres of a grid's cells."""
    return partition.nearest_on(grid)[..., SEGMENT]


def sharp_field(field: Raster, partition: Raster) -> tuple[Grid, Iterator[Raster]]:
    """Resample a field onto cells that are fine enough for it to jump at the seamlines.

    Returns the new grid, and the field on it in pieces. Without seamlines, both are unchanged.
    """
    if not partition.values.any():
        return field.grid, iter([field])

    def piece(grid: Grid) -> Raster:
        xy_m = grid.centres().reshape(-1, 2)
        values = _sampled(field, partition, xy_m, segments_on(partition, grid).ravel())
        return Raster(grid, values.reshape(*grid.shape, -1))

    return partition.grid, map(piece, partition.grid.pieces(512))


def trace_seamlines(field: Raster, partition: Raster) -> list[Seamline]:
    """Trace the borders between a partition's segments, wherever the field's shift jumps there."""
    import shapely

    grid, segment = partition.grid, partition.values[..., SEGMENT]
    south = np.argwhere(segment[:-1] != segment[1:])
    east = np.argwhere(segment[:, :-1] != segment[:, 1:])
    # (n, 2) rows and columns of the two cells that each piece of border divides.
    first = np.vstack([east, south])
    second = np.vstack([np.add(east, (0, 1)), np.add(south, (1, 0))])
    if not len(first):
        return []
    middle, half = (first + second) / 2, (second - first)[:, ::-1] / 2
    shifts_m = [
        _sampled(field, partition, grid.xy(*middle.T), segment[*cells.T])[:, SHIFT]
        for cells in (first, second)
    ]
    steps_m = np.hypot(*(shifts_m[0] - shifts_m[1]).T)
    ends_m = [grid.xy(*end.T) for end in (middle - half, middle + half)]
    pieces = shapely.linestrings(np.stack(ends_m, 1))
    tree, seamlines = shapely.STRtree(pieces), []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces))):
        step_m = float(np.median(steps_m[tree.query(line, "covers")]))
        if step_m > _LEAST_STEP_M:
            seamlines.append(Seamline(shapely.get_coordinates(line.simplify(grid.cell_m)), step_m))
    return seamlines


def seamline_error_m(seamlines: Sequence[Seamline], partition: Raster, grid: Grid) -> np.ndarray:
    """Map the error that a cell of `grid` has if it was given to the wrong mosaic segment.

    The (rows, cols) result is the nearest seamline's step in metres, for cells that lie beside it
    or are ambiguous, and zero elsewhere.
    """
    if not seamlines:
        return np.zeros(grid.shape)
    import shapely

    row, col = np.nonzero(partition.values[..., AMBIGUOUS])
    is_ambiguous = np.zeros(grid.shape, bool)
    is_ambiguous[grid.cell_of(*partition.grid.xy(row, col).T)] = True
    tree = shapely.STRtree([shapely.LineString(each.line_m) for each in seamlines])
    centres = shapely.points(grid.centres().reshape(-1, 2))
    (_, nearest), away_m = tree.query_nearest(centres, return_distance=True, all_matches=False)
    steps_m = np.array([each.step_m for each in seamlines])[nearest]
    # Ground within half a step of a seam may show twice in the mosaic, or not at all.
    beside = away_m < grid.cell_m / 2**0.5 + np.maximum(_BESIDE_M, steps_m / 2)
    return np.where(beside | is_ambiguous.ravel(), steps_m, 0).reshape(grid.shape)


def _sampled(field: Raster, partition: Raster, xy_m: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """(n, bands) samples of the field, each from the nodes of the segment with its number alone."""
    values = np.empty((len(xy_m), field.values.shape[-1]))
    for segment in np.unique(numbers):
        own = numbers == segment
        grid, nodes = field.cropped(Box.around(xy_m[own]).grown(4 * NODE_M))
        carried = fill_nearest(nodes, segments_on(partition, grid) == segment)[0]
        values[own] = Raster(grid, carried).at(*xy_m[own].T)
    return values
