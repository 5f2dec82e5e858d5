"""Ground that the user keeps out of the registration, given as polygons or a raster."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aerolign.core.cloud import MAX_SIDE_M
from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid
from aerolign.errors import InputError
from aerolign.io.atomic import StrPath
from aerolign.io.sources import VECTOR_SUFFIXES

# Most runs have no mask, so the GIS libraries are imported where one is opened.


def check_masks(paths: Sequence[StrPath], frame: Frame) -> None:
    """Check the files of `exclude` before a run depends on them.

    Raises InputError for one that cannot be read, has no polygons or map position, or lies nowhere
    near the cloud.
    """
    near = Box(0, 0, 0, 0).grown(MAX_SIDE_M)
    for path in paths:
        if not Path(path).is_file():
            raise InputError(f"{path}: no such file. Check exclude.")
        extents = _polygon_extents(path) if _is_vector(path) else [_raster_extent(path)]
        if not any(box.clipped(_box_in(crs, frame, near)).area for crs, box in extents):
            raise InputError(
                f"{path}: lies over {MAX_SIDE_M / 1000:.0f} km from the cloud. "
                "Give it the right CRS, or take it out of exclude."
            )


def read_exclusion(paths: Sequence[StrPath], frame: Frame, grid: Grid) -> np.ndarray:
    """Find the cells of a local grid that the masks exclude, as (rows, cols) booleans.

    A cell is excluded if its centre lies in a polygon, or on a raster's pixel that is neither 0 nor
    nodata. Raises InputError if a mask cannot be read.
    """
    excluded = np.zeros(grid.shape, bool)
    for path in paths:
        read = _from_polygons if _is_vector(path) else _from_raster
        excluded |= read(path, frame, grid)
    return excluded


def _is_vector(path: StrPath) -> bool:
    return Path(path).suffix.lower() in VECTOR_SUFFIXES


def _box_in(crs: str | None, frame: Frame, box: Box) -> Box:
    """The bounds of a local box in a mask's CRS, which is the cloud's where it states none."""
    from aerolign.io.crs import from_local

    lattice_m = np.stack(np.meshgrid(*np.linspace(box[:2], box[2:], 9).T), -1).reshape(-1, 2)
    xy = from_local(lattice_m, crs or frame.cloud_crs, frame)
    xy = xy[np.isfinite(xy).all(1)]
    return Box.around(xy) if len(xy) else Box(0, 0, 0, 0)


def _polygon_extents(path: StrPath) -> list[tuple[str | None, Box]]:
    from aerolign.io.vectors.drawn_layers import list_layers

    extents = [(layer.crs, layer.box) for layer in list_layers(path) if len(layer.polygons())]
    if not extents:
        raise InputError(f"{path}: holds no polygons. Draw some, or take it out of exclude.")
    return extents


def _from_polygons(path: StrPath, frame: Frame, grid: Grid) -> np.ndarray:
    import shapely

    from aerolign.io.crs import from_local
    from aerolign.io.vectors.drawn_layers import list_layers

    excluded = np.zeros(grid.rows * grid.cols, bool)
    for layer in list_layers(path):
        polygons = layer.polygons(_box_in(layer.crs, frame, grid.box.grown(grid.cell_m)))
        if not len(polygons):
            continue
        # The cells go to the polygons, whose long sides would bend on the way back.
        x, y = from_local(grid.centres().reshape(-1, 2), layer.crs or frame.cloud_crs, frame).T
        area = shapely.union_all(shapely.make_valid(polygons, method="structure"))
        shapely.prepare(area)
        excluded |= shapely.intersects_xy(area, x, y)
    return excluded.reshape(grid.shape)


def _raster_extent(path: StrPath) -> tuple[str | None, Box]:
    from aerolign.io.crs import horizontal_wkt
    from aerolign.io.images.mosaic import ImageTile
    from aerolign.io.rasters import corners_of

    tile = ImageTile.read(str(path))
    if tile.transform is None:
        raise InputError(
            f"{path}: has no map position. Georeference it, or take it out of exclude."
        )
    return horizontal_wkt(tile.crs), Box.around(corners_of(tile.transform, tile.width, tile.height))


def _from_raster(path: StrPath, frame: Frame, grid: Grid) -> np.ndarray:
    from rasterio.vrt import WarpedVRT

    from aerolign.io.rasters import grid_profile, named_failures, open_raster

    crs, _ = _raster_extent(path)
    with (
        open_raster(path) as source,
        named_failures(path),
        WarpedVRT(source, src_crs=crs or frame.cloud_crs, **grid_profile(grid, frame)) as warped,
    ):
        return np.nan_to_num(warped.read(1, masked=True).filled(0)) != 0
