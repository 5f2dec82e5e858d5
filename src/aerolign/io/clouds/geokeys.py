"""GeoTIFF's keys as a LAS file holds them. GDAL reads and writes them, in a one-pixel TIFF."""

import math
import struct
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from aerolign.core.frame import UNIT_M
from aerolign.io.crs import Reference, split, with_unit

TAGS = (34735, 34736, 34737)  # of the directory, its numbers and its text; also the records' ids
_GEOGRAPHIC_KEY, _PROJECTED_KEY, _UNIT_KEY = 2048, 3072, 3076
_VERTICAL_KEY, _VERTICAL_UNIT_KEY = 4096, 4099
_USER_DEFINED = 32767
_UNIT_CODES = {9001: "metre", 9002: "foot", 9003: "us_survey_foot"}


class GeoKeys(NamedTuple):
    """The three records."""

    directory: bytes
    doubles: bytes
    text: bytes

    @classmethod
    def of(cls, crs: CRS, vertical: CRS | None) -> "GeoKeys":
        """As near to the two as keys can come."""
        from aerolign.io.rasters import tiff_of_crs

        plain = cls(*map(_tags_of(tiff_of_crs(crs.to_wkt())).get, TAGS, [b""] * 3))
        rows = plain.rows.tolist()
        if vertical:
            code, z_unit_m = vertical.to_epsg() or _USER_DEFINED, split(vertical).z_unit_m or 1
            units = (n for n, unit in _UNIT_CODES.items() if math.isclose(UNIT_M[unit], z_unit_m))
            rows += [[_VERTICAL_KEY, 0, 1, min(code, _USER_DEFINED)]]
            rows += [[_VERTICAL_UNIT_KEY, 0, 1, unit] for unit in units]
        return plain._replace(directory=_directory(np.reshape(rows, (-1, 4))))

    @property
    def rows(self) -> np.ndarray:
        """(n, 4): key, place, count and value."""
        whole = self.directory[: len(self.directory) // 8 * 8]
        rows = np.frombuffer(whole, "<u2").reshape(-1, 4)[1:]
        return rows[rows[:, 0] > 0]

    @property
    def codes(self) -> dict[int, int]:
        return {key: value for key, place, _, value in self.rows.tolist() if place == 0}

    @property
    def is_user_defined(self) -> bool:
        codes = self.codes
        return codes.get(_PROJECTED_KEY, codes.get(_GEOGRAPHIC_KEY, 0)) in (0, _USER_DEFINED)

    def reference(self) -> Reference:
        """The vertical unit key beats the vertical CRS's own unit."""
        codes, up = self.codes, Reference()
        with suppress(ProjError):
            vertical = CRS.from_epsg(codes.get(_VERTICAL_KEY, 0))
            up = split(vertical) if vertical.is_vertical else up
        unit = _UNIT_CODES.get(codes.get(_VERTICAL_UNIT_KEY, 0))
        flat = self._horizontal() if len(self.rows) else Reference()
        return flat._replace(z_unit_m=UNIT_M[unit] if unit else up.z_unit_m, vertical=up.vertical)

    def _horizontal(self) -> Reference:
        from aerolign.io.rasters import crs_of_tiff

        rows, codes = self.rows[self.rows[:, 0] < _VERTICAL_KEY], self.codes
        if codes.get(_UNIT_KEY, _USER_DEFINED) not in (*range(9001, 9100), _USER_DEFINED):
            rows = rows[rows[:, 0] != _UNIT_KEY]  # no unit: GDAL would complain on the terminal
        if _PROJECTED_KEY in codes:  # it counts, whatever the model type says or omits
            rows = np.vstack([[1024, 0, 1, 1], rows[rows[:, 0] != 1024]])
        try:
            found = split(CRS.from_wkt(crs_of_tiff(_tiff(_directory(rows), *self[1:]))))
        except ProjError:
            return Reference()
        if (crs := found.crs) is None:  # GDAL makes a site grid of any keys that it cannot read
            is_meant = found.site and found.site.name.lower() not in ("unnamed", "unknown")
            return found if is_meant else Reference()
        if _PROJECTED_KEY in codes and codes.get(1024) != 2 and crs.is_geographic:
            return Reference()
        unit = _UNIT_CODES.get(codes.get(_UNIT_KEY, 0))
        if unit and crs.is_projected and codes.get(_PROJECTED_KEY, _USER_DEFINED) != _USER_DEFINED:
            crs = with_unit(crs, unit)  # also sheds the code of a CRS whose unit was overridden
        return Reference(crs)


def _directory(rows: np.ndarray) -> bytes:
    return np.vstack([[1, 1, 0, len(rows)], rows[np.argsort(rows[:, 0])]]).astype("<u2").tobytes()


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


def _tags_of(tiff: bytes) -> dict[int, bytes]:
    """The values of the keys' tags in a little-endian TIFF."""
    (first,) = struct.unpack_from("<I", tiff, 4)
    found = {}
    for index in range(struct.unpack_from("<H", tiff, first)[0]):
        entry = first + 2 + 12 * index
        tag, _, count, start = struct.unpack_from("<HHII", tiff, entry)
        if tag in TAGS:
            size = count * (2, 8, 1)[TAGS.index(tag)]
            found[tag] = tiff[start if size > 4 else entry + 8 :][:size]
    return found
