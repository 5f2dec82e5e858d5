"""The surface of one tile, over which every ray is followed."""

from pathlib import Path

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Raster
from aerolign.io.results.arrays import write_array
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.stores import read_stored_points
from aerolign.prepare.layout import Layout
from aerolign.products.scene import surface_grid
from aerolign.products.surface import SURFACE_BANDS, model_straight_surface
from aerolign.settings.stages import BuildingSettings

_PIECE_CELLS, _MARGIN_CELLS = 1600, 128  # a building that reaches further is fitted in two parts


def model_tile_surface(
    cloud: CloudMetadata,
    layout: Layout,
    parts: list[Path],
    ground: Path,
    tile: int,
    buildings: BuildingSettings,
    piece: Path,
) -> None:
    """Store the bands of the surface. `ground` is the tile's own terrain."""
    whole = surface_grid(Box(*layout.tiles[tile]), layout, cloud)
    grid, bands = RasterFile(ground, cloud.frame).read()
    terrain = Raster(grid, np.ascontiguousarray(bands[..., 0]))
    values = np.empty((*whole.shape, SURFACE_BANDS), np.float32)
    for own in whole.pieces(_PIECE_CELLS):
        wide = surface_grid(own.box.grown(_MARGIN_CELLS * own.cell_m), layout, cloud)
        points = read_stored_points(parts, wide.box)
        found = model_straight_surface(points, terrain, wide, buildings)
        values[whole.window(own)] = found.values[wide.window(own)]
    write_array(piece, values)
