"""Rasters of laser intensity, resampled to the points of a surface model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from aerolign.core.cloud import IntensityFile, IntensityRasters
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.clouds.returns import spread_intensity
from aerolign.io.clouds.surface_models import HeightWindow, extent_of, open_grid, stated_reference
from aerolign.io.rasters import corners_of

_LEAST_INTENSITY = -900.0  # far below any decibels; lower values mark voids
_SAMPLE_SIDE = 64  # cells of each sampled window


def read_intensity_metadata(
    paths: Sequence[Path], crs: CRS, stated: CRS | None, extent: Box, notes: list[str]
) -> IntensityRasters:
    """`crs` and `extent` are the surface model's. Raises InputError.

    A raster that states the same CRS as the model, `stated`, is mislabelled along with it.
    """
    files, samples = [], [np.empty(0)]
    for path in paths:
        with open_grid(path) as file:
            corners, own = extent_of(file, path), stated_reference(file, path).crs
            if own and stated and crs_io.same_coordinates(own, stated, corners[0]):
                own = None
            outline = crs_io.transform(Box(*corners.ravel()).corners, own or crs, crs)
            if not (np.isfinite(outline).all() and Box.around(outline).clipped(extent).area > 0):
                continue
            values = _sample(file, path, 8 if len(paths) < 16 else 2)
            is_void = values < _LEAST_INTENSITY
            void = float(values[is_void][0]) if is_void.any() else None
            wkt = own.to_wkt() if own else None
            files.append(IntensityFile(str(path), Box.around(outline), wkt, void))
            samples.append(values[~is_void][:: max(len(paths) // 16, 1)].copy())
    values = np.concatenate(samples)
    if not len(values):
        raise InputError(
            f"{paths[0]}: has no values over the surface model. Check its CRS, and lidar.intensity."
        )
    if (share := sum(file.box.clipped(extent).area for file in files) / extent.area) < 0.9:
        notes.append(f"The intensity covers {share:.0%} of the surface model (lidar.intensity).")
    low, high = np.percentile(values, [0.1, 99.9]).tolist()
    limits = (min(low, 0.0), max(high, 0.0)) if high > low else (0.0, 65535.0)
    if (values == np.rint(values).clip(0, 65535)).all():
        limits = (0.0, 65535.0)
    return IntensityRasters(files, limits, float(np.median(values)))


def intensity_of(heights: HeightWindow, rasters: IntensityRasters, crs: str) -> np.ndarray:
    """(n,) 16-bit values for the window's `xyz`, which are in `crs`."""
    rows, cols = heights.z.shape
    box = Box.around(corners_of(heights.transform, cols, rows))
    transform = rasterio.Affine(*heights.transform[:2].ravel())
    values = np.full(heights.z.shape, np.nan)
    grid = {"crs": crs, "transform": transform, "width": cols, "height": rows}
    grid |= {"nodata": np.nan, "dtype": "float64", "resampling": Resampling.bilinear}
    for tile in rasters.files:
        if not tile.box.clipped(box).area > 0:
            continue
        with open_grid(tile.path) as file:
            void = file.nodata if tile.void is None else tile.void
            with WarpedVRT(file, src_crs=tile.crs or crs, src_nodata=void, **grid) as warped:
                found = warped.read(1, masked=True).filled(np.nan)
        values = np.where(found > _LEAST_INTENSITY, found, values)
    # Black in the gaps would draw edges that no image shows.
    values = np.where(np.isfinite(values), values, rasters.usual)[~np.isnan(heights.z)]
    return spread_intensity(values, rasters.limits)


def _sample(file: rasterio.DatasetReader, path: Path, count: int) -> np.ndarray:
    """The valid values of `count` squared windows. Refuses a picture in colour."""
    bands = [n for n, tag in enumerate(file.colorinterp, 1) if tag != ColorInterp.alpha] or [1]
    width, height = (min(side, _SAMPLE_SIDE) for side in (file.width, file.height))
    cols, rows = (
        np.unique(((np.arange(count) + 0.5) / count * room).astype(int))
        for room in (file.width - width, file.height - height)
    )
    windows = (Window(col, row, width, height) for row in rows for col in cols)
    cells = np.ma.hstack([file.read(bands, window=window, masked=True) for window in windows])
    values = np.ma.filled(cells.astype(float), np.nan).reshape(len(bands), -1)
    values = values[:, np.isfinite(values).all(0)]
    if (values != values[0]).any():
        raise InputError(
            f"{path}: its {len(bands)} bands differ, so it is a picture and not laser intensity. "
            "Check lidar.intensity, or extract one band with gdal_translate."
        )
    return values[0]
