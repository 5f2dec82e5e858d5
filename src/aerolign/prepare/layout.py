"""How a scene is shared out among jobs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aerolign.core.cells import STORE_CELL_M
from aerolign.core.detail import Detail
from aerolign.core.grid import Box, Grid
from aerolign.core.pixels import CHUNK_PX
from aerolign.errors import InputError
from aerolign.models.sensor import Sensor
from aerolign.prepare.coverage import Coverage

TILE_M, TILE_POINTS = 736.0, 4.5e6  # bound the memory of a tile's jobs
WINDOW_M, WINDOW_MARGIN_M = 1500.0, 200.0  # the smoothing is solved window by window
_MIDDLE_M = 500.0
_MOST_SPREAD = 6  # tiles; they fix a sensor's few numbers
MOST_MATCHED = 16  # tiles; they hold far more buildings than one global model needs
TILE_MARGIN_M = 100.0  # the ground filter has to see past the largest roof
_GAP_M = 256.0  # without points; ground on its two sides is shared out apart


class Start(NamedTuple):
    """The image as the registration first sees it."""

    sensor: Sensor  # its own georeferencing, corrected by any control points
    pixel_m: float
    decimation: int  # of the working copy
    ground_m: float
    overlap_m2: float
    control: dict[str, float] | None = None  # their offset_m and residual_m, if there are enough
    spacing_m: float = 0.5  # of the LiDAR

    @property
    def detail(self) -> Detail:
        return Detail(self.pixel_m, self.spacing_m)


@dataclass(frozen=True, eq=False)
class Layout:
    """The pieces of a scene that its jobs work on.

    Each array holds (n, 4) boxes in the local frame, and a job is named by its row.
    """

    box: Box
    parts: np.ndarray
    tiles: np.ndarray
    patches: np.ndarray
    windows: np.ndarray
    start: Start
    image_size: tuple[int, int]
    z_range_m: tuple[float, float]
    reach_m: float  # the farthest from its first place that a point is looked for
    is_widened: bool = False  # for the wider search
    density_per_m2: float = 2.0  # of the tiles' points
    least_density_per_m2: float = 2.0  # of their sparse parts
    with_points: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))  # none: everywhere
    is_physical: bool = False  # a raw image's sensor is fitted, in place of the wider search

    @property
    def patch_centres_m(self) -> np.ndarray:
        """The (n, 2) centres of the patches."""
        return (self.patches[:, :2] + self.patches[:, 2:]) / 2

    def near(self, kind: str, box: Box) -> list[int]:
        """List the numbers of the parts, tiles, patches or windows that overlap `box`."""
        return np.flatnonzero(box.meets(getattr(self, kind))).tolist()

    def shared_ground(self, grid: Grid, sensor: Sensor) -> np.ndarray:
        """Mask the (rows, cols) cells that have points and lie on the image through `sensor`."""
        shared = np.full(grid.shape, not len(self.with_points))
        for sides in self.with_points:
            shared[grid.window(Grid.covering(Box(*sides).clipped(grid.box), grid.cell_m))] = True
        xyz_m = np.insert(grid.xy(*np.nonzero(shared)), 2, self.start.ground_m, axis=1)
        on_image = Box(0, 0, *self.image_size).grown(grid.cell_m / self.start.pixel_m)
        shared[shared.copy()] = on_image.holds(*sensor.to_pixels(xyz_m).T)
        return shared

    def chunks(self, box: Box) -> list[str]:
        """List the names, `col_row`, of the working copy's chunks that may show `box`."""
        pixels = self.start.sensor.pixel_bounds(np.array([box.grown(self.reach_m)]), self.z_range_m)
        side = CHUNK_PX * self.start.decimation
        seen = Box(*pixels[0]).clipped(Box(0, 0, *self.image_size))
        if not seen.area:
            return []
        cols, rows = (range(int(seen[i] // side), int(-(-seen[i + 2] // side))) for i in (0, 1))
        return [f"{col}_{row}" for row in rows for col in cols]

    def window_box(self, window: int) -> Box:
        """Return a window's box with its margin, within the scene."""
        return Box(*self.windows[window].tolist()).grown(WINDOW_MARGIN_M).clipped(self.box)

    def patches_of(self, window: int) -> list[int]:
        """List the patches whose centres lie in a window."""
        return np.flatnonzero(Box(*self.windows[window]).holds(*self.patch_centres_m.T)).tolist()

    def middle_tiles(self) -> list[int]:
        """List the few tiles nearest to the middle of the image, for the wider search."""
        middle_m = self.start.sensor.to_ground(np.array([self.image_size]) / 2, self.start.ground_m)
        middle_m = middle_m[0].clip(self.box[:2], self.box[2:])
        away_m = np.hypot(*(middle_m.clip(self.tiles[:, :2], self.tiles[:, 2:]) - middle_m).T)
        nearest = np.argsort(away_m, kind="stable")[:9]
        return sorted(nearest[away_m[nearest] <= max(away_m.min(), _MIDDLE_M)].tolist())

    def spread_tiles(self, box: Box, most: int = _MOST_SPREAD) -> list[int]:
        """List the tiles that overlap `box`; of many, the middle one and a few far apart."""
        near = np.array(self.near("tiles", box), int)
        if len(near) <= most:
            return list(near.tolist())
        centres_m = (self.tiles[near, :2] + self.tiles[near, 2:]) / 2
        chosen = [np.hypot(*(centres_m - centres_m.mean(0)).T).argmin()]
        while len(chosen) < most:
            apart_m = np.linalg.norm(centres_m[:, None] - centres_m[chosen], axis=-1)
            chosen.append(apart_m.min(1).argmax())
        return sorted(near[chosen].tolist())

    def outward(self, tile: int, margin_m: float) -> Box:
        """Return a tile's box, grown on the sides where the scene ends."""
        sides = self.tiles[tile]
        return Box(*np.where(sides == self.box, Box(*sides).grown(margin_m), sides).tolist())


def plan_layout(
    coverage: Coverage,
    start: Start,
    image_size: tuple[int, int],
    patch_m: np.ndarray,
    max_offset_m: float,
    first_tiles: np.ndarray | None = None,
) -> Layout:
    """Lay out tiles, patches and windows wherever there are points that the image may show.

    `patch_m` is a patch's (2,) width and height, and `max_offset_m` is how far off the image may
    be. The (n, 4) `first_tiles`, of a layout with less reach, keep their numbers. Raises InputError
    if no point lies on the image.
    """
    box, centres_m = coverage.box, coverage.corners_m + STORE_CELL_M / 2

    def near_image(boxes: np.ndarray) -> np.ndarray:
        grown = boxes + np.array([-1, -1, 1, 1]) * max_offset_m
        return boxes[Box(0, 0, *image_size).meets(start.sensor.pixel_bounds(grown, z_range_m))]

    # Tiles follow from the cloud alone, so that a second image can reuse their preparation.
    z_range_m = coverage.z_range_m
    tile_m = min(TILE_M, (TILE_POINTS / coverage.density_per_m2) ** 0.5)
    tile_m = max(tile_m, 3 * STORE_CELL_M)
    areas = [(Box.around(xy_m).grown(STORE_CELL_M / 2), xy_m) for xy_m in _apart(centres_m)]
    tiles = np.vstack(
        [_split(b, np.ceil(b.size / tile_m), xy_m, STORE_CELL_M) for b, xy_m in areas]
    )
    offsets_m = Box(-1, -1, 1, 1).corners * STORE_CELL_M / 3
    patches = np.vstack(
        [
            _split(area, np.rint(area.size / patch_m), (xy_m[:, None] + offsets_m).reshape(-1, 2))
            for area, xy_m in areas
        ]
    )
    patches = near_image(patches)
    if not len(patches):
        raise InputError(
            "lidar.files and image.files do not overlap: no point lies on the image. Check both "
            "and their CRS, or give control_points."
        )
    middles_m = (patches[:, :2] + patches[:, 2:]) / 2
    # Neighbours follow each other, so that a batch reads little.
    patches = patches[np.lexsort((middles_m // TILE_M).T)]
    windows = np.vstack(
        [
            _split(area, np.ceil(area.size / WINDOW_M), middles_m[area.holds(*middles_m.T)])
            for area, _ in areas
        ]
    )
    tiles = near_image(tiles)
    if first_tiles is not None:
        is_new = ~(tiles[:, None] == first_tiles).all(-1).any(1)
        tiles = np.concatenate([first_tiles, tiles[is_new]])
    cells = coverage.cells_in(*(Box(*tile) for tile in tiles))
    density_per_m2, least_density_per_m2 = coverage.densities_of(cells)
    return Layout(
        box=box,
        parts=coverage.parts,
        tiles=tiles,
        patches=patches,
        windows=windows,
        start=start,
        image_size=image_size,
        z_range_m=z_range_m,
        reach_m=1.1 * max_offset_m + 80,
        density_per_m2=density_per_m2,
        least_density_per_m2=least_density_per_m2,
        with_points=_rows_of(coverage.corners_m[cells]),
    )


def _apart(centres_m: np.ndarray) -> list[np.ndarray]:
    """Cells in groups, between which a wide empty band runs north or east."""
    for axis in (0, 1):
        places_m = np.unique(centres_m[:, axis])
        if len(starts_m := places_m[1:][np.diff(places_m) > _GAP_M]):
            group = np.searchsorted(starts_m, centres_m[:, axis], "right")
            return [
                xy_m for n in range(len(starts_m) + 1) for xy_m in _apart(centres_m[group == n])
            ]
    return [centres_m]


def _rows_of(corners_m: np.ndarray) -> np.ndarray:
    """(n, 4) boxes, one for each eastward run of sorted cells."""
    if not len(corners_m):
        return np.zeros((0, 4))
    gaps = (np.diff(corners_m, axis=0) != (STORE_CELL_M, 0)).any(1)
    first, last = corners_m[np.append(True, gaps)], corners_m[np.append(gaps, True)]
    return np.hstack([first, last + STORE_CELL_M])


def _split(box: Box, counts: np.ndarray, xy_m: np.ndarray, step_m: float = 1.0) -> np.ndarray:
    """The cells of an even split of `box`, cut at multiples of `step_m`, that hold a point."""
    x, y = (
        np.rint(np.linspace(box[i], box[i + 2], max(int(counts[i]), 1) + 1) / step_m) * step_m
        for i in (0, 1)
    )
    col, row = np.searchsorted(x, xy_m[:, 0], "right"), np.searchsorted(y, xy_m[:, 1], "right")
    row, col = np.divmod(np.unique(row * len(x) + col), len(x))
    return np.column_stack([x[col - 1], y[row - 1], x[col], y[row]])
