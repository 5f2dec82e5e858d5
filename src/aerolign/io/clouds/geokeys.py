"""GeoTIFF's keys as a LAS file holds them. GDAL translates them, in a one-pixel TIFF."""

import io
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import tifffile
from pyproj import CRS
from pyproj.exceptions import ProjError
from tifffile.geodb import GeoKeys as Key
from tifffile.geodb import ModelType

from aerolign.core.frame import UNIT_M
from aerolign.io.crs import Reference, split, with_unit

TAGS = (34735, 34736, 34737)  # of the directory, its numbers and its text; also the records' ids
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

        content = tiff_of_crs(crs.to_wkt())
        with tifffile.TiffFile(io.BytesIO(content)) as tiff:
            tags = map(tiff.pages.first.tags.get, TAGS)
            plain = cls(*(content[t.valueoffset :][: t.valuebytecount] if t else b"" for t in tags))
        rows = plain.rows.tolist()
        if vertical:
            code, z_unit_m = vertical.to_epsg() or _USER_DEFINED, split(vertical).z_unit_m or 1
            units = (n for n, unit in _UNIT_CODES.items() if math.isclose(UNIT_M[unit], z_unit_m))
            rows += [[Key.VerticalCSTypeGeoKey, 0, 1, min(code, _USER_DEFINED)]]
            rows += [[Key.VerticalUnitsGeoKey, 0, 1, unit] for unit in units]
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
        geographic = self.codes.get(Key.GeographicTypeGeoKey, 0)
        return self.codes.get(Key.ProjectedCSTypeGeoKey, geographic) in (0, _USER_DEFINED)

    def reference(self) -> Reference:
        """The vertical unit key beats the vertical CRS's own unit."""
        codes, up = self.codes, Reference()
        with suppress(ProjError):
            vertical = CRS.from_epsg(codes.get(Key.VerticalCSTypeGeoKey, 0))
            up = split(vertical) if vertical.is_vertical else up
        unit = _UNIT_CODES.get(codes.get(Key.VerticalUnitsGeoKey, 0))
        flat = self._horizontal() if len(self.rows) else Reference()
        return flat._replace(z_unit_m=UNIT_M[unit] if unit else up.z_unit_m, vertical=up.vertical)

    def _horizontal(self) -> Reference:
        from aerolign.io.rasters import crs_of_tiff

        rows, codes = self.rows[self.rows[:, 0] < Key.VerticalCSTypeGeoKey], self.codes
        projection = codes.get(Key.ProjectedCSTypeGeoKey)
        unit_code = codes.get(Key.ProjLinearUnitsGeoKey, _USER_DEFINED)
        if unit_code not in (*range(9001, 9100), _USER_DEFINED):
            rows = rows[rows[:, 0] != Key.ProjLinearUnitsGeoKey]  # or GDAL would complain aloud
        if projection is not None:  # it counts, whatever the model type says or omits
            others = rows[rows[:, 0] != Key.GTModelTypeGeoKey]
            rows = np.vstack([[Key.GTModelTypeGeoKey, 0, 1, ModelType.Projected], others])
        try:
            found = split(CRS.from_wkt(crs_of_tiff(self._tiff(rows))))
        except ProjError:
            return Reference()
        if (crs := found.crs) is None:  # GDAL makes a site grid of any keys that it cannot read
            is_meant = found.site and found.site.name.lower() not in ("unnamed", "unknown")
            return found if is_meant else Reference()
        says_geographic = codes.get(Key.GTModelTypeGeoKey) == ModelType.Geographic
        if projection is not None and crs.is_geographic and not says_geographic:
            return Reference()
        unit = _UNIT_CODES.get(unit_code)
        if unit and crs.is_projected and projection not in (None, _USER_DEFINED):
            crs = with_unit(crs, unit)  # also sheds the code of a CRS whose unit was overridden
        return Reference(crs)

    def _tiff(self, rows: np.ndarray) -> bytes:
        """A TIFF of one pixel, with these keys and the numbers and text that they point to."""
        text = self.text.rstrip(b"\0").replace(b"\0", b"|").ljust(8)
        doubles = self.doubles[: len(self.doubles) // 8 * 8].ljust(8, b"\0")
        tags: list[Any] = [
            ("ModelPixelScaleTag", "d", 3, (1, 1, 0)),
            ("ModelTiepointTag", "d", 6, (0, 0, 0, 1, 1, 0)),
            ("GeoKeyDirectoryTag", "H", None, _directory(rows)),
            ("GeoDoubleParamsTag", "d", None, doubles),
            ("GeoAsciiParamsTag", "s", None, text),
        ]
        file = io.BytesIO()
        tifffile.imwrite(file, np.zeros((1, 1), np.uint8), byteorder="<", extratags=tags)
        return file.getvalue()


def _directory(rows: np.ndarray) -> bytes:
    return np.vstack([[1, 1, 0, len(rows)], rows[np.argsort(rows[:, 0])]]).astype("<u2").tobytes()
