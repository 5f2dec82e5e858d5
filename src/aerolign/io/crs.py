"""Coordinate reference systems: from LAS records and settings to the local frame."""

import math
import re
import struct
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import TransverseMercatorConversion
from pyproj.exceptions import ProjError

from aerolign.core.frame import UNIT_M, Frame, reproject
from aerolign.errors import InputError
from aerolign.io.text import read_text

MAX_SCALE_ERROR = 0.005  # national grids stay within it; Web Mercator never does
METRES_PER_DEGREE = 111_320.0
_PROJECTED_KEY, _UNIT_KEY, _VERTICAL_KEY, _VERTICAL_UNIT_KEY = 3072, 3076, 4096, 4099
_UNIT_CODES = {9001: "metre", 9002: "foot", 9003: "us_survey_foot"}
_UNIT_NAMES = {"metre": "metre", "foot": "foot", "us_survey_foot": "US survey foot"}


class Reference(NamedTuple):
    """What a file or setting states; None where it states nothing."""

    crs: CRS | None = None  # horizontal
    z_unit_m: float | None = None


def parse_setting(text: str, setting: str) -> Reference:
    """The CRS in the text of a setting. Raises InputError."""
    try:
        reference = split(CRS.from_user_input(text))
    except ProjError:
        reference = Reference()
    if reference.crs is None:
        raise InputError(
            f"{setting}: {text!r} is not a projected or geographic CRS. "
            "Give a code such as EPSG:2154, WKT or a PROJ string."
        )
    return reference


def split(crs: CRS) -> Reference:
    """The horizontal part, if it is tied to the Earth, and the unit of heights."""
    up = [axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"]
    flat = crs.sub_crs_list[0] if crs.is_compound else crs
    if flat.is_bound and flat.source_crs is not None and flat.source_crs.to_epsg():
        flat = flat.source_crs  # PROJ knows this datum's shifts; an unknown one keeps its own
    if not (flat.is_projected or flat.is_geographic):
        return Reference(None, up[0] if up else None)
    return Reference(flat.to_2d() if len(flat.axis_info) > 2 else flat, up[0] if up else None)


def horizontal_wkt(wkt: str | None) -> str | None:
    crs = split(CRS(wkt)).crs if wkt else None
    return crs.to_wkt() if crs else None


@cache  # tiles mostly share their records
def from_las_records(
    wkts: tuple[bytes, ...], keys: bytes, doubles: bytes, text: bytes
) -> Reference:
    """The first usable WKT, else the GeoKeys. The vertical unit key beats both."""
    rows = np.frombuffer(keys[: len(keys) // 8 * 8], "<u2").reshape(-1, 4)[1:]
    rows = rows[rows[:, 0] > 0]
    codes = {int(key): int(value) for key, place, _, value in rows if place == 0}
    stated = next((found for found in map(_from_wkt, wkts) if found.crs), Reference())
    crs = stated.crs or (_from_geokeys(rows, codes, doubles, text) if len(rows) else None)
    if unit := _UNIT_CODES.get(codes.get(_VERTICAL_UNIT_KEY, 0)):
        return Reference(crs, UNIT_M[unit])
    return Reference(crs, stated.z_unit_m or _vertical_unit_m(codes.get(_VERTICAL_KEY, 0)))


def from_side_file(path: Path) -> Reference:
    """What a .prj file of the same stem states."""
    sides = [side for side in map(path.with_suffix, (".prj", ".PRJ")) if side.is_file()]
    return from_las_records(tuple(read_text(side).encode() for side in sides), b"", b"", b"")


def _from_wkt(record: bytes) -> Reference:
    wkt = record.split(b"\0")[0].decode("utf-8", "replace").strip()
    try:
        reference = split(CRS.from_wkt(wkt))
    except ProjError:
        return Reference()
    # Some writers nest a VERTCS in the PROJCS, with a factor of 1 whatever the unit's name.
    if nested := re.search(r'VERTCS\[.*?UNIT\["([^"]*)"', wkt, re.DOTALL):
        name = nested[1].lower()
        if "foot" in name or "feet" in name:
            return Reference(reference.crs, UNIT_M["us_survey_foot" if "us" in name else "foot"])
        if name.startswith("met"):
            return Reference(reference.crs, 1.0)
    return reference


def _vertical_unit_m(code: int) -> float | None:
    try:
        crs = CRS.from_epsg(code)
    except ProjError:
        return None
    return split(crs).z_unit_m if crs.is_vertical else None


def _from_geokeys(
    rows: np.ndarray, codes: dict[int, int], doubles: bytes, text: bytes
) -> CRS | None:
    """GDAL knows user-defined projections, so hand it the keys inside a one-pixel TIFF."""
    from aerolign.io.rasters import crs_of_tiff

    rows = rows[rows[:, 0] < _VERTICAL_KEY]
    if codes.get(_UNIT_KEY, 32767) not in (*range(9001, 9100), 32767):
        rows = rows[rows[:, 0] != _UNIT_KEY]  # no unit: GDAL would complain on the terminal
    if _PROJECTED_KEY in codes:  # it counts, whatever the model type says or omits
        rows = np.vstack([[1024, 0, 1, 1], rows[rows[:, 0] != 1024]])
    directory = np.vstack([[1, 1, 0, len(rows)], rows[np.argsort(rows[:, 0])]]).astype("<u2")
    try:
        crs = split(CRS.from_wkt(crs_of_tiff(_tiff(directory.tobytes(), doubles, text)))).crs
    except ProjError:
        return None
    if crs is None or (_PROJECTED_KEY in codes and codes.get(1024) != 2 and crs.is_geographic):
        return None
    unit = _UNIT_CODES.get(codes.get(_UNIT_KEY, 0))
    if unit and crs.is_projected and codes.get(_PROJECTED_KEY, 32767) != 32767:
        return with_unit(crs, unit)  # also sheds the code of a CRS whose unit was overridden
    return crs


def _tiff(directory: bytes, doubles: bytes, text: bytes) -> bytes:
    text = text.rstrip(b"\0").replace(b"\0", b"|").ljust(8) + b"\0"
    doubles = doubles[: len(doubles) // 8 * 8].ljust(8, b"\0")
    pixel_scale, tie_point = struct.pack("<3d", 1, 1, 0), struct.pack("<6d", 0, 0, 0, 1, 1, 0)
    # (tag, type, count, value): size, bit depth, photometric, and one strip at byte 8.
    plain = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    entries = [(tag, 3, 1, value) for tag, value in plain.items()]
    body = bytes(2)
    for tag, kind, size, data in [
        (33550, 12, 8, pixel_scale),
        (33922, 12, 8, tie_point),
        (34735, 3, 2, directory),
        (34736, 12, 8, doubles),
        (34737, 2, 1, text),
    ]:
        entries.append((tag, kind, len(data) // size, 8 + len(body)))
        body += data + bytes(len(data) % 2)
    table = b"".join(struct.pack("<HHII", *entry) for entry in entries)
    head = struct.pack("<2sHI", b"II", 42, 8 + len(body))
    return head + body + struct.pack("<H", len(entries)) + table + bytes(4)


def with_unit(crs: CRS, unit: str) -> CRS:
    """The same projection with coordinates in another unit, under its EPSG code if it has one."""
    record = crs.to_json_dict()
    projected = record.get("source_crs", record)
    if "id" in projected and math.isclose(unit_m(crs), UNIT_M[unit], rel_tol=1e-9):
        try:
            coded = CRS.from_authority(projected["id"]["authority"], projected["id"]["code"])
        except ProjError:
            return crs
        if math.isclose(unit_m(coded), UNIT_M[unit], rel_tol=1e-9):
            return crs
    projected.pop("id", None)
    name, projected["name"] = projected["name"], "unnamed"  # the old name misleads the search
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {
            "type": "LinearUnit",
            "name": _UNIT_NAMES[unit],
            "conversion_factor": UNIT_M[unit],
        }
    if code := CRS.from_json_dict(record).to_epsg():
        return CRS.from_epsg(code)
    projected["name"] = f"{name} in {_UNIT_NAMES[unit]}"
    return CRS.from_json_dict(record)


def unit_m(crs: CRS) -> float:
    """The length of a unit of x and y; for an angle, roughly that along a meridian."""
    factor = crs.axis_info[0].unit_conversion_factor
    return math.degrees(factor) * METRES_PER_DEGREE if crs.is_geographic else factor


def describe(crs: CRS) -> str:
    """Its name for messages."""
    code = crs.to_json_dict().get("id")
    return crs.name + (f" ({code['authority']}:{code['code']})" if code else "")


def is_outside_area(crs: CRS, lon: float, lat: float) -> bool:
    """Whether a place is over a degree from the CRS's area of use, if one is known."""
    area, code = crs.area_of_use, crs.to_json_dict().get("id")
    if code and not area:  # the first version of WKT has no room for it
        with suppress(ProjError):
            area = CRS.from_authority(code["authority"], code["code"]).area_of_use
    if not area:
        return False
    width = area.east - area.west + (360 if area.east < area.west else 0)
    return (lon - area.west + 1) % 360 > width + 2 or not area.south - 1 <= lat <= area.north + 1


def unit_name(length_m: float) -> str:
    """The name of a length that is so many metres."""
    names = (_UNIT_NAMES[unit] for unit in UNIT_M if math.isclose(UNIT_M[unit], length_m))
    return next(names, f"{length_m:g} m")


def lon_lat(xy: np.ndarray, crs: CRS | str) -> np.ndarray:
    """(n, 2) on WGS 84; infinite where the CRS has no such place."""
    return transform(xy, crs, "EPSG:4326")


def transform(xy: np.ndarray, source: CRS | str, target: CRS | str) -> np.ndarray:
    """As `reproject`, but infinite where the two CRSs cannot be joined."""
    wkts = [crs if isinstance(crs, str) else crs.to_wkt() for crs in (source, target)]
    try:
        return reproject(xy, *wkts)
    except ProjError:
        return np.full(xy.shape, np.inf)


def place_name(xy: np.ndarray, crs: CRS | str) -> str:
    """Where on Earth a (2,) position in `crs` lies, for messages."""
    lon, lat = lon_lat(np.reshape(xy, (1, 2)), crs)[0]
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        return "no place on Earth"
    return f"{abs(lon):.4f} {'WE'[int(lon >= 0)]} {abs(lat):.4f} {'SN'[int(lat >= 0)]}"


def same_coordinates(first: CRS, second: CRS, xy: np.ndarray) -> bool:
    """Whether a position has the same numbers in both, to 5 cm, however they are spelt."""
    if first is second:
        return True
    xy = np.reshape(xy, (1, 2))
    return bool(np.abs(transform(xy, first, second) - xy).max() * unit_m(first) < 0.05)


def local_frame(crs: CRS, centre: np.ndarray, z_unit_m: float, swap_xy: bool) -> Frame:
    """The frame of a cloud around `centre`, which has easting or longitude first."""
    map_crs = crs
    if not _is_true_to_scale(crs, centre):
        base = crs.geodetic_crs
        assert base is not None
        angles = transform(centre[None], crs, base)[0] * unit_m(base) / METRES_PER_DEGREE
        lon, lat = np.round(angles, 2).tolist()
        conversion = TransverseMercatorConversion(lat, lon)
        map_crs = ProjectedCRS(conversion, f"Transverse Mercator at {lon}, {lat}", None, base)
    east, north = np.round(transform(centre[None], crs, map_crs)[0], -2).tolist()
    return Frame(crs.to_wkt(), map_crs.to_wkt(), unit_m(map_crs), z_unit_m, (east, north), swap_xy)


def _is_true_to_scale(crs: CRS, centre: np.ndarray) -> bool:
    """Whether lengths are ground lengths near `centre`, and the map is not mirrored."""
    if crs.is_geographic:
        return False
    steps = centre + np.array([[0, 0], [100, 0], [0, 100]]) / unit_m(crs)
    to_earth = Transformer.from_crs(crs, "EPSG:4978", always_xy=True)
    earth_m = np.column_stack(to_earth.transform(steps[:, 0], steps[:, 1], np.zeros(3)))
    axes = (earth_m[1:] - earth_m[0]) / 100
    scales = np.linalg.svd(axes, compute_uv=False)
    return bool(np.abs(scales - 1).max() < MAX_SCALE_ERROR and np.cross(*axes) @ earth_m[0] > 0)
