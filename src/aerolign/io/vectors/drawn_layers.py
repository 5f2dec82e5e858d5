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

from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import StrPath
from aerolign.io.text import read_text


class DrawnLayer(NamedTuple):
    """One layer of a file, whose features are read on demand."""

    path: StrPath
    name: str
    number: int  # of the layer in its file
    crs: str | None  # WKT; None if it states none that its coordinates can be in
    box: Box  # in that CRS

    def read(self, bounds: Box | None = None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The features that meet `bounds`, which are in the layer's CRS, or all of them.

        Returns their (n,) geometries, with None where a feature has none, and their (n,) fields
        under lower-case names. Raises InputError.
        """
        with _named_failures(self.path):
            source, bbox = _source(self.path), tuple(bounds) if bounds else None
            info, _, shapes, fields = pyogrio.raw.read(source, layer=self.number, bbox=bbox)
            by_name = dict(zip(map(str.lower, info["fields"]), fields, strict=True))
            return shapely.from_wkb(shapes, on_invalid="fix"), by_name

    def polygons(self, bounds: Box | None = None) -> np.ndarray:
        """The polygons among the features that `read` gives, part by part."""
        shapes, _ = self.read(bounds)
        parts = shapely.get_parts(shapely.get_parts(shapes))  # a collection may hold multipolygons
        is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
        return parts[is_polygon & ~shapely.is_empty(parts)]


def list_layers(path: StrPath) -> list[DrawnLayer]:
    """List the layers of a file that hold geometry. Raises InputError if it cannot be read."""
    layers = []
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
                wkt = crs.to_wkt() if crs else None
                layers.append(DrawnLayer(path, name, index, wkt, Box(*bounds)))
    return layers


def _source(path: StrPath) -> Path | bytes:
    """GDAL reads GeoJSON as UTF-8 only, which is not how every editor saves it."""
    is_json = Path(path).suffix.lower() in (".geojson", ".json")
    return read_text(path).encode() or b" " if is_json else Path(path)


@contextmanager
def _named_failures(path: StrPath) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of files that GDAL reads all the same
            yield
    except (DataSourceError, DataLayerError, ProjError, ShapelyError, UnicodeError) as error:
        cause = re.sub(r"'?/vsimem/\w+'?", "it is", str(error))
        raise InputError(
            f"{path}: cannot be read as GIS layers ({cause}). Save it again as a GeoPackage."
        ) from None
