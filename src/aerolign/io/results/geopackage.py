"""Layers of the local frame, as GeoPackage in the map CRS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyogrio.raw
import shapely

from aerolign.core.frame import Frame
from aerolign.core.layers import Layer
from aerolign.io.atomic import StrPath, replacing


def write_layers(path: StrPath, layers: Mapping[str, Layer], frame: Frame) -> None:
    """One GeoPackage, with each layer under its name. The same layers give the same bytes."""
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    with replacing(path) as scratch:
        for name, layer in layers.items():
            columns = map(np.asarray, layer.columns.values())
            pyogrio.raw.write(
                str(scratch),
                shapely.to_wkb(_shapes(layer, frame)),
                [each.astype(object) if each.dtype.kind == "U" else each for each in columns],
                list(layer.columns),
                layer=name,
                driver="GPKG",
                geometry_type=layer.kind,
                crs=frame.map_crs,
                dataset_options={"VERSION": "1.2"},  # older GDALs warn of anything newer
            )


def read_layer(path: StrPath, name: str, frame: Frame, **chosen: Any) -> Layer:
    """The inverse of `write_layers`, with polygons as closed outer rings. `chosen` is pyogrio's."""
    meta, _, wkb, columns = pyogrio.raw.read(str(path), layer=name, **chosen)
    shapes = shapely.from_wkb(wkb)
    if meta["geometry_type"] == "Polygon":
        shapes = shapely.get_exterior_ring(shapes)
    shapes_m = [frame.from_map(shapely.get_coordinates(shape)) for shape in shapes]
    if meta["geometry_type"] == "Point":
        shapes_m = [shape[0] for shape in shapes_m]
    return Layer(meta["geometry_type"], shapes_m, dict(zip(meta["fields"], columns, strict=True)))


def query(path: StrPath, sql: str) -> list[Any]:
    """The rows of a query that yields no geometry."""
    return list(
        zip(*(each.tolist() for each in pyogrio.raw.read(str(path), sql=sql)[3]), strict=True)
    )


def _shapes(layer: Layer, frame: Frame) -> np.ndarray:
    if not len(layer.shapes_m):
        return np.zeros(0, object)
    if isinstance(layer.shapes_m[0], shapely.Geometry):
        return np.asarray(shapely.transform(layer.shapes_m, frame.to_map))
    if layer.kind == "Point":
        return shapely.points(frame.to_map(np.array(layer.shapes_m)))
    owners = np.repeat(np.arange(len(layer.shapes_m)), [len(shape) for shape in layer.shapes_m])
    vertices = frame.to_map(np.concatenate(layer.shapes_m))
    if layer.kind == "LineString":
        return shapely.linestrings(vertices, indices=owners)
    return shapely.polygons(shapely.linearrings(vertices, indices=owners))
