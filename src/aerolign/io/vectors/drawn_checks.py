"""Check features drawn in a GIS: each twice under one name, on the image and on the LiDAR."""

import re
from typing import Any, NamedTuple

import numpy as np
import shapely

from aerolign.core.checks import CheckFeature, CheckKind
from aerolign.core.cloud import CloudMetadata
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import StrPath
from aerolign.io.text import tidy_name
from aerolign.io.vectors.drawn_layers import DrawnLayer, list_layers
from aerolign.models.image import ImageMetadata

_NAME_FIELDS = ("feature", "name", "pair", "id")
_KINDS: dict[str, CheckKind] = {"Polygon": "roof", "LineString": "line", "Point": "ground"}
_SIDES = {"z_image": r"z ?image", "lidar": r"lidar|surface|cloud", "image": r"image"}


class _Drawing(NamedTuple):
    kind: CheckKind
    xyz: np.ndarray  # (n, 3) as drawn; z is NaN where there is none
    crs: str | None


def read_drawn(path: StrPath, cloud: CloudMetadata, image: ImageMetadata) -> list[CheckFeature]:
    """Read check features from GIS layers, and pair their two drawings by name.

    Raises InputError if the file is unreadable, or a feature lacks its name, side or counterpart.
    """
    pairs: dict[str, dict[str, _Drawing]] = {}
    for layer in list_layers(path):
        for name, side, shape in _rows(path, layer):
            if side in pairs.setdefault(name, {}):
                raise InputError(f"{path}: {name!r} is drawn twice on the {side}. Rename one.")
            pairs[name][side] = _drawing(path, name, shape, layer.crs)
    if not pairs:
        raise InputError(
            f"{path}: no feature says where it was drawn. Name the layers image, and lidar or "
            "z_image, or give those words in a field named side."
        )
    return [_feature(path, name, pairs[name], cloud, image) for name in sorted(pairs)]


def _side(text: str) -> str | None:
    words = re.sub(r"[\W_]+", " ", text.lower())
    return next((side for side in _SIDES if re.search(rf"\b({_SIDES[side]})\b", words)), None)


def _rows(path: StrPath, layer: DrawnLayer) -> list[tuple[str, str, Any]]:
    shapes, fields = layer.read()
    if "side" not in fields and not _side(layer.name):
        return []  # a GeoPackage may hold anything else as well
    names = next((fields[field] for field in _NAME_FIELDS if field in fields), None)
    sides = fields.get("side", [layer.name] * len(shapes))
    rows = []
    for index, shape in enumerate(shapes):
        if shape is None or shape.is_empty:
            continue
        name, side = _text(None if names is None else names[index]), _side(_text(sides[index]))
        if not name or not side:
            lack = "side (image, lidar or z_image)" if name else "name in a field named feature"
            raise InputError(f"{path}: feature {index + 1} of {layer.name!r} needs a {lack}.")
        rows.append((name, side, shape))
    return rows


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):  # whole numbers come so where one is missing
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else tidy_name(str(value))


def _drawing(path: StrPath, name: str, shape: Any, crs: str | None) -> _Drawing:
    parts = shapely.get_parts(shape)
    kinds = {_KINDS.get(part.geom_type) for part in parts}
    kind = kinds.pop()
    if not kind or kinds or (len(parts) > 1 and kind != "ground"):
        raise InputError(f"{path}: {name!r} has several parts. Give each a name of its own.")
    xyz = shapely.get_coordinates(parts[0].exterior if kind == "roof" else parts, include_z=True)
    xyz = xyz[np.append(True, np.diff(xyz[:, :2], axis=0).any(1))]  # double clicks
    if not np.nan_to_num(xyz[:, 2]).any():  # what a GIS writes when nobody gave a height
        xyz[:, 2] = np.nan
    return _Drawing(kind, xyz[:-1] if kind == "roof" and len(xyz) > 1 else xyz, crs)


def _feature(
    path: StrPath, name: str, sides: dict[str, _Drawing], cloud: CloudMetadata, image: ImageMetadata
) -> CheckFeature:
    if len(sides) != 2 or "image" not in sides:
        raise InputError(
            f"{path}: {name!r} is drawn on: {', '.join(sides)}. Draw it once on the image, and "
            "once on either lidar or z_image."
        )
    seen, other = sides["image"], sides.get("lidar") or sides["z_image"]
    if (seen.kind, len(seen.xyz)) != (other.kind, len(other.xyz)):
        raise InputError(
            f"{path}: {name!r} is a {seen.kind} of {len(seen.xyz)} points on the image and a "
            f"{other.kind} of {len(other.xyz)} on the LiDAR. Mark the same corners on both."
        )
    pixels = _pixels(path, name, seen, cloud, image)
    if "z_image" in sides:
        twins = _pixels(path, name, other, cloud, image)
        xyz_m = np.full((len(pixels), 3), np.nan)
        return CheckFeature(name, seen.kind, xyz_m, _aligned(pixels, twins, seen.kind), twins)
    xy_m = _local(other, cloud)
    if not np.isfinite(xy_m).all():
        raise InputError(f"{path}: {name!r} is far from the cloud. Check its layer's CRS.")
    twins = image.sensor.to_pixels(np.insert(xy_m, 2, cloud.z_range_m[0], axis=1))
    xyz_m = np.column_stack([xy_m, other.xyz[:, 2] * cloud.frame.z_unit_m])
    return CheckFeature(name, seen.kind, xyz_m, _aligned(pixels, twins, seen.kind))


def _local(drawing: _Drawing, cloud: CloudMetadata) -> np.ndarray:
    return crs_io.to_local(drawing.xyz[:, :2], drawing.crs or cloud.frame.map_crs, cloud.frame)


def _pixels(
    path: StrPath, name: str, drawing: _Drawing, cloud: CloudMetadata, image: ImageMetadata
) -> np.ndarray:
    xy = drawing.xyz[:, :2]
    if image.crs and image.transform:
        xy = crs_io.transform(xy, drawing.crs or image.crs, image.crs)
        if not np.isfinite(xy).all():
            raise InputError(f"{path}: {name!r} is far from the image. Check its layer's CRS.")
        matrix = np.reshape(image.transform, (2, 3))
        return (xy - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T
    if cloud.box.grown(1000).holds(*_local(drawing, cloud).T).any() and drawing.crs:
        raise InputError(
            f"{path}: {name!r} is in map coordinates, but the image is not a map. Draw it on a "
            "copy of the image without georeferencing, so that x and y are col and row."
        )
    return np.abs(xy) if (xy[:, 0] >= 0).all() else xy  # QGIS counts rows downwards from zero


def _aligned(pixels: np.ndarray, twins: np.ndarray, kind: CheckKind) -> np.ndarray:
    """`pixels` in the order whose shape is most like that of `twins`, wherever they lie."""
    if kind == "ground":
        return pixels
    starts = range(len(pixels) if kind == "roof" else 1)
    orders = [np.roll(way, start, 0) for way in (pixels, pixels[::-1]) for start in starts]
    return min(orders, key=lambda order: np.var(order - twins, 0).sum())
