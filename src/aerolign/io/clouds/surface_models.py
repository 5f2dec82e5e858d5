"""A raster of heights, read as the points at the centres of its cells."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from aerolign.core.cloud import RasterFormat
from aerolign.core.frame import UNIT_M
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import StrPath
from aerolign.io.rasters import corners_of, is_usable, named_failures, open_raster, transform_of
from aerolign.settings.inputs import LidarSettings

FINEST_SPACING_M = 0.25  # half the finest cell of the stages; closer points only cost time
COARSEST_CELL_M = 10.0  # a house is then a single cell
# Writers mark voids so without saying it. The second kind could also be a height.
_VOIDS = (-999.0, -999.9, -9999.0, -32767.0, -32768.0, -99999.0)
_AMBIGUOUS_VOIDS = (0.0, -99.0, 9999.0, 32767.0, 65535.0, 99999.0)
_VOID_GAP = 10.0  # in units of height: a real level has neighbours closer than this
_HEIGHTS = (-1500.0, 1e7)  # the Dead Sea in feet, and Everest in millimetres
_WINDOW_POINTS, _WINDOW_CELLS = 512, 2048  # the most along a side of what is read at once
_METRE_PARTS = {"cm": 0.01, "centimetre": 0.01, "centimeter": 0.01}
_METRE_PARTS |= {"mm": 0.001, "millimetre": 0.001, "millimeter": 0.001}
_CURE = "Name a surface model or a point cloud in lidar.files"


class SurfaceSample(NamedTuple):
    """What one file says of itself, and some of its cells."""

    layout: RasterFormat
    reference: crs_io.Reference
    extent: np.ndarray  # (2, 2) least and greatest x and y
    spacing: float  # of the points, in units of x and y; the longer side of an oblong cell
    xyz: np.ndarray  # (n, 3)
    steps: np.ndarray  # of height, between neighbouring points
    unstated_voids: list[float]
    cell_area: float  # for each point, in units of x and y


class HeightWindow(NamedTuple):
    """A rectangle of points."""

    transform: np.ndarray  # (3, 3), of a grid whose cells are centred on them
    z: np.ndarray  # (rows, cols); NaN in voids

    def xyz(self) -> np.ndarray:
        """(n, 3) of those that have a height, row by row."""
        row, col = np.nonzero(~np.isnan(self.z))
        a, b, c, d, e, f = self.transform[:2].ravel()
        u, v = col + 0.5, row + 0.5
        return np.column_stack([a * u + b * v + c, d * u + e * v + f, self.z[row, col]])


@contextmanager
def open_grid(path: StrPath) -> Iterator[rasterio.DatasetReader]:
    """With the vertical CRS of an old GeoTIFF, and all the decimals of an ASCII grid."""
    options = {"GTIFF_REPORT_COMPD_CS": True, "AAIGRID_DATATYPE": "Float64"}
    with rasterio.Env(**options), open_raster(path) as file, named_failures(path):
        yield file


def stated_reference(file: rasterio.DatasetReader, path: StrPath) -> crs_io.Reference:
    """The file's own CRS and unit of heights, else those of its .prj."""
    own = crs_io.from_wkt(file.crs.to_wkt(version="WKT2_2019") if file.crs else "")
    beside = crs_io.from_side_file(Path(path))
    z_unit_m, site = own.z_unit_m or beside.z_unit_m, own.site or beside.site
    return crs_io.Reference(own.crs or beside.crs, z_unit_m, site=site)


def extent_of(file: rasterio.DatasetReader, path: StrPath) -> np.ndarray:
    """(2, 2) least and greatest x and y. Raises InputError for a raster without a place."""
    if (transform := transform_of(file)) is None or not is_usable(transform):
        raise InputError(f"{path}: has no map position. Put its world file beside it.")
    return np.reshape(Box.around(corners_of(transform, file.width, file.height)), (2, 2))


def read_raster_format(path: StrPath, lidar: LidarSettings) -> RasterFormat:
    """Find from a surface model's header which band and cells are read as points.

    Raises InputError if it is unreadable, a picture, too coarse, or without a map position.
    """
    with open_grid(path) as file:
        return _header(file, path, lidar)[0]


def sample_surface(path: StrPath, lidar: LidarSettings, budget: int) -> SurfaceSample:
    """About `budget` points, from windows all over the file; none if it has only voids."""
    with open_grid(path) as file:
        layout, reference = _header(file, path, lidar)
        corners, most = _corners(layout), int(np.clip(budget // 4000, 2, 24))
        points, steps, voids = [np.empty((0, 3))], [np.empty(0)], set()
        for index in np.random.default_rng(0).permutation(len(corners)):
            window, unstated = _read_window(file, layout, *corners[index])
            voids.update(np.unique(unstated)[:2].tolist())
            if len(xyz := window.xyz()):
                stride = max(len(xyz) * min(most, len(corners)) // budget, 1) | 1
                points.append(xyz[::stride].copy())
                steps.append(np.abs(np.diff(xyz[:, 2]))[::stride].copy())
            if len(points) > most:
                break
        xyz = np.vstack(points)
        for value in _AMBIGUOUS_VOIDS if lidar.nodata is None else ():
            away = np.abs(xyz[:, 2] - (value * layout.scale + layout.offset))
            if not away.all() and not ((away > 0) & (away < _VOID_GAP)).any():
                layout, xyz = replace(layout, voids=[*layout.voids, value]), xyz[away > 0]
                voids.add(value)
        extent, spacing = extent_of(file, path), max(file.res) * layout.step
        area = abs(file.transform.determinant) * layout.step**2
    found, all_steps = sorted(voids - {lidar.nodata}), np.concatenate(steps)
    return SurfaceSample(layout, reference, extent, spacing, xyz, all_steps, found, area)


def read_windows(
    path: StrPath, layout: RasterFormat, start: int, stop: int
) -> Iterator[HeightWindow]:
    """The windows that begin in this run of the points, so that consecutive runs partition them."""
    corners, side = _corners(layout), _window_side(layout)
    counts = np.minimum(side, [layout.cols, layout.rows] - corners).prod(1)
    firsts = np.cumsum(counts) - counts
    with open_grid(path) as file:
        for col, row in corners[(firsts >= start) & (firsts < stop)]:
            yield _read_window(file, layout, col, row)[0]


def check_surface(path: str, samples: list[SurfaceSample], z_unit_m: float) -> None:
    """Refuse values that are no heights. All tiles count, since one may be a lake or a forest."""
    z = np.concatenate([sample.xyz[:, 2] for sample in samples])
    steps_m = np.concatenate([[0], *(sample.steps for sample in samples)]) * z_unit_m
    fills_one, fills_byte = (0 <= z.min() <= n / 4 and 0.9 * n <= z.max() <= n for n in (1, 255))
    # A town's mean step is a metre or two. Few models hold whole numbers, and most pictures do.
    is_rough = np.mean(steps_m) / z_unit_m > (2 if (z == np.rint(z)).all() else 5)
    if fills_one or (fills_byte and is_rough):
        raise InputError(
            f"{path}: its values run from {z.min():g} to {z.max():g}, as those of a hillshade or "
            f"a picture do. {_CURE}."
        )
    if np.median(steps_m) > 5 or np.median(z) * z_unit_m > 9000:
        raise InputError(
            f"{path}: its values are no heights: they lie around {np.median(z) * z_unit_m:.0f} m, "
            f"and neighbours differ by {np.median(steps_m):.1f} m. {_CURE}; if they are "
            "centimetres or millimetres, state that with gdal_edit -scale."
        )


def _header(
    file: rasterio.DatasetReader, path: StrPath, lidar: LidarSettings
) -> tuple[RasterFormat, crs_io.Reference]:
    band = _height_band(file, path)
    extent_of(file, path)
    stated = stated_reference(file, path)
    unit = (file.units[band - 1] or "").strip().lower()
    part = _METRE_PARTS.get(unit.removesuffix("s"))
    scale, offset = (values[band - 1] * (part or 1) for values in (file.scales, file.offsets))
    reference = stated._replace(z_unit_m=1.0 if part else _unit_m(unit) or stated.z_unit_m)

    chosen = crs_io.parse_setting(lidar.crs, "lidar.crs") if lidar.crs else stated
    crs = chosen.crs or chosen.site
    unit_m = UNIT_M[lidar.xy_unit] if lidar.xy_unit else crs_io.unit_m(crs) if crs else None
    cell_m = abs(file.transform.determinant) ** 0.5 * (unit_m or 1)
    if unit_m and cell_m > COARSEST_CELL_M:
        raise InputError(
            f"{path}: its cells of {cell_m:,.0f} m show no buildings; the limit is "
            f"{COARSEST_CELL_M:g} m. Check lidar.crs, or use a finer surface model."
        )
    step = min(max(math.ceil(FINEST_SPACING_M / cell_m - 0.3), 1), 64, file.width, file.height)
    cols, rows = (len(range(step // 2, side, step)) for side in (file.width, file.height))
    voids = [] if lidar.nodata is None else [lidar.nodata]
    return RasterFormat(band, cols, rows, step, scale, offset, voids), reference


def _height_band(file: rasterio.DatasetReader, path: StrPath) -> int:
    if not file.count or "complex" in file.dtypes[0]:
        raise InputError(f"{path}: has no band of heights. Extract it with gdal_translate.")
    names = [(text or "").strip().lower() for text in file.descriptions]
    if "max" in names:  # PDAL writes a band for each statistic of a cell
        return names.index("max") + 1
    count = sum(tag != ColorInterp.alpha for tag in file.colorinterp)
    if count > 1 or file.colorinterp[0] == ColorInterp.palette:
        raise InputError(
            f"{path}: has {f'{count} bands' if count > 1 else 'a palette'}, so it is a picture "
            f"and not a surface model. {_CURE}, or extract the heights with gdal_translate."
        )
    if file.dtypes[0] == "uint8" and file.scales[0] == 1:
        raise InputError(
            f"{path}: holds 8-bit values, so it is a hillshade or a picture and not a surface "
            f"model. {_CURE}; a raster of intensity belongs in lidar.intensity."
        )
    return 1


def _unit_m(name: str) -> float | None:
    """A band's unit is free text."""
    if any(word in name for word in ("ft", "foot", "feet")):
        return UNIT_M["us_survey_foot" if "us" in name or "survey" in name else "foot"]
    return 1.0 if name.removesuffix("s") in ("m", "metre", "meter") else None


def _window_side(layout: RasterFormat) -> int:
    return min(_WINDOW_POINTS, _WINDOW_CELLS // layout.step)


def _corners(layout: RasterFormat) -> np.ndarray:
    """(n, 2) col and row of the first point of each window."""
    axes = (np.arange(0, count, _window_side(layout)) for count in (layout.cols, layout.rows))
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)


def _read_window(
    file: rasterio.DatasetReader, layout: RasterFormat, col: int, row: int
) -> tuple[HeightWindow, np.ndarray]:
    """Also gives the values of the voids that the file does not declare."""
    step, side = layout.step, _window_side(layout)
    left, top = (int(index) * step + step // 2 for index in (col, row))
    sizes = min(side * step, file.width - left), min(side * step, file.height - top)
    # Cells are picked, not averaged: a mean of roof and street is neither.
    cells = file.read(layout.band, window=Window(left, top, *sizes), masked=True)[::step, ::step]
    with np.errstate(over="ignore", invalid="ignore"):
        z = cells.data.astype(float) * layout.scale + layout.offset
        voids = np.array([*_VOIDS, *layout.voids], np.float32)
        is_void = np.isin(cells.data.astype(np.float32), voids)
    is_void |= (z < _HEIGHTS[0]) | (z > _HEIGHTS[1])
    is_masked = np.ma.getmaskarray(cells)
    z[is_void | is_masked] = np.nan
    inner = [[step, 0, left + (1 - step) / 2], [0, step, top + (1 - step) / 2], [0, 0, 1]]
    transform = np.reshape(file.transform, (3, 3)) @ inner
    return HeightWindow(transform, z), cells.data[is_void & ~is_masked]
