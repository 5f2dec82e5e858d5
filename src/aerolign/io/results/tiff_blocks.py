"""Copies compressed blocks from tiled TIFFs into an empty COG of the same encoding."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tifffile import TiffFile


class Blocks(NamedTuple):
    """One resolution of a file, and where it goes. Level 0 is the full resolution."""

    file: Path
    level: int
    col: int  # in blocks
    row: int
    target_level: int


def fill_blocks(path: Path, sources: Iterable[Blocks]) -> None:
    """In the order that a COG promises: coarse levels first, row by row, a mask after its block."""
    ordered = sorted(sources, key=lambda source: (source.row, source.col))
    with TiffFile(path, mode="r+") as tiff, path.open("r+b") as file:
        levels = _levels(tiff)
        # GDAL writes a mask's blocks along the border, even if they are empty.
        starts = [at - 4 for page in tiff.pages for at in page.dataoffsets if at]
        file.seek(file.truncate(min(starts, default=path.stat().st_size)))
        for level, pages in reversed(list(enumerate(levels))):
            rows, cols = pages[0].chunked[:2]
            offsets, sizes = np.zeros((2, len(pages), rows, cols), np.int64)
            own = [source for source in ordered if source.target_level == level]
            strips = (_read_strip(strip) for _, strip in groupby(own, lambda source: source.row))
            for row, col, number, data in chain.from_iterable(strips):
                if row < rows and col < cols:
                    offsets[number, row, col], sizes[number, row, col] = file.tell() + 4, len(data)
                    file.write(len(data).to_bytes(4, "little") + data + data[-4:])
            for number, page in enumerate(pages):
                page.tags["TileOffsets"].overwrite(offsets[number].ravel().tolist())
                page.tags["TileByteCounts"].overwrite(sizes[number].ravel().tolist())


def _levels(tiff: TiffFile) -> list[list[Any]]:
    """The directory of each resolution, and after it that of any mask."""
    pages: list[Any] = list(tiff.pages)
    images = [page for page in pages if not page.is_mask]
    masks = [page for page in pages if page.is_mask]
    return [list(level) for level in zip(*filter(None, (images, masks)), strict=True)]


def _read_strip(strip: Iterable[Blocks]) -> Iterator[tuple[int, int, int, bytes]]:
    """Row, column, 1 for a mask, and data of the blocks of sources that lie side by side."""
    found = []
    for source in strip:
        with TiffFile(source.file) as tiff:
            for number, page in enumerate(_levels(tiff)[source.level]):
                spans = zip(page.dataoffsets, page.databytecounts, strict=True)
                for (row, col), span in zip(np.ndindex(page.chunked[:2]), spans, strict=True):
                    found.append((source.row + row, source.col + col, number, source.file, *span))
    for name, blocks in groupby(sorted(found), lambda block: block[3]):  # by file
        with name.open("rb") as file:
            for row, col, number, _, offset, size in blocks:
                if size:
                    file.seek(offset)
                    if len(data := file.read(size)) < size:
                        raise OSError(f"{name} is cut short")
                    yield row, col, number, data
