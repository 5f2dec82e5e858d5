"""What every product reads: the reference's working files, and the views of it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Grid, Raster, Sampled, even_places, mosaic
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution
from aerolign.prepare.layout import TILE_MARGIN_M, Layout
from aerolign.prepare.surface import cell_for_density
from aerolign.products.lattice import LATTICE_M, Lattice, box_of
from aerolign.products.surface import SURFACE_BANDS
from aerolign.products.warp import Read

_FADE_M = 16.0  # well inside a tile's margin
_VIEWPOINT_CELL_M = 10.0  # finer than the fields' nodes


@dataclass(frozen=True, eq=False)
class RegisteredView:
    """One image and its mapping. An image of a block that is not registered has its start."""

    number: int  # from 1, in the order of registration.json
    stem: str
    image: ImageMetadata
    solution: Solution
    ground_m: float  # the level of what it shows
    is_registered: bool = True

    def pixels_of(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(..., 2) pixels of local positions of any shape. Dense ones go through a lattice."""
        box, is_curved = box_of(x, y), self.solution.coarse.image_box is not None
        if not is_curved and x.size > 3 * box.grown(LATTICE_M).area / LATTICE_M**2:
            return Lattice.of(self.solution.project, box, self.ground_m).project(x, y, z)
        xyz_m = np.stack([x, y, z], -1).reshape(-1, 3).astype(float)
        return self.solution.project(xyz_m).reshape(*x.shape, 2)

    def project(self, xyz_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 2) pixels of (n, 3) points, and which lie on the image."""
        pixels = self.pixels_of(*xyz_m.T) if len(xyz_m) else np.zeros((0, 2))
        return pixels, Box(0, 0, *self.image.size).holds(*pixels.T)

    def viewpoints(self, box: Box) -> Raster:
        """Over `box`, the x, y and z of the place from which the image sees the ground."""
        nodes = Grid.covering(box.grown(_VIEWPOINT_CELL_M), _VIEWPOINT_CELL_M)
        xyz_m = np.insert(nodes.centres().reshape(-1, 2), 2, self.ground_m, axis=1)
        viewpoints_m = self.solution.coarse.viewpoints_m(xyz_m, self.solution.project)
        return Raster(nodes, np.array(viewpoints_m.reshape(*nodes.shape, 3), order="C"))

    def reach(self, layout: Layout) -> Box:
        """Around all that the image may show of the scene."""
        sensor, lowest_m = self.solution.coarse, min(layout.z_range_m[0], self.ground_m)
        if footprint := sensor.ground_box(lowest_m):  # roofs lie between it and the camera
            camera_m = sensor.viewpoints_m(sensor.centre_m[None], self.solution.project)
            return Box.around(np.vstack([footprint.corners, camera_m[:, :2]]))
        corners_m = np.insert(self.image.box.corners, 2, self.ground_m, axis=1)
        pixels = self.image.sensor.to_pixels(corners_m)
        ends_m = [sensor.to_ground(pixels, z_m) for z_m in layout.z_range_m]
        return Box.around(np.vstack(ends_m)).grown(TILE_MARGIN_M)


OpenView = Callable[[RegisteredView], AbstractContextManager[Read]]


@dataclass(frozen=True, eq=False)
class RegisteredScene:
    """A reference and its views. It reads only the tiles and parts that it is asked about."""

    cloud: CloudMetadata
    layout: Layout
    views: Sequence[RegisteredView]  # of a block, those near the job
    is_block: bool
    terrain: Sampled  # for the ground beyond the tiles
    points_in: Callable[[Box], np.ndarray]
    ground_of: Callable[[int], Sampled]  # a tile's ground and smoothed ground
    surface_of: Callable[[int], np.ndarray | None]  # a tile's bands, if it is within reach

    @property
    def view(self) -> RegisteredView:
        """That of a product which belongs to one image."""
        [view] = self.views
        return view

    def views_of(self, box: Box) -> list[RegisteredView]:
        """The views that may show any of `box`."""
        if not self.is_block:
            return list(self.views)
        return list(compress(self.views, box.meets(self._reaches)))

    def ground_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(n,) elevations of the tiles' ground, which fades into the terrain where they end."""
        terrain_m = self.terrain.at(x, y)
        above_m, weights = np.zeros((2, len(x)))
        for tile in self.layout.near("tiles", box_of(x, y).grown(_FADE_M)):
            west, south, east, north = self.layout.tiles[tile]
            inside_m = np.minimum.reduce([x - west, y - south, east - x, north - y])
            weight = np.minimum(1 + inside_m / _FADE_M, 1)
            near = np.flatnonzero(weight > 0)
            ground_m = self.ground_of(tile).at(x[near], y[near])[:, 0]
            above_m[near] += weight[near] * (ground_m - terrain_m[near])
            weights[near] += weight[near]
        return terrain_m + above_m / np.maximum(weights, 1)

    def on_ground(self, xy_m: np.ndarray) -> np.ndarray:
        """The (n, 3) ground points at (n, 2) places."""
        return np.column_stack([xy_m, self.ground_at(*xy_m.T)])

    def ground_samples(self, view: RegisteredView, count: int) -> np.ndarray:
        """Up to count² evenly spread (n, 3) ground points that the view shows."""
        image, layout, solution = Box(0, 0, *view.image.size), self.layout, view.solution
        if not (box := solution.coarse.ground_box(view.ground_m)):
            reach = np.insert(layout.box.corners, 2, view.ground_m, axis=1)
            common = Box.around(solution.project(reach)).clipped(image)
            box = Box.around(solution.to_ground(common.corners, view.ground_m))
        xyz_m = self.on_ground(even_places(box.clipped(layout.box), count))
        on_tile = [Box(*tile).holds(*xyz_m[:, :2].T) for tile in layout.tiles]
        return xyz_m[image.holds(*solution.project(xyz_m).T) & np.any(on_tile, 0)]

    def surface(self, box: Box, views: Sequence[RegisteredView] = ()) -> Raster:
        """The surface over `box` and all that may hide it from the views; NaN beyond the tiles."""
        low_m, high_m = self.layout.z_range_m
        corners_m, margin_m = np.insert(box.corners, 2, low_m, axis=1), 5.0
        for view in views:
            toward_m = view.viewpoints(box).values.reshape(-1, 1, 3) - corners_m
            lean = np.hypot(toward_m[..., 0], toward_m[..., 1]) / np.maximum(toward_m[..., 2], 1)
            margin_m = max(margin_m, min(5 + lean.max() * (high_m - low_m), TILE_MARGIN_M))
        grid, tiles = surface_grid(box.grown(margin_m), self.layout, self.cloud), []
        for tile in self.layout.near("tiles", grid.box):
            own = surface_grid(Box(*self.layout.tiles[tile]), self.layout, self.cloud)
            if (values := self.surface_of(tile)) is not None:
                tiles.append(Raster(own, values))
        return mosaic(tiles, grid, SURFACE_BANDS)

    @cached_property
    def _reaches(self) -> np.ndarray:
        return np.reshape([view.reach(self.layout) for view in self.views], (-1, 4))


def surface_grid(box: Box, layout: Layout, cloud: CloudMetadata) -> Grid:
    """The surface's cells over `box`, which are the same for every tile."""
    return Grid.covering(box, cell_for_density(layout.density_per_m2, cloud.spacing_m) / 2)
