"""The points, terrain and exclusions under a patch, which only MI and NCMI read."""

from functools import partial
from pathlib import Path

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Grid
from aerolign.edges.join import blended_terrain
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.records import read_record
from aerolign.io.results.stores import read_stored_points
from aerolign.io.vectors.masks import read_exclusion
from aerolign.nguyen2020.patch_pose import PatchLidar
from aerolign.prepare.layout import Layout
from aerolign.prepare.terrain import TERRAIN_CELL_M


def read_patch_lidar(
    cloud: Path, layout: Path, parts: list[Path], grounds: list[Path], exclude: list[str], box: Box
) -> PatchLidar:
    """`grounds` are named by the numbers of their tiles."""
    frame = read_record(cloud, CloudMetadata).frame
    tiles = {int(path.stem): RasterFile(path, frame) for path in grounds}
    grid = Grid.covering(box.grown(2 * TERRAIN_CELL_M), TERRAIN_CELL_M)
    terrain = blended_terrain(lambda n: tiles[n].read(), read_record(layout, Layout), grid)
    exclusion_on = partial(read_exclusion, exclude, frame)
    return PatchLidar(read_stored_points(parts, box), terrain, exclusion_on)
