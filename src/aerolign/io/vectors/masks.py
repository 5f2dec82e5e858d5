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
    """Raise InputError for a mask that cannot be read or lies nowhere near the cloud."""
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
    """(rows, cols): whether a cell's centre is in a polygon, or on a non-zero data pixel."""
    excluded = np.zeros(grid.shape, bool)
    for path in paths:
        excluded |= (_from_polygons if _is_vector(path) else _from_raster)(path, frame, grid)
    return excluded


def _is_vector(path: StrPath) -> bool:
    return Path(path).suffix.lower() in VECTOR_SUFFIXES


def _box_in(crs: str | None, frame: Frame, box: Box) -> Box:
    """The bounds of a local box in a mask's CRS, which is the cloud's where it states none."""
    from aerolign.io.crs import transform

    lattice_m = np.stack(np.meshgrid(*np.linspace(box[:2], box[2:], 9).T), -1).reshape(-1, 2)
    xy = transform(frame.to_map(lattice_m), frame.map_crs, crs or frame.cloud_crs)
    xy = xy[np.isfinite(xy).all(1)]
    return Box.around(xy) if len(xy) else Box(0, 0, 0, 0)


def _polygon_extents(path: StrPath) -> list[tuple[str | None, Box]]:
    from aerolign.io.vectors.drawn_layers import list_layers, read_drawn_layer

    extents = [
        (extent.crs, Box(*extent.bounds))
        for extent in list_layers(path)
        if len(_polygons(read_drawn_layer(path, extent).shapes))
    ]
    if not extents:
        raise InputError(f"{path}: holds no polygons. Draw some, or take it out of exclude.")
    return extents


def _polygons(shapes: np.ndarray) -> np.ndarray:
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))  # a collection may hold multipolygons
    return parts[
        (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    ]


def _from_polygons(path: StrPath, frame: Frame, grid: Grid) -> np.ndarray:
    import shapely

    from aerolign.io.crs import transform
    from aerolign.io.vectors.drawn_layers import list_layers, read_drawn_layer

    excluded = np.zeros(grid.rows * grid.cols, bool)
    for extent in list_layers(path):
        bounds = _box_in(extent.crs, frame, grid.box.grown(grid.cell_m))
        polygons = _polygons(read_drawn_layer(path, extent, tuple(bounds)).shapes)
        if not len(polygons):
            continue
        # The cells go to the polygons, whose long sides would bend on the way back.
        centres = frame.to_map(grid.centres().reshape(-1, 2))
        x, y = transform(centres, frame.map_crs, extent.crs or frame.cloud_crs).T
        area = shapely.union_all(shapely.make_valid(polygons, method="structure"))
        shapely.prepare(area)
        excluded |= shapely.intersects_xy(area, x, y)
    return excluded.reshape(grid.shape)


def _raster_extent(path: StrPath) -> tuple[str | None, Box]:
    from aerolign.io.crs import horizontal_wkt
    from aerolign.io.images.mosaic import ImageTile

    tile = ImageTile.read(str(path))
    if tile.transform is None:
        raise InputError(
            f"{path}: has no map position. Georeference it, or take it out of exclude."
        )
    corners = Box(0, 0, tile.width, tile.height).corners
    box = Box.around(corners @ tile.transform[:2, :2].T + tile.transform[:2, 2])
    return horizontal_wkt(tile.crs), box


def _from_raster(path: StrPath, frame: Frame, grid: Grid) -> np.ndarray:
    from rasterio import Affine
    from rasterio.vrt import WarpedVRT

    from aerolign.io.rasters import named_failures, open_raster

    crs, _ = _raster_extent(path)
    west, north = frame.to_map(np.array([grid.west_m, grid.north_m]))
    cell = grid.cell_m / frame.map_unit_m
    target = {"width": grid.cols, "height": grid.rows, "crs": frame.map_crs}
    with (
        open_raster(path) as source,
        named_failures(path),
        WarpedVRT(
            source,
            src_crs=crs or frame.cloud_crs,
            transform=Affine(cell, 0, west, 0, -cell, north),
            **target,
        ) as warped,
    ):
        return np.nan_to_num(warped.read(1, masked=True).filled(0)) != 0
