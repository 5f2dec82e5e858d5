"""What every product reads: the mapping, the inputs, and the LiDAR's working files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.geometry.fields import ShiftLeanField
from aerolign.geometry.grid import Box, Grid, Raster, mosaic
from aerolign.io.artifacts import read_cloud, read_image, read_layout
from aerolign.io.geotiff import RasterFile
from aerolign.io.solution import TERRAIN_FILE, Solution, read_solution
from aerolign.io.stores import read_stored_points, write_array
from aerolign.io.surveys import CloudSurvey, ImageSurvey
from aerolign.prepare.layout import TILE_MARGIN_M, Layout
from aerolign.prepare.surface import cell_for_density
from aerolign.products.lattice import box_of, sample
from aerolign.products.sight import BAND_COUNT, model_sight

_FADE_M = 16.0
_HELD_M = 1500.0


class Held:
    """A RasterFile that keeps a window in memory, for many samples that lie close together."""

    def __init__(self, file: RasterFile) -> None:
        self._file = file
        self._window: tuple[Box, Raster] | None = None

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not len(x) or (box := box_of(x, y)).size.max() > _HELD_M:
            return self._file.at(x, y)
        if self._window is None or box.clipped(self._window[0]) != box:
            self._window = box.grown(_HELD_M / 2), self._file.read(box.grown(_HELD_M / 2))
        return sample(self._window[1], x, y)


def held(solution: Solution) -> Solution:
    if not isinstance(fine := solution.fine, ShiftLeanField):
        return solution
    parts: list[Any] = [Held(part) if isinstance(part, RasterFile) else part for part in fine]
    return replace(solution, fine=ShiftLeanField(*parts))


@dataclass(frozen=True, eq=False)
class Scene:
    solution: Solution
    terrain: Held  # the solution's
    cloud: CloudSurvey
    image: ImageSurvey
    layout: Layout
    prepared: Path  # holds points/ and terrain/
    scratch: Path  # holds sight/
    _grounds: dict[int, Held] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, folder: Path) -> "Scene":
        """From the results folder of a run that registered."""
        solution, prepared = held(read_solution(folder)), folder / "prepare"
        return cls(
            solution,
            Held(RasterFile(folder / TERRAIN_FILE, solution.frame)),
            read_cloud(prepared / "cloud.json"),
            read_image(prepared / "image.json"),
            read_layout(prepared / "layout.json"),
            prepared,
            folder / "products",
        )

    @property
    def size(self) -> tuple[int, int]:
        return self.image.width, self.image.height

    @property
    def level_m(self) -> float:
        return self.layout.start.ground_m

    def points(self, box: Box) -> np.ndarray:
        parts = (self.prepared / f"points/{n}.bin" for n in self.layout.near("parts", box))
        return read_stored_points(parts, box)

    def ground_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The tiles' ground, which fades into the solution's terrain where they end."""
        terrain_m = self.terrain.at(x, y)
        above_m, weights = np.zeros((2, len(x)))
        for tile in self.layout.near("tiles", box_of(x, y).grown(_FADE_M)):
            west, south, east, north = self.layout.tiles[tile]
            inside_m = np.minimum.reduce([x - west, y - south, east - x, north - y])
            weight = np.minimum(1 + inside_m / _FADE_M, 1)
            near = np.flatnonzero(weight > 0)
            if tile not in self._grounds:
                if len(self._grounds) > 16:
                    self._grounds.clear()
                self._grounds[tile] = Held(self._ground_file(tile))
            ground_m = self._grounds[tile].at(x[near], y[near])[:, 0]
            above_m[near] += weight[near] * (ground_m - terrain_m[near])
            weights[near] += weight[near]
        return terrain_m + above_m / np.maximum(weights, 1)

    def on_ground(self, xy_m: np.ndarray) -> np.ndarray:
        """(n, 2) to (n, 3)."""
        return np.column_stack([xy_m, self.ground_at(*xy_m.T)])

    def write_sight(self, tile: int) -> None:
        core = Box(*self.layout.tiles[tile])
        box = core.grown(TILE_MARGIN_M).clipped(self.layout.box)
        grid, bands = self._ground_file(tile).read()
        ground = Raster(grid, np.ascontiguousarray(bands[..., 0]))
        mapping = self.solution.project, self.solution.coarse
        sight = model_sight(self.points(box), ground, self._sight_grid(box), *mapping)
        values = sight.values[sight.grid.window(self._sight_grid(core))]
        write_array(self.scratch / f"sight/{tile}.npy", values)

    def sight(self, box: Box) -> Raster:
        """NaN where no tile lies."""
        grid, tiles = self._sight_grid(box.grown(5)), []
        for tile in self.layout.near("tiles", grid.box):
            values = np.load(self.scratch / f"sight/{tile}.npy", mmap_mode="r")
            tiles.append(Raster(self._sight_grid(Box(*self.layout.tiles[tile])), values))
        return mosaic(tiles, grid, BAND_COUNT)

    def _sight_grid(self, box: Box) -> Grid:
        return Grid.covering(box, cell_for_density(self.cloud.density_per_m2))

    def _ground_file(self, tile: int) -> RasterFile:
        return RasterFile(self.prepared / f"terrain/{tile}.tif", self.solution.frame)
