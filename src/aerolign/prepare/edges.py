"""Finds the edges in a tile's LiDAR that an image is likely to show too."""

import cv2
import numpy as np

from aerolign.core.edges import EDGE, MARK, OUTLINE, RIDGE, SLOPE
from aerolign.core.grid import Box, Grid, Raster, bilinear
from aerolign.core.gridding import blur, cell_sums, fill_nearest, grow, highest, resample, square
from aerolign.prepare.surface import OPEN_GROUND_M, Surface
from aerolign.prepare.terrain import with_heights_above

_JUMP_M = 1.5  # more than a pitched roof drops in a cell, less than a storey
_STEEP = 0.7  # more than most roofs
_SLOPE_NOISE = 0.05  # a few centimetres of ranging noise over a cell
_MOST_STRIPS = 200  # more are no flight lines


def find_edges(
    points: np.ndarray, surface: Surface, roofs: np.ndarray, terrain: Raster
) -> np.ndarray:
    """Find outlines, ridges and marks in a tile's POINT records, as EDGE records.

    `roofs` is a mask of buildings on the surface's grid. `terrain` has two bands of elevations in
    metres: the ground and the smoothed ground.
    """
    cells = surface.grid.flat_index(points["x"], points["y"])
    near = grow(roofs, 3).ravel()[cells]
    step_m = cv2.morphologyEx(surface.z_m, cv2.MORPH_GRADIENT, square(1))
    within = ~grow(~roofs | (step_m > _JUMP_M + surface.grid.cell_m), 1)
    parts = [
        _outlines(points.compress(near), roofs.ravel()[cells[near]], surface),
        _ridges(surface, within),
    ]
    if points["intensity"].any():
        parts.append(_marks(points, cells, surface, within))
    return with_heights_above(np.concatenate(parts), terrain)


def find_slopes(surface: Surface, terrain: Raster) -> np.ndarray:
    """Place EDGE records halfway up every steep slope of a surface, trees included.

    A surface from image matching is rounded and swollen, so it has few steps and no true ridges.
    """
    east, north = (part / surface.grid.cell_m for part in _gradient(blur(surface.z_m, 0.7)))
    slope = np.hypot(east, north)
    at = np.nonzero((slope > _STEEP) & ~grow(~surface.seen, 2))
    strength = Raster(surface.grid, slope * (2 / _STEEP))
    edges = _crests(strength, at, np.arctan2(-north[at], -east[at]), surface, SLOPE)
    return with_heights_above(edges, terrain)


def _records(
    xy_m: np.ndarray, z_m: np.ndarray, angle: np.ndarray, weight: np.ndarray, kind: int
) -> np.ndarray:
    edges = np.zeros(len(z_m), EDGE)
    edges["x"], edges["y"] = xy_m.T
    edges["z"], edges["angle"], edges["weight"], edges["kind"] = z_m, angle, weight, kind
    return edges


def _outlines(points: np.ndarray, roof: np.ndarray, surface: Surface) -> np.ndarray:
    """Steps down from a roof, placed midway between the last return on it and the first off it."""
    if not roof.any():
        return np.zeros(0, EDGE)
    coarse = surface.grid
    fine = coarse._replace(cell_m=coarse.cell_m / 2, rows=coarse.rows * 2, cols=coarse.cols * 2)
    index = highest(fine.flat_index(points["x"], points["y"]), points["z"], fine.rows * fine.cols)
    index, gap = _nearest_returns(points, index.reshape(fine.shape), fine)
    z_m = cv2.medianBlur(points["z"].copy()[index], 3)
    roof = cv2.medianBlur((roof[index] & (gap < 3)).astype(np.uint8), 3) > 0
    del index, gap  # the largest arrays of the run
    cracks = []
    for down, right in ((0, 1), (1, 0)):
        first, second = np.s_[: fine.rows - down, : fine.cols - right], np.s_[down:, right:]
        drop_m = z_m[first] - z_m[second]
        steps = (drop_m > _JUMP_M) & roof[first] | (drop_m < -_JUMP_M) & roof[second]
        row, col = np.divmod(np.flatnonzero(steps), steps.shape[1])
        sign = np.sign(drop_m[row, col])
        top_m = np.maximum(z_m[row, col], z_m[row + down, col + right])
        xy_m = fine.xy(row + down / 2, col + right / 2)
        cracks.append(np.column_stack([xy_m, top_m, sign * right, -sign * down]))
    x, y, top_m, east, north = np.concatenate(cracks).T
    cells = coarse.flat_index(x, y)
    count = cell_sums(coarse, cells)
    at = count > 0
    # Steps of the staircase add up to the normal of the straight line that it follows.
    east, north = (blur(cell_sums(coarse, cells, part), 1.5)[at] for part in (east, north))
    straightness = np.hypot(east, north) / blur(count, 1.5)[at]
    x, y, top_m = (cell_sums(coarse, cells, part)[at] / count[at] for part in (x, y, top_m))
    weight = count[at] * fine.cell_m * straightness**2
    edges = _records(np.column_stack([x, y]), top_m, np.arctan2(north, east), weight, OUTLINE)
    return edges[straightness > 0.3]


def _nearest_returns(
    points: np.ndarray, index: np.ndarray, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Fills the gaps in an index of returns, and gives each cell's distance to a known one.

    Between equally near cells `fill_nearest` favours the north-west, which would move every
    outline by a fifth of a cell. So it runs from both corners, and the returns' places decide.
    """
    first, gap = fill_nearest(index, index >= 0)
    second = fill_nearest(index[::-1, ::-1], index[::-1, ::-1] >= 0)[0][::-1, ::-1]
    row, col = np.nonzero((first != second) & (gap < 3))
    options = np.array([first[row, col], second[row, col]])
    x, y = grid.xy(row, col).T
    away_m = np.hypot(points["x"][options] - x, points["y"][options] - y)
    first[row, col] = np.where(away_m[0] <= away_m[1], *options)
    return first, gap


def _ridges(surface: Surface, within_roofs: np.ndarray) -> np.ndarray:
    """Lines where a roof's slope changes."""
    (xx, xy), (yx, yy) = (_gradient(blur(surface.slope[..., axis], 0.5)) for axis in range(2))
    cos2, sin2 = xx * xx + yx * yx - xy * xy - yy * yy, 2 * (xx * xy + yx * yy)
    bend = Raster(surface.grid, (cos2 * cos2 + sin2 * sin2) ** 0.25 / _SLOPE_NOISE)
    at = np.nonzero(within_roofs & (bend.values > 2))
    return _crests(bend, at, np.arctan2(sin2[at], cos2[at]) / 2, surface, RIDGE)


def _marks(
    points: np.ndarray, cells: np.ndarray, surface: Surface, within_roofs: np.ndarray
) -> np.ndarray:
    """Lines of steepest change in intensity on open ground and within roofs.

    Those on roofs count as ridges. Unlike an outline, they have no wall or shadow beside them.
    """
    is_bare = ((surface.height_m < OPEN_GROUND_M) | within_roofs) & surface.seen
    on_top = points["z"] > surface.z_m.ravel()[cells] - OPEN_GROUND_M
    points = points.compress(on_top & ~points["early"] & is_bare.ravel()[cells])
    if not len(points):
        return np.zeros(0, EDGE)
    grid = Grid.covering(surface.grid.box, surface.grid.cell_m * 0.7)
    cells = grid.flat_index(points["x"], points["y"])
    support = blur(cell_sums(grid, cells), 1.1)
    brightness = blur(cell_sums(grid, cells, _brightness(points, grid.box)), 1.1)
    brightness /= np.maximum(support, 1e-6)
    inside = resample(Raster(surface.grid, is_bare.astype(np.uint8)), grid, nearest=True) > 0
    inside &= ~grow(support < 0.02, 1)
    if not inside.any():
        return np.zeros(0, EDGE)
    east, north = _gradient(brightness)
    change = np.sqrt(east * east + north * north)
    change /= np.median(change[inside][::7]) + 1e-4
    at = np.nonzero(inside & (change > 2.5))
    marks = _crests(Raster(grid, change), at, np.arctan2(north[at], east[at]), surface, MARK)
    marks["kind"][Raster(surface.grid, grow(within_roofs, 1)).nearest(marks["x"], marks["y"])] = (
        RIDGE
    )
    return marks


def _brightness(points: np.ndarray, box: Box) -> np.ndarray:
    """Log intensity, without each strip's gain as measured where strips overlap."""
    intensity = points["intensity"].astype(np.float32)
    present = np.bincount(points["strip"]) > 0
    if 1 < (strips := int(present.sum())) <= _MOST_STRIPS:
        strip = (np.cumsum(present) - 1)[points["strip"]]
        squares = Grid.covering(box, 10.0)
        size = squares.rows * squares.cols
        cells = strip * size + squares.flat_index(points["x"], points["y"])
        count, total = (
            np.bincount(cells, values, strips * size).reshape(strips, size)
            for values in (None, np.log(intensity + 1))
        )
        # Least squares for a level of each square and a gain of each strip, the levels eliminated.
        share = count / np.maximum(count.sum(0), 1)
        normal = np.diag(count.sum(1) + 1.0) - share @ count.T
        gains = np.linalg.solve(normal, total.sum(1) - share @ total.sum(0))
        intensity *= np.exp(-gains).astype(np.float32)[strip]
    return np.log(intensity + 0.3 * np.median(intensity[::17]) + 1e-3)


def _gradient(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return cv2.Scharr(values, -1, 1, 0, scale=1 / 32), cv2.Scharr(values, -1, 0, 1, scale=-1 / 32)


def _crests(
    strength: Raster, cells: tuple[np.ndarray, ...], angle: np.ndarray, surface: Surface, kind: int
) -> np.ndarray:
    """The given cells at which `strength`, in units of its noise, peaks across the edge."""
    (row, col), down, right = cells, -np.sin(angle), np.cos(angle)
    here = strength.values[row, col]
    ahead, behind = (bilinear(strength.values, row + s * down, col + s * right) for s in (1, -1))
    crest = (here > ahead) & (here >= behind)
    along = (ahead - behind) / np.where(crest, 2 * (2 * here - ahead - behind), 1)
    xy_m = strength.grid.xy(row + along * down, col + along * right)[crest]
    z_m = Raster(surface.grid, surface.z_m).nearest(*xy_m.T)
    weight = strength.grid.cell_m * here**2 / (here**2 + 16)
    return _records(xy_m, z_m, angle[crest], weight[crest], kind)
