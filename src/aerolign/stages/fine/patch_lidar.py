"""What only the job of a camera pose reads and writes: the LiDAR under a patch, and its images."""

from functools import partial
from pathlib import Path

import numpy as np
import rasterio

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Grid
from aerolign.edges.join import blended_terrain
from aerolign.io.atomic import replacing, write_json
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.records import read_record
from aerolign.io.results.stores import read_stored_points
from aerolign.io.vectors.masks import read_exclusion
from aerolign.nguyen2020.repairs.patch_pose import PatchLidar
from aerolign.nguyen2020.repairs.pose import PoseFit
from aerolign.prepare.layout import Layout, Start
from aerolign.prepare.terrain import TERRAIN_CELL_M


def read_patch_lidar(
    cloud: Path, layout: Path, parts: list[Path], grounds: list[Path], exclude: list[str], box: Box
) -> PatchLidar:
    """Read the points, terrain and exclusions in `box`. `grounds` are named by tile number."""
    frame = read_record(cloud, CloudMetadata).frame
    tiles = {int(path.stem): RasterFile(path, frame) for path in grounds}
    grid = Grid.covering(box.grown(2 * TERRAIN_CELL_M), TERRAIN_CELL_M)
    terrain = blended_terrain(lambda n: tiles[n].read(), read_record(layout, Layout), grid)
    exclusion_on = partial(read_exclusion, exclude, frame)
    return PatchLidar(read_stored_points(parts, box), terrain, exclusion_on)


def write_patch_files(folder: Path, fit: PoseFit, start: Start, cloud: Path) -> None:
    """Write i_image.tif, z_image.tif and trace.json.

    The images lie where the image's own georeferencing puts their pixels on the ground.
    """
    frame, (rows, cols) = read_record(cloud, CloudMetadata).frame, fit.images.levels.shape
    corners_px = (fit.origin_px + np.array([[0.0, 0], [cols, 0], [0, rows]])) * start.decimation
    corners_m = start.sensor.to_ground(corners_px, np.full(3, start.ground_m))
    origin, right, below = frame.to_map(corners_m)
    columns = np.column_stack([(right - origin) / cols, (below - origin) / rows, origin])
    profile = {"crs": frame.map_crs, "transform": rasterio.Affine(*columns.ravel())}
    for name, values in zip(("i_image.tif", "z_image.tif"), fit.images, strict=True):
        with (
            replacing(folder / name) as scratch,
            rasterio.open(scratch, "w", "GTiff", cols, rows, 1, dtype="float32", **profile) as file,
        ):
            file.write(values, 1)
    write_json(folder / "trace.json", fit.trace)
