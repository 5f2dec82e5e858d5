"""Working copies of the cloud and the image, from which a job maps only its own window."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from aerolign.geometry.grid import Box, Grid, Raster
from aerolign.geometry.points import POINT
from aerolign.geometry.sensor import Sensor
from aerolign.geometry.view import View
from aerolign.io.arrays import write_arrays
from aerolign.io.atomic import StrPath, replacing
from aerolign.prepare.cells import CELL, sort_into_cells, spans_in
from aerolign.prepare.layout import IMAGE_BLOCK_PX, Start


def write_array(path: StrPath, *arrays: np.ndarray) -> None:
    """NumPy's own format; further arrays follow the first."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        for array in arrays:
            # np.save would not say why a write failed.
            np.lib.format.write_array_header_1_0(
                file, np.lib.format.header_data_from_array_1_0(array)
            )
            file.write(array.reshape(-1).view(np.uint8).data)


def write_part(path: StrPath, chunks: Iterable[np.ndarray]) -> None:
    """The CELL records of the points, then the points in their order."""
    points, cells = sort_into_cells(joined(list(chunks), POINT))
    write_array(path, cells, points)


def read_cells(path: StrPath) -> np.ndarray:
    return np.load(path).astype(CELL, copy=False)


def read_stored_points(parts: Iterable[StrPath], box: Box) -> np.ndarray:
    """The POINT records in `box`."""
    chunks = []
    for path in parts:
        cells = read_cells(path)
        first = Path(path).stat().st_size - cells["count"].sum() * POINT.itemsize
        for span in spans_in(cells, box):
            offset = first + span.start * POINT.itemsize
            points = np.fromfile(path, POINT, span.stop - span.start, offset=offset)
            chunks.append(points.compress(box.holds(points["x"], points["y"])))
    return joined(chunks, POINT)


def read_records(paths: Iterable[StrPath], box: Box, dtype: np.dtype) -> np.ndarray:
    """The records, stored by `write_array`, whose x and y lie in `box`."""
    stored = (np.load(path, mmap_mode="r") for path in paths)
    return joined([np.asarray(a).compress(box.holds(a["x"], a["y"])) for a in stored], dtype)


def joined(arrays: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Concatenates records as bytes, which is several times faster than field by field."""
    return np.concatenate([np.zeros(0, np.uint8), *(a.view(np.uint8) for a in arrays)]).view(dtype)


def copy_image_block(reader: Any, name: str, decimation: int) -> np.ndarray:
    """One RGBA block of the working copy, from an ImageReader."""
    side = IMAGE_BLOCK_PX * decimation
    col, row = (int(number) * side for number in name.split("_"))
    cols = -(-min(side, reader.dataset.width - col) // decimation)
    rows = -(-min(side, reader.dataset.height - row) // decimation)
    block = np.empty((rows, cols, 4), np.uint8)
    step = max(512 // decimation**2, 8)
    for top in range(0, rows, step):
        strip = block[top : top + step]
        size = cols * decimation, len(strip) * decimation
        rgba = reader.read_rgba(col, row + top * decimation, *size)
        strip[:] = cv2.resize(rgba, (cols, len(strip)), interpolation=cv2.INTER_AREA)
    return block


class StoredImage:
    """Reads RGBA windows from the given blocks of the working copy; elsewhere is no data."""

    def __init__(self, blocks: Iterable[StrPath]) -> None:
        self._blocks = [Path(path) for path in blocks]

    def __call__(self, col: int, row: int, width: int, height: int) -> np.ndarray:
        window = np.zeros((height, width, 4), np.uint8)
        for path in self._blocks:
            block = np.load(path, mmap_mode="r")
            left, top = (int(number) * IMAGE_BLOCK_PX for number in path.stem.split("_"))
            down, right = max(top - row, 0), max(left - col, 0)
            part = block[max(row - top, 0) :, max(col - left, 0) :]
            part = part[: max(height - down, 0), : max(width - right, 0)]
            window[down : down + part.shape[0], right : right + part.shape[1]] = part
        return window


def stored_view(blocks: Iterable[StrPath], start: Start, sensor: Sensor | None = None) -> View:
    """The working copy through `sensor`, by default the one that the registration starts from."""
    return View(StoredImage(blocks), start.decimation, sensor or start.sensor)


def write_plain_raster(path: StrPath, raster: Raster, **extras: Any) -> None:
    write_arrays(path, grid=np.array(raster.grid), values=raster.values, **extras)


def read_plain_raster(path: StrPath) -> Raster:
    with np.load(path) as arrays:
        west_m, north_m, cell_m, rows, cols = arrays["grid"].tolist()
        return Raster(Grid(west_m, north_m, cell_m, int(rows), int(cols)), arrays["values"])


def read_gathered(paths: Iterable[StrPath], name: str, dtype: np.dtype) -> np.ndarray:
    """The records of one name from several archives."""
    arrays = []
    for path in paths:
        with np.load(path) as archive:
            arrays.append(archive[name])
    return joined(arrays, dtype)
