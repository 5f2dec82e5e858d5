"""The CRS records of a LAS file: which of them counts, and new ones for a coloured file."""

import math
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import CRS
from pyproj.crs import CompoundCRS
from pyproj.exceptions import ProjError

from aerolign.core.cloud import CloudMetadata
from aerolign.io import crs as crs_io
from aerolign.io.clouds.geokeys import TAGS, GeoKeys
from aerolign.io.clouds.las_header import WKT_BIT, LasHeader, Record
from aerolign.io.crs import Reference

_USER = b"LASF_Projection"
_WKT, _LIBLAS = (_USER, 2112), (b"liblas", 2112)
_WKTS = {(_USER, 4224): "WKT2 record", _WKT: "WKT record", _LIBLAS: "libLAS record"}
_KEYS = [(_USER, tag) for tag in TAGS]
_PROJJSON = (b"PDAL", 4225)  # PDAL writes it beside the WKT, and prefers it
_from_keys = lru_cache(64)(GeoKeys.reference)  # tiles mostly share their records


class StatedCrs(NamedTuple):
    """What a cloud's file says of its coordinates."""

    reference: Reference
    conflict: str | None = None  # completes "In the file, ..."
    is_sound: bool = False  # its own records say so, undamaged and with one voice


def stated_by(header: LasHeader | None, path: Path, xy: np.ndarray) -> StatedCrs:
    """Its records, then a .prj file. They are compared at the place `xy`."""
    own = _statements(header) if header else []
    found = [*own, (".prj file", crs_io.from_side_file(path))]
    placed = [(name, stated) for name, stated in found if stated.crs]
    placed = placed or [(name, stated) for name, stated in found if stated.site]
    if not placed:
        return StatedCrs(Reference(None, next((r.z_unit_m for _, r in found if r.z_unit_m), None)))
    first_name, first = placed[0]
    conflict, is_sound = None, first_name != ".prj file" and not first.is_mended
    for name, other in [(name, stated) for name, stated in found if stated is not first]:
        if difference := _difference(first, other, xy):
            ours, theirs = difference
            conflict = conflict or f"the {first_name} ({ours}) and the {name} ({theirs}) disagree"
            is_sound &= name == ".prj file"
            continue
        if first_name == "GeoKeys" and other.crs and name in _WKTS.values():
            first = first._replace(crs=other.crs)  # the same, in more detail
        is_sound &= not (name == ".prj file" and other.vertical and not first.vertical)
        is_sound &= not other.is_mended
        z_unit_m, vertical = first.z_unit_m or other.z_unit_m, first.vertical or other.vertical
        first = first._replace(z_unit_m=z_unit_m, vertical=vertical)
    return StatedCrs(first, conflict, is_sound)


def _statements(header: LasHeader) -> list[tuple[str, Reference]]:
    """In the order in which they count. A later record replaces an earlier one of its kind."""
    wkts = [
        (name, crs_io.from_wkt(data.split(b"\0")[0].decode("utf-8", "replace")))
        for key, name in _WKTS.items()
        for data in reversed(header.data_of(key))
    ]
    keys = GeoKeys(*([b"", *header.data_of(key)][-1] for key in _KEYS))
    # libLAS made its keys from its WKT, and garbled the units of user-defined ones.
    is_liblas = keys.is_user_defined and header.data_of(_LIBLAS)
    geokeys = [("GeoKeys", _from_keys(keys))]
    return wkts + geokeys if header["encoding"] & WKT_BIT or is_liblas else geokeys + wkts


def _difference(first: Reference, other: Reference, xy: np.ndarray) -> tuple[str, str] | None:
    if first.crs and other.crs and not crs_io.same_coordinates(first.crs, other.crs, xy):
        return crs_io.describe(first.crs), crs_io.describe(other.crs)
    if first.z_unit_m and other.z_unit_m and not _is_same(first.z_unit_m, other.z_unit_m):
        return f"heights in {crs_io.unit_name(first.z_unit_m)}", crs_io.unit_name(other.z_unit_m)
    return None


def _is_same(unit_m: float, other_m: float) -> bool:
    return math.isclose(unit_m, other_m, rel_tol=1e-5)


def with_registered_crs(
    header: LasHeader, path: Path, cloud: CloudMetadata, *, as_wkt: bool = False
) -> LasHeader:
    """Make the header of the file `path` state the CRS and unit of heights it was read in.

    Records that do so already stay as they are, unless they lack the WKT that `as_wkt` asks for.
    Otherwise LAS 1.4 gets WKT, and earlier versions get GeoKeys where those can hold the CRS.
    """
    frame, crs = cloud.frame, CRS(cloud.frame.cloud_crs)
    xy = frame.to_cloud(np.append(cloud.box.centre, 0)[None])[0, :2]
    own, _, is_sound = stated_by(header, path, xy[::-1] if frame.swap_xy else xy)
    vertical = CRS(cloud.vertical_crs) if cloud.vertical_crs else own.vertical
    usual_m = crs_io.usual_z_unit_m(crs)
    is_right = crs.equals(own.crs or own.site, ignore_axis_order=True) and vertical == own.vertical
    is_sound &= not as_wkt or bool(header["encoding"] & WKT_BIT and header.data_of(_WKT))
    if is_sound and is_right and _is_same(own.z_unit_m or usual_m, frame.z_unit_m):
        return header
    if vertical or not _is_same(usual_m, frame.z_unit_m):
        vertical = crs_io.vertical_in(vertical, frame.z_unit_m)
    header = header.without(*_WKTS, *_KEYS, _PROJJSON)
    wkt = Record(_WKT, _wkt_of(crs, vertical).encode() + b"\0", b"OGC Coordinate System WKT")
    if header["minor"] >= 4:
        return header.changed(encoding=header["encoding"] | WKT_BIT).with_records(wkt)
    keys = GeoKeys.of(crs, vertical)
    records = [Record(key, data, b"GeoTIFF") for key, data in zip(_KEYS, keys, strict=True) if data]
    read = keys.reference().crs
    if not (read and crs_io.same_coordinates(read, crs, xy)):
        records = [wkt]
    elif keys.is_user_defined:  # which few programs read
        records.append(wkt)
    return header.changed(encoding=header["encoding"] & ~WKT_BIT).with_records(*records)


def _wkt_of(crs: CRS, vertical: CRS | None) -> str:
    """The first version, which LAS 1.4 asks for, where it can hold the CRS."""
    whole = CompoundCRS(f"{crs.name} + {vertical.name}", [crs, vertical]) if vertical else crs
    try:
        return whole.to_wkt("WKT1_GDAL")
    except ProjError:
        return whole.to_wkt()
