"""Roof-like segments in the image over one tile."""

from pathlib import Path

import numpy as np

from aerolign.core.grid import Box, Grid
from aerolign.io.results.stores import read_outlines, stored_view, write_outlines
from aerolign.nguyen2020.image_buildings import segmentation_cell_m
from aerolign.nguyen2020.lidar_buildings import BUILDING_MARGIN_M
from aerolign.nguyen2020.repairs.image_buildings import segment_tile
from aerolign.prepare.layout import Start
from aerolign.settings.stages import SegmentSettings


def segment_image(
    start: Start,
    chunks: list[Path],
    lidar: Path,
    core: Box,
    segments: SegmentSettings,
    outlines: Path,
) -> None:
    """Store the outlines of the roof-like segments that the image has over one tile.

    The tile's buildings in `lidar` give the size of a roof.
    """
    areas_m2 = np.array([one.area_m2 for one in read_outlines(lidar) if not one.is_alternative])
    cell_m = segmentation_cell_m(start.pixel_m, areas_m2)
    grid = Grid.covering(core.grown(BUILDING_MARGIN_M), cell_m)
    image = stored_view(chunks, start.decimation, start.sensor).rectified(grid, start.ground_m)
    found, bandwidth = segment_tile(image, core, segments, areas_m2)
    write_outlines(outlines, found, cell_m=grid.cell_m, bandwidth=bandwidth)
