"""Rasters of the local frame, as GeoTIFF in the map CRS."""

from collections.abc import Iterable, Sequence

import numpy as np
import rasterio
from rasterio.windows import Window

from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid, Raster
from aerolign.io.atomic import StrPath, replacing
from aerolign.io.rasters import grid_profile

_WINDOW_CELLS = 1024  # a few MB, read at once
_CACHE = {"GDAL_CACHEMAX": 64 << 20}
_FLOATS = {"dtype": "float32", "nodata": np.nan, "bigtiff": "if_safer"}
_COMPRESSED = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 3}


def write_raster(path: StrPath, raster: Raster, frame: Frame, bands: Sequence[str]) -> None:
    """Write a (rows, cols) or (rows, cols, bands) raster as a float32 GeoTIFF in the map CRS.

    `bands` holds the description of each band.
    """
    write_pieces(path, raster.grid, [raster], frame, bands)


def write_pieces(
    path: StrPath, grid: Grid, pieces: Iterable[Raster], frame: Frame, bands: Sequence[str]
) -> None:
    """Write rasters whose cells are among those of `grid` as one GeoTIFF, as `write_raster` does.

    Only one is held at a time. Cells that none covers are NaN.
    """
    profile = grid_profile(grid, frame) | _FLOATS | _COMPRESSED
    with replacing(path) as scratch, rasterio.Env(**_CACHE):
        with rasterio.open(scratch, "w", "GTiff", count=len(bands), **profile) as target:
            target.descriptions = tuple(bands)
            for piece in pieces:
                values = np.moveaxis(np.atleast_3d(piece.values), -1, 0).astype(np.float32)
                target.write(values, window=Window.from_slices(*grid.window(piece.grid)))
        # GDAL only logs a write that fails on closing, as on a full disk.
        with rasterio.open(scratch) as written:
            for _, window in written.block_windows():
                written.read(window=window)


class RasterFile:
    """Reads a file of `write_pieces` by windows, in the local frame, whatever its size."""

    def __init__(self, path: StrPath, frame: Frame) -> None:
        self.path = path
        with rasterio.open(path) as source:
            corner_m = frame.from_map(np.array([source.transform.c, source.transform.f]))
            cell_m = round(source.transform.a * frame.map_unit_m, 6)
            west_m, north_m = corner_m.round(4).tolist()
            self.grid = Grid(west_m, north_m, cell_m, *source.shape)
            self._bands = () if source.count == 1 else (source.count,)

    def read(self, box: Box | None = None) -> Raster:
        """Read the cells that cover a local `box`, or all; outside the file, its nearest border."""
        whole = self.grid
        box = box or whole.box
        (bottom, top), (left, right) = whole.cell_of(*box.grown(whole.cell_m).corners[::2].T)
        window = Window(int(left), int(top), int(right - left) + 1, int(bottom - top) + 1)
        with rasterio.Env(**_CACHE), rasterio.open(self.path) as source:
            values = np.moveaxis(source.read(window=window), 0, -1)
        west_m, north_m = whole.xy(top - 0.5, left - 0.5).tolist()
        grid = Grid(west_m, north_m, whole.cell_m, window.height, window.width)
        return Raster(grid, np.ascontiguousarray(values).reshape(*grid.shape, *self._bands))

    def thinned(self, most_cells: int) -> Raster:
        """Read the first band at so coarse a step that no side has over `most_cells` cells."""
        whole, step = self.grid, -(-max(self.grid.shape) // most_cells)
        rows, cols = (max(length // step, 1) for length in whole.shape)
        window = (0, min(rows * step, whole.rows)), (0, min(cols * step, whole.cols))
        with rasterio.Env(**_CACHE), rasterio.open(self.path) as source:
            values = source.read(1, window=window, out_shape=(rows, cols))
        return Raster(whole._replace(cell_m=whole.cell_m * step, rows=rows, cols=cols), values)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Sample the raster at (n,) local x and y as `Raster.at` does: (n,) or (n, bands)."""
        values = np.empty((len(x), *self._bands))
        row, col = self.grid.cell_of(x, y)
        windows = row // _WINDOW_CELLS * self.grid.cols + col // _WINDOW_CELLS
        for window in np.unique(windows):
            inside = windows == window
            xy_m = np.column_stack([x[inside], y[inside]])
            values[inside] = self.read(Box.around(xy_m)).at(*xy_m.T)
        return values
