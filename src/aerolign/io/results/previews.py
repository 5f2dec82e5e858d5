"""Thinned readings of an image and of stored points, whose cost does not grow with the scene."""

from collections.abc import Iterable
from itertools import product
from pathlib import Path

import cv2
import numpy as np

from aerolign.core.cells import spans_in
from aerolign.core.grid import Box
from aerolign.core.gridding import window_of
from aerolign.core.pixels import CHUNK_PX
from aerolign.core.points import POINT, joined
from aerolign.io.images.pixels import ImageReader, open_image
from aerolign.io.results.stores import read_cells
from aerolign.models.image import ImageMetadata


def thinned_points(parts: Iterable[Path], box: Box, most: int) -> np.ndarray:
    """Read the POINT records in a local `box` from stored parts, thinned to about `most`."""
    runs = []
    for path in parts if box.area else ():
        cells = read_cells(path)
        if spans := spans_in(cells, box):
            first = path.stat().st_size - int(cells["count"].sum()) * POINT.itemsize
            points = np.memmap(path, POINT, "r", first)
            runs += [points[span] for span in spans]
    step = sum(map(len, runs)) // most + 1
    found = joined([np.ascontiguousarray(run[::step]) for run in runs], POINT)
    return found.compress(box.holds(found["x"], found["y"]))


def thinned_copy(
    folder: Path, size: tuple[int, int], col: int, row: int, side: int, shrink: int
) -> np.ndarray | None:
    """Read a square of an image's working copy, reduced by `shrink`, a power of two.

    `size` is the copy's width and height, while `col`, `row` and `side` count in the reduced
    pixels. Returns (side, side, 4) uint8 RGBA, or None if the copy lacks a part of the square.
    """
    step = max(shrink // 2, 1)
    if step > CHUNK_PX:
        return None
    left, top, width = (n * shrink // step for n in (col, row, side))
    rgba, each = np.zeros((width, width, 4), np.uint8), CHUNK_PX // step
    spans = (
        range(max(start // each, 0), min(-(-(start + width) // each), -(-length // CHUNK_PX)))
        for start, length in zip((left, top), size, strict=True)
    )
    for x, y in product(*spans):
        if not (path := folder / f"{x}_{y}.npy").is_file():
            return None
        chunk = np.load(path, mmap_mode="r").view(np.uint32)[::step, ::step]
        rgba |= window_of(chunk, top - y * each, left - x * each, width, width).view(np.uint8)
    return cv2.resize(rgba, (side, side), interpolation=cv2.INTER_AREA)


def thinned_image(image: ImageMetadata, col: int, row: int, side: int, shrink: int) -> np.ndarray:
    """Read a square as `thinned_copy` does, but from the image's own files and their overviews.

    Raises InputError if a file cannot be read.
    """
    step = max(shrink // 2, 1)
    with open_image(image) as reader:
        if step > 1:
            name = image.files[0]
            reader = ImageReader(reader.dataset, name, image.bands, image.stretch, step=step)
        rgba = reader.read_rgba(*(n * shrink // step for n in (col, row, side, side)))
    return cv2.resize(rgba, (side, side), interpolation=cv2.INTER_AREA)
