"""The surface that all views share, with straight roof outlines."""

from collections.abc import Iterator

import cv2
import numpy as np
import shapely

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, fill_nearest, groups_of, grow, highest, resample, square
from aerolign.prepare.roofs import label_buildings
from aerolign.prepare.surface import model_surface, without_spikes
from aerolign.products.lattice import sample
from aerolign.products.straightening import straight_outline
from aerolign.products.top_surface import local_top_surface
from aerolign.settings.stages import BuildingSettings

# Elevations with foliage and without it, and near a roof's outline the cells to it, inward.
TOP, SOLID, INWARD, SURFACE_BANDS = range(4)
STEP_M = 1.2  # more than a pitched roof drops in two cells, less than a storey
_LOWEST_ROOF_M = 2.0
_RIM_CELLS = 4  # on each side of an outline
_NEAR_CELLS = 7  # wide ones around a building, which hold its outline with the rim
_FEWEST_CELLS = 64  # of a roof or a courtyard that gets an outline
_WALL_CELLS = 2  # how far from an outline the returns of its wall lie


def model_straight_surface(
    points: np.ndarray, ground: Raster, grid: Grid, buildings: BuildingSettings
) -> Raster:
    """The three bands from POINT records, on cells half as wide as those that are seldom empty."""
    wide = Grid.covering(grid.box, 2 * grid.cell_m)
    points, ground_m = without_spikes(points, grid.box), resample(ground, wide)
    top_m, opaque = local_top_surface(points, wide, ground, ground_m)
    built = np.zeros(wide.shape, bool)
    # Crowns are too ragged to move pixel by pixel, and roofs are put back with their outlines.
    heights_m = np.dstack([top_m - ground_m, (top_m - ground_m) * opaque])
    if len(points):
        surface = model_surface(points, ground, wide)
        # A roof stands on its own ground, whatever `height_above` asks of the matching.
        built = (
            label_buildings(surface, surface.height_m, buildings, buildings.reject_vegetation) > 0
        )
        heights_m = fill_nearest(heights_m, ~grow(built, 2))[0]
    heights_m[..., TOP] = np.maximum(blur(heights_m[..., TOP], 1.0), heights_m[..., SOLID])
    levels_m = np.dstack([heights_m + ground_m[..., None], np.full(wide.shape, np.nan, np.float32)])
    bands = resample(Raster(wide, levels_m), grid)
    if not built.any():
        return Raster(grid, bands)
    # Fine cells cost time, so they are made only around each group of buildings.
    _, groups, stats, _ = cv2.connectedComponentsWithStats(grow(built, _NEAR_CELLS).view(np.uint8))
    by_point = groups.take(wide.flat_index(points["x"], points["y"]))
    near = np.flatnonzero(by_point)
    for members in (near[each] for each in groups_of(by_point[near])):
        col, row, cols, rows, _ = stats[group := by_point[members[0]]]
        box = Box.around(wide.xy(np.array([row, row + rows - 1]), np.array([col, col + cols - 1])))
        own, part = (
            Grid.covering(box.clipped(grid.box), grid.cell_m),
            Grid.covering(box, wide.cell_m),
        )
        cells = wide.window(part)
        top, is_built = Raster(part, surface.z_m[cells]), built[cells] & (groups[cells] == group)
        roofs, roof_m = _roof_cells(points.take(members), top, is_built, ground, own)
        _paint_buildings(bands[grid.window(own)], roofs, roof_m)
    return Raster(grid, bands)


def _paint_buildings(bands: np.ndarray, roofs: np.ndarray, roof_m: np.ndarray) -> None:
    """Put each roof into the bands, and then its parts of different heights, the lowest first."""
    for window, building in _regions(roofs):
        own_m = _without_pits(roof_m[window], building)
        _paint(bands[window], building, own_m)
        is_foot = cv2.dilate(own_m, square(1)) - own_m > STEP_M
        parts = list(_regions(building & ~is_foot))
        parts.sort(key=lambda part: float(np.median(own_m[part[0]][part[1]])))
        for inner, part in parts if len(parts) > 1 else ():
            _paint(bands[window][inner], part, own_m[inner])


def elevations_of(surface: Raster, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The top's elevations at positions of any shape. A step follows its outline, not the cells."""
    bands = sample(surface, x, y)
    top_m, inward = bands[..., TOP], bands[..., INWARD]
    if (is_rim := np.abs(inward) < _RIM_CELLS / 2).any():
        low_m, high_m = sample(_range(surface, TOP, 1), x[is_rim], y[is_rim], nearest=True).T
        side_m = np.where(inward[is_rim] > 0, high_m, low_m)
        top_m[is_rim] = np.where(high_m - low_m > STEP_M, side_m, top_m[is_rim])
    return top_m


def normals_of(surface: Raster, xyz_m: np.ndarray) -> np.ndarray:
    """(n, 3) unit normals of (n, 3) points: level on a wall, that of a slope on it, else upward."""
    x, y, z = xyz_m.T
    solid_m = blur(_band(surface, SOLID), _WALL_CELLS)
    scale = 1 / (8 * surface.grid.cell_m)
    down = cv2.Sobel(solid_m, -1, 1, 0, scale=-scale), cv2.Sobel(solid_m, -1, 0, 1, scale=scale)
    falls = sample(Raster(surface.grid, np.dstack(down)), x, y)
    fall = np.hypot(*falls.T)
    low_m, high_m = sample(_range(surface, SOLID, _WALL_CELLS), x, y, nearest=True).T
    is_wall = (z > low_m + 0.3) & (z < high_m - 0.7) & (fall > 1)
    is_wall &= high_m - low_m > _LOWEST_ROOF_M
    # Near a step, the blurred surface says nothing of the slope of the roof or the ground.
    is_step = np.ptp(_range(surface, SOLID, 1).values, axis=-1) > STEP_M
    is_even = ~Raster(surface.grid, grow(is_step, 2 * _WALL_CELLS)).nearest(x, y)
    is_even &= (z < high_m + 0.3) & (fall < 2)
    normals = np.column_stack([falls * (is_wall | is_even)[:, None], ~is_wall])
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True), np.float32)


def _band(surface: Raster, band: int) -> np.ndarray:
    """Continued where no tile lies, since OpenCV's filters mishandle NaN."""
    values = np.ascontiguousarray(surface.values[..., band])
    if (known := np.isfinite(values)).all():
        return values
    return np.nan_to_num(fill_nearest(values, known)[0])


def _range(surface: Raster, band: int, radius: int) -> Raster:
    values = _band(surface, band)
    limits = [extreme(values, square(radius)) for extreme in (cv2.erode, cv2.dilate)]
    return Raster(surface.grid, np.dstack(limits))


def _roof_cells(
    points: np.ndarray, top: Raster, built: np.ndarray, ground: Raster, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The cells whose nearest return is on a roof, and the elevations of those returns."""
    points = points.compress(~points["early"]) if not points["early"].all() else points
    x, y, z = (points[axis] for axis in "xyz")
    level_m = cv2.dilate(np.where(built, top.values, np.float32(-1e9)), square(1))
    on_roof = z < Raster(top.grid, level_m).nearest(x, y) + STEP_M
    on_roof &= z > sample(ground, x, y) + _LOWEST_ROOF_M
    index = highest(grid.flat_index(x, y), z, grid.rows * grid.cols).reshape(grid.shape)
    index, gap = fill_nearest(index, index >= 0)
    # Behind a building lies a strip without returns, which is no part of its roof.
    inside = resample(Raster(top.grid, built.astype(np.uint8)), grid, nearest=True)
    is_near = (gap < 1.5) | (cv2.erode(inside, square(_RIM_CELLS)) > 0)
    roofs = (on_roof[index] & is_near).astype(np.uint8)
    roofs = cv2.morphologyEx(roofs, cv2.MORPH_CLOSE, square(1))
    roofs = cv2.morphologyEx(roofs, cv2.MORPH_OPEN, square(1))
    return roofs > 0, fill_nearest(z[index], on_roof[index])[0]


def _regions(mask: np.ndarray) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """A window around each connected part that is large enough, and the part without pinholes."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8), connectivity=4)
    pad = 2 * _RIM_CELLS
    for label, (col, row, width, height, area) in enumerate(stats.tolist()):
        if label and area >= _FEWEST_CELLS:
            rows = slice(max(row - pad, 0), row + height + pad)
            window = rows, slice(max(col - pad, 0), col + width + pad)
            part = labels[window] == label
            gaps = cv2.connectedComponents((~part).astype(np.uint8), connectivity=4)[1]
            yield window, part | (np.bincount(gaps.ravel())[gaps] < _FEWEST_CELLS)


def _without_pits(roof_m: np.ndarray, building: np.ndarray) -> np.ndarray:
    """Returns from the walls lie lower than the eaves beside them."""
    own_m = cv2.morphologyEx(fill_nearest(roof_m, building)[0], cv2.MORPH_CLOSE, square(2))
    core = cv2.erode(building.astype(np.uint8), square(2)) > 0
    return cv2.medianBlur(fill_nearest(own_m, core)[0], 3)


def _paint(bands: np.ndarray, roof: np.ndarray, roof_m: np.ndarray) -> None:
    """Put one roof into the bands, and take it away wherever it lay outside its outline."""
    outline = straight_outline(roof)
    if outline.is_empty:
        return
    own_m, gap = fill_nearest(roof_m, roof)
    inside, unsure = roof.copy(), grow(roof, 2 * _RIM_CELLS) & grow(~roof, 2 * _RIM_CELLS)
    inside[unsure] = shapely.contains_xy(outline, *np.nonzero(unsure)[::-1])
    solid_m = bands[..., SOLID]
    is_own = inside | (gap < _RIM_CELLS) & (np.abs(solid_m - own_m) < STEP_M)
    around_m = fill_nearest(bands[..., :INWARD], ~is_own)[0]
    bands[is_own, :INWARD] = np.where(inside[..., None], own_m[..., None], around_m)[is_own]
    rim = grow(inside, _RIM_CELLS - 1) & grow(~inside, _RIM_CELLS - 1)
    away = shapely.distance(outline.boundary, shapely.points(np.argwhere(rim)[:, ::-1]))
    bands[rim, INWARD] = np.where(inside[rim], away, -away)
