"""The ground under one tile."""

from pathlib import Path

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box
from aerolign.io.results.geotiff import write_raster
from aerolign.io.results.stores import read_stored_points
from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.prepare.terrain import model_terrain, with_smoothed


def model_tile_terrain(cloud: CloudMetadata, parts: list[Path], core: Box, terrain: Path) -> None:
    """Write the ground and the smoothed ground, in metres, over a tile and its margin."""
    box = core.grown(TILE_MARGIN_M)
    bands = with_smoothed(model_terrain(read_stored_points(parts, box), box))
    write_raster(terrain, bands, cloud.frame, ("ground_m", "base_m"))
