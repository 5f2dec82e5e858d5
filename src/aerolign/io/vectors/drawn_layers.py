"""Layers drawn in a GIS."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import ProjError
from shapely.errors import ShapelyError

from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import StrPath
from aerolign.io.text import read_text


class DrawnLayer(NamedTuple):
    name: str
    crs: str | None  # WKT; None if it states none that its coordinates can be in
    shapes: np.ndarray  # of shapely geometries; None where a feature has none
    fields: dict[str, np.ndarray]  # under lower-case names


class Extent(NamedTuple):
    name: str
    number: int  # of the layer in its file
    crs: str | None
    bounds: tuple[float, float, float, float]


def list_layers(path: StrPath) -> list[Extent]:
    """The layers that hold geometry."""
    extents = []
    with _named_failures(path):
        source = _source(path)
        for index, (name, geometry_type) in enumerate(pyogrio.list_layers(source)):
            info = pyogrio.read_info(source, layer=index, force_total_bounds=bool(geometry_type))
            bounds = info["total_bounds"]
            if geometry_type and info["features"] and bounds and np.isfinite(bounds).all():
                crs = crs_io.split(CRS(info["crs"])).crs if info["crs"] else None
                # GeoJSON claims lon/lat whatever it holds; GeoPackage has a code for "undefined".
                if crs and crs.is_geographic and not (np.abs(bounds) <= [360, 90] * 2).all():
                    crs = None
                if crs and crs.name.startswith("Undefined"):
                    crs = None
                extents.append(Extent(name, index, crs.to_wkt() if crs else None, bounds))
    return extents


def read_drawn_layer(
    path: StrPath, extent: Extent, bounds: tuple[float, ...] | None = None
) -> DrawnLayer:
    """The features that meet `bounds`, which are in the layer's CRS, or all of them."""
    with _named_failures(path):
        info, _, shapes, fields = pyogrio.raw.read(_source(path), layer=extent.number, bbox=bounds)
        names = [name.lower() for name in info["fields"]]
        by_name = dict(zip(names, fields, strict=True))
        return DrawnLayer(
            extent.name, extent.crs, shapely.from_wkb(shapes, on_invalid="fix"), by_name
        )


def _source(path: StrPath) -> Path | bytes:
    """GDAL reads GeoJSON as UTF-8 only, which is not how every editor saves it."""
    is_json = Path(path).suffix.lower() in (".geojson", ".json")
    return read_text(path).encode() or b" " if is_json else Path(path)


@contextmanager
def _named_failures(path: StrPath) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on files that it reads all the same
            yield
    except (DataSourceError, DataLayerError, ProjError, ShapelyError, UnicodeError) as error:
        cause = re.sub(r"'?/vsimem/\w+'?", "it is", str(error))
        raise InputError(
            f"{path}: cannot be read as GIS layers ({cause}). Save it again as a GeoPackage."
        ) from None
