"""Coordinate reference systems: from WKT, side files and settings to the local frame."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import TransverseMercatorConversion
from pyproj.exceptions import ProjError

from aerolign.core.datums import reproject
from aerolign.core.frame import UNIT_M, Frame
from aerolign.errors import InputError
from aerolign.io.archives import container_of, is_zip, members_of, plain_name
from aerolign.io.text import read_text

MAX_SCALE_ERROR = 0.005  # national grids stay within it; Web Mercator never does
METRES_PER_DEGREE = 111_320.0
SITE_GRID = 'LOCAL_CS["Site grid",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
_UNKNOWN_HEIGHTS = 'VERT_CS["unknown",VERT_DATUM["unknown",2005],UNIT["metre",1],AXIS["Up",UP]]'
_BRACKET = re.compile(r'"[^"]*"|([\[\]])')
_UNIT_NAMES = {"metre": "metre", "foot": "foot", "us_survey_foot": "US survey foot"}


class Reference(NamedTuple):
    """The CRS and unit of heights that a file or setting states; None where it states nothing."""

    crs: CRS | None = None  # horizontal
    z_unit_m: float | None = None
    vertical: CRS | None = None
    site: CRS | None = None  # in place of `crs`: a local grid, tied to no place on Earth
    is_mended: bool = False  # read from the intact parts of broken WKT


def parse_setting(text: str, setting: str) -> Reference:
    """Read the CRS in a setting: a code, WKT, a PROJ string, or `local` for a site grid.

    The result's `crs` is always set, also for a site grid. Raises InputError, which names the key
    `setting`, if the text holds no horizontal CRS.
    """
    try:
        reference = split(CRS.from_user_input(SITE_GRID if text.lower() == "local" else text))
    except ProjError:
        reference = from_wkt(text)
    if not (crs := reference.crs or reference.site):
        raise InputError(
            f"{setting}: {text!r} is not a projected or geographic CRS. "
            "Give a code such as EPSG:2154, WKT, a PROJ string, or local for a site grid."
        )
    return reference._replace(crs=crs)


def split(crs: CRS) -> Reference:
    """Separate a CRS into its horizontal part, its vertical part and its unit of heights.

    A horizontal part that is not tied to the Earth is given as `site`, and an unusable one not at
    all.
    """
    ups = [axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"]
    parts = crs.sub_crs_list if crs.is_compound else [crs]
    vertical = next((part.source_crs or part for part in parts if part.is_vertical), None)
    heights = Reference(None, ups[0] if ups and 1e-4 < ups[0] < 1e4 else None, vertical)
    flat = parts[0]
    if flat.is_bound and flat.source_crs is not None and flat.source_crs.to_epsg():
        flat = flat.source_crs  # PROJ knows this datum's shifts; an unknown one keeps its own
    if len(flat.axis_info) < 2 or not 1e-9 < flat.axis_info[0].unit_conversion_factor < 1e4:
        return heights
    if flat.is_engineering:
        return heights._replace(site=flat)
    if not (flat.is_projected or flat.is_geographic):
        return heights
    return heights._replace(crs=flat.to_2d() if len(flat.axis_info) > 2 else flat)


def horizontal_wkt(wkt: str | None) -> str | None:
    """The WKT of a CRS without its vertical part; None unless it is tied to the Earth."""
    crs = split(CRS(wkt)).crs if wkt else None
    return crs.to_wkt() if crs else None


def from_side_file(path: Path) -> Reference:
    """Read the .prj file with the stem of `path`, which lies beside it or beside its archive.

    The result is empty if none states a horizontal CRS. Raises InputError if one is not text.
    """
    outer = container_of(path)
    members = members_of(outer) if outer != path else []
    names = [path, outer.with_suffix("") if is_zip(outer) else plain_name(path), outer]
    sides = (name.with_suffix(ending) for name in names for ending in (".prj", ".PRJ"))
    found = (from_wkt(read_text(side)) for side in sides if side in members or side.is_file())
    return next((each for each in found if each.crs or each.site), Reference())


@lru_cache(256)  # tiles mostly share their records
def from_wkt(wkt: str) -> Reference:
    """Read WKT, or its intact parts if its brackets do not match. Other text states nothing."""
    wkt = wkt.strip()
    brackets = "".join(_BRACKET.findall(wkt))
    if brackets.count("[") == brackets.count("]") and any(reference := _parsed(wkt)):
        return reference
    kinds = ("PROJC(?:R?)S", "LOCAL_CS|ENGCRS", "GEOGC(?:R?)S")  # the first holds the last
    flat = _parsed(_part(wkt, next((k for k in kinds if re.search(rf"(?:{k})\s*\[", wkt)), "$^")))
    up = _parsed(_part(wkt, "VERT_CS|VERTCRS|VERTCS"))
    z_unit_m, vertical = flat.z_unit_m or up.z_unit_m, flat.vertical or up.vertical
    return Reference(flat.crs, z_unit_m, vertical, flat.site, bool(flat.crs or flat.site))


def _part(wkt: str, keywords: str) -> str:
    """The first node of these kinds; empty unless it closes, and after all that defines it."""
    if start := re.search(rf"\b(?:{keywords})\s*\[", wkt):
        depth = 0
        for match in _BRACKET.finditer(wkt, start.start()):
            depth += {"[": 1, "]": -1}.get(match[1], 0)
            if match[1] and not depth:
                is_cut = re.compile(r"[\s,\]]*(PROJECTION|PARAMETER|\w*UNIT)\b")
                return "" if is_cut.match(wkt, match.end()) else wkt[start.start() : match.end()]
    return ""


def _parsed(wkt: str) -> Reference:
    try:
        reference = split(CRS.from_wkt(wkt))
    except ProjError:
        return Reference()
    # Some writers nest a VERTCS in the PROJCS, with a factor of 1 whatever the unit's name.
    if nested := re.search(r'VERTCS\[.*?UNIT\["([^"]*)"', wkt, re.DOTALL):
        name = nested[1].lower()
        if "foot" in name or "feet" in name:
            return reference._replace(z_unit_m=UNIT_M["us_survey_foot" if "us" in name else "foot"])
        if name.startswith("met"):
            return reference._replace(z_unit_m=1.0)
    return reference


def vertical_in(vertical: CRS | None, z_unit_m: float) -> CRS:
    """Make a vertical CRS whose unit is `z_unit_m` metres long.

    It has the datum of `vertical`, or an unknown one if that is None.
    """
    vertical = vertical or CRS(_UNKNOWN_HEIGHTS)
    if math.isclose(vertical.axis_info[0].unit_conversion_factor, z_unit_m, rel_tol=1e-9):
        return vertical
    record = vertical.to_json_dict()
    _set_unit(record, z_unit_m)
    return CRS.from_json_dict(record | {"name": f"{vertical.name} in {unit_name(z_unit_m)}"})


def _set_unit(projjson: dict[str, Any], length_m: float) -> None:
    """Change the unit of a CRS's axes, after which its code no longer holds."""
    projjson.pop("id", None)
    unit = {"type": "LinearUnit", "name": unit_name(length_m), "conversion_factor": length_m}
    for axis in projjson["coordinate_system"]["axis"]:
        axis["unit"] = unit


def with_unit(crs: CRS, unit: str) -> CRS:
    """Change the unit of a projected CRS or site grid to `unit`, a key of UNIT_M.

    The result has its EPSG code if there is one for that projection and unit.
    """
    record = crs.to_json_dict()
    projected = record.get("source_crs", record)
    if "id" in projected and math.isclose(unit_m(crs), UNIT_M[unit], rel_tol=1e-9):
        try:
            coded = CRS.from_authority(projected["id"]["authority"], projected["id"]["code"])
        except ProjError:
            return crs
        if math.isclose(unit_m(coded), UNIT_M[unit], rel_tol=1e-9):
            return crs
    _set_unit(projected, UNIT_M[unit])
    name, projected["name"] = projected["name"], "unnamed"  # the old name misleads the search
    if code := CRS.from_json_dict(record).to_epsg():
        return CRS.from_epsg(code)
    projected["name"] = f"{name} in {_UNIT_NAMES[unit]}"
    return CRS.from_json_dict(record)


def unit_m(crs: CRS) -> float:
    """The length in metres of a CRS's unit of x and y; for an angle, roughly along a meridian."""
    factor = crs.axis_info[0].unit_conversion_factor
    return math.degrees(factor) * METRES_PER_DEGREE if crs.is_geographic else factor


def usual_z_unit_m(crs: CRS) -> float:
    """The unit of heights, in metres, where none is stated: that of x and y, unless an angle."""
    return 1.0 if crs.is_geographic else unit_m(crs)


def describe(crs: CRS) -> str:
    """Name a CRS for messages, as in `WGS 84 / UTM zone 31N (EPSG:32631)`."""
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
    """Name the unit that is `length_m` metres long for messages, as `foot` or `0.01 m`."""
    names = (_UNIT_NAMES[unit] for unit in UNIT_M if math.isclose(UNIT_M[unit], length_m))
    return next(names, f"{length_m:g} m")


def lon_lat(xy: np.ndarray, crs: CRS | str) -> np.ndarray:
    """Convert (n, 2) positions in `crs` to degrees on WGS 84; infinite where that fails."""
    return transform(xy, crs, "EPSG:4326")


def transform(xy: np.ndarray, source: CRS | str, target: CRS | str) -> np.ndarray:
    """Convert (n, 2) positions from one CRS to another, with easting or longitude first.

    Unlike `reproject`, it gives infinities if PROJ knows no way between the two.
    """
    wkts = [crs if isinstance(crs, str) else crs.to_wkt() for crs in (source, target)]
    try:
        return reproject(xy, *wkts)
    except ProjError:
        return np.full(xy.shape, np.inf)


def to_local(xy: np.ndarray, crs: CRS | str, frame: Frame) -> np.ndarray:
    """Convert (n, 2) positions in `crs` to local metres; infinite where that fails."""
    return frame.from_map(transform(xy, crs, frame.map_crs))


def from_local(xy_m: np.ndarray, crs: CRS | str, frame: Frame) -> np.ndarray:
    """Convert (n, 2) local metres to `crs`; infinite where that fails."""
    return transform(frame.to_map(xy_m), frame.map_crs, crs)


def place_name(xy: np.ndarray, crs: CRS | str) -> str:
    """Say for messages where on Earth a (2,) position in `crs` lies, as `2.1204 E 48.8049 N`."""
    if CRS(crs).is_engineering:
        return "({:.1f}, {:.1f}) on a site grid".format(*np.ravel(xy))
    lon, lat = lon_lat(np.reshape(xy, (1, 2)), crs)[0]
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        return "no place on Earth"
    return f"{abs(lon):.4f} {'W' if lon < 0 else 'E'} {abs(lat):.4f} {'S' if lat < 0 else 'N'}"


def same_coordinates(first: CRS, second: CRS, xy: np.ndarray) -> bool:
    """Whether the (2,) position `xy` has the same numbers in two CRSs, to 5 cm.

    This compares what they mean at that place, however their WKT is spelt.
    """
    if first is second:
        return True
    xy = np.reshape(xy, (1, 2))
    return bool(np.abs(transform(xy, first, second) - xy).max() * unit_m(first) < 0.05)


def local_frame(crs: CRS, centre: np.ndarray, z_unit_m: float, swap_xy: bool) -> Frame:
    """Set up the local frame of a cloud, with its origin near the (2,) position `centre`.

    `centre` is in `crs`, with easting or longitude first. If `crs` does not give ground lengths
    there, the frame's map CRS is a transverse Mercator projection.
    """
    map_crs = crs
    if not (crs.is_engineering or _is_true_to_scale(crs, centre)):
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
