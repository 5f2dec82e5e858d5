"""Opening rasters through GDAL, with its failures told as bad input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError  # not public, so pyproject.toml bounds the version
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid
from aerolign.errors import InputError
from aerolign.io.archives import gdal_name
from aerolign.io.atomic import StrPath

GDAL_ERRORS = (RasterioError, CPLE_BaseError, CRSError, UnicodeError)
GDAL_OPTIONS = {
    "GDAL_CACHEMAX": 96 * 2**20,
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # else a truncated JPEG reads as grey
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,  # else GDAL leaves a file beside a gzipped input
}


@contextmanager
def open_raster(source: StrPath, name: str | None = None) -> Iterator[rasterio.DatasetReader]:
    """Open a raster to read it: a file, which may be packed, or the XML of a VRT.

    Raises InputError, which names `name` or else the source, if GDAL cannot open it. Wrap the
    reading in `named_failures` for the same.
    """
    with rasterio.Env(**GDAL_OPTIONS):
        quiet = warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
        with named_failures(name or source), quiet:
            dataset = rasterio.open(source if str(source).startswith("<") else gdal_name(source))
        with dataset:
            yield dataset


@contextmanager
def named_failures(name: StrPath) -> Iterator[None]:
    """Raise GDAL's errors inside the `with` statement as an InputError about the file `name`."""
    try:
        yield
    except GDAL_ERRORS as error:
        raise InputError(
            f"{name}: cannot be read as an image ({str(error.__cause__ or error).strip()}). "
            "If it is truncated or corrupt, copy it again; otherwise convert it to GeoTIFF."
        ) from None


def transform_of(file: rasterio.DatasetReader) -> np.ndarray | None:
    """The (3, 3) matrix from a raster's (col, row, 1) to its map; None if it states none."""
    matrix = np.reshape(file.transform, (3, 3))
    return None if np.array_equal(np.abs(matrix), np.eye(3)) else matrix


def is_usable(transform: np.ndarray) -> bool:
    """Whether a (3, 3) transform gives the pixels a finite place and a size."""
    return bool((np.abs(transform) < 1e12).all() and abs(np.linalg.det(transform)) > 1e-24)


def corners_of(transform: np.ndarray, width: int, height: int) -> np.ndarray:
    """The (4, 2) map positions of the corners of a raster with this (3, 3) transform."""
    return Box(0, 0, width, height).corners @ transform[:2, :2].T + transform[:2, 2]


def grid_profile(grid: Grid, frame: Frame) -> dict[str, object]:
    """rasterio's keywords for the size, CRS and transform of a local grid in the map CRS."""
    west, north = frame.to_map(np.array([grid.west_m, grid.north_m]))
    cell = grid.cell_m / frame.map_unit_m
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    return {"width": grid.cols, "height": grid.rows, "crs": frame.map_crs, "transform": transform}


def driver_of(path: StrPath) -> str | None:
    """The name of the GDAL driver that reads a file as a raster; None if there is none."""
    try:
        with open_raster(path) as dataset:
            return str(dataset.driver)
    except InputError:
        return None


def crs_of_tiff(content: bytes) -> str:
    """The WKT that GDAL makes of the GeoKeys in a TIFF's bytes; empty if it makes none."""
    try:
        with rasterio.MemoryFile(content) as file, file.open() as dataset:
            return dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else ""
    except GDAL_ERRORS:
        return ""


def tiff_of_crs(wkt: str) -> bytes:
    """Make a little-endian TIFF of one pixel, with the GeoKeys that GDAL writes for a CRS."""
    place = {"crs": wkt, "transform": rasterio.Affine(2, 0, 0, 0, -2, 0), "endianness": "little"}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as file:
        file.open("GTiff", 1, 1, 1, dtype="uint8", **place).close()
        return bytes(file.getbuffer())
