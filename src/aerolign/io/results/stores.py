"""Working copies of the cloud, the image and what was found in them, read window by window."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np

from aerolign.core.cells import CELL, sort_into_cells, spans_in
from aerolign.core.grid import Box
from aerolign.core.outlines import Outline
from aerolign.core.pixels import CHUNK_PX
from aerolign.core.points import POINT, joined
from aerolign.io.atomic import StrPath
from aerolign.io.results.arrays import read_arrays, write_array, write_arrays
from aerolign.models.sensor import Sensor
from aerolign.models.view import View

if TYPE_CHECKING:
    from aerolign.io.images.pixels import ImageReader


def write_part(path: StrPath, chunks: Iterable[np.ndarray]) -> None:
    """Store chunks of POINT records as one part: its CELL records, then the points by cell."""
    points, cells = sort_into_cells(joined(list(chunks), POINT))
    write_array(path, cells, points)


def read_cells(path: StrPath) -> np.ndarray:
    """Read the CELL records of a stored part."""
    return np.load(path).astype(CELL, copy=False)


def read_stored_points(parts: Iterable[StrPath], box: Box) -> np.ndarray:
    """Read the (n,) POINT records in `box` from stored parts."""
    chunks = []
    for path in parts:
        cells = read_cells(path)
        first = Path(path).stat().st_size - cells["count"].sum() * POINT.itemsize
        for span in spans_in(cells, box):
            offset = first + span.start * POINT.itemsize
            points = np.fromfile(path, POINT, span.stop - span.start, offset=offset)
            chunks.append(points.compress(box.holds(points["x"], points["y"])))
    return joined(chunks, POINT)


def read_edges(paths: Iterable[StrPath], box: Box, dtype: np.dtype) -> np.ndarray:
    """Read the (n,) edge or sample records in `box` from files of `write_array`."""
    stored = (np.load(path, mmap_mode="r") for path in paths)
    return joined([np.asarray(a).compress(box.holds(a["x"], a["y"])) for a in stored], dtype)


def read_edges_by_box(
    paths: Iterable[StrPath], boxes: Iterable[Box], dtype: np.dtype
) -> Iterator[np.ndarray]:
    """Yield what `read_edges` gives for each box, with one pass over the files' positions."""
    stored = [np.asarray(np.load(path, mmap_mode="r")) for path in paths]
    extents = [Box.around(np.c_[a["x"], a["y"]]).grown(1) if len(a) else None for a in stored]
    places = lru_cache(6)(lambda number: (stored[number]["x"].copy(), stored[number]["y"].copy()))
    for box in boxes:
        near = (n for n, extent in enumerate(extents) if extent and extent.clipped(box).area)
        yield joined([stored[n].compress(box.holds(*places(n))) for n in near], dtype)


def copy_chunk(reader: "ImageReader", name: str, decimation: int) -> np.ndarray:
    """Read the (rows, cols, 4) RGBA chunk `col_row` of the image, shrunk by `decimation`."""
    side = CHUNK_PX * decimation
    col, row = (int(number) * side for number in name.split("_"))
    cols = -(-min(side, reader.dataset.width - col) // decimation)
    rows = -(-min(side, reader.dataset.height - row) // decimation)
    chunk = np.empty((rows, cols, 4), np.uint8)
    step = max(512 // decimation**2, 8)
    for top in range(0, rows, step):
        strip = chunk[top : top + step]
        size = cols * decimation, len(strip) * decimation
        rgba = reader.read_rgba(col, row + top * decimation, *size)
        strip[:] = cv2.resize(rgba, (cols, len(strip)), interpolation=cv2.INTER_AREA)
    return chunk


def stored_view(chunks: Sequence[Path], decimation: int, sensor: Sensor, shrink: int = 1) -> View:
    """Open chunks of the working copy as a View through `sensor`, with no data elsewhere.

    An overview is smaller by `shrink`, a power of two, and reads only every so many pixels.
    """
    step = max(shrink // 2, 1)

    def read(col: int, row: int, width: int, height: int) -> np.ndarray:
        window = np.zeros((height, width, 4), np.uint8)
        for path in chunks:
            part = np.load(path, mmap_mode="r")[::step, ::step]
            if shrink > 1:
                size = [-(-length * step // shrink) for length in part.shape[1::-1]]
                part = cv2.resize(np.ascontiguousarray(part), size, interpolation=cv2.INTER_AREA)
            left, top = (int(number) * CHUNK_PX // shrink for number in path.stem.split("_"))
            down, right = max(top - row, 0), max(left - col, 0)
            part = part[max(row - top, 0) :, max(col - left, 0) :]
            part = part[: max(height - down, 0), : max(width - right, 0)]
            window[down : down + part.shape[0], right : right + part.shape[1]] = part
        return window

    return View(read, decimation * shrink, sensor)


def write_outlines(path: StrPath, outlines: list[Outline], **extras: Any) -> None:
    """Store a tile's outlines as arrays, which spares its job the start of a GIS library."""
    write_arrays(
        path,
        vertices_m=np.concatenate([np.zeros((0, 2)), *(outline.ring_m for outline in outlines)]),
        ends=np.cumsum([len(outline.ring_m) for outline in outlines], dtype=int),
        measures=np.array([[*outline.centre_m, *outline[2:]] for outline in outlines]),
        **extras,
    )


def read_outlines(path: StrPath) -> list[Outline]:
    """Read the outlines that `write_outlines` stored."""
    arrays = read_arrays(path)
    rings = np.split(arrays["vertices_m"], arrays["ends"])[:-1]
    return [
        Outline(ring, row[:2], *row[2:].tolist())
        for ring, row in zip(rings, arrays["measures"], strict=True)
    ]
