"""What hides what on one tile, as the camera saw it."""

from pathlib import Path

import numpy as np

from aerolign.core.grid import Box, Raster
from aerolign.io.results.arrays import write_array
from aerolign.io.results.geotiff import RasterFile
from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.products.visibility import model_visibility
from aerolign.stages.products.scene import StoredScene


def model_tile_visibility(scene: StoredScene, tile: int, ground: Path, piece: Path) -> None:
    """`ground` is the tile's own terrain."""
    core, solution = Box(*scene.layout.tiles[tile]), scene.solution
    box = core.grown(TILE_MARGIN_M).clipped(scene.layout.box)
    grid, bands = RasterFile(ground, solution.frame).read()
    given = scene.points_in(box), Raster(grid, np.ascontiguousarray(bands[..., 0]))
    found = model_visibility(*given, scene.visibility_grid(box), solution.project, solution.coarse)
    write_array(piece, found.values[found.grid.window(scene.visibility_grid(core))])
