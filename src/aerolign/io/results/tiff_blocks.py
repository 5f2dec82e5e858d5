"""Copies compressed blocks from tiled TIFFs into an empty COG of the same encoding."""

import os
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tifffile import TiffFile

_IS_MASK = 4  # of a directory's subfile type


class Blocks(NamedTuple):
    """One resolution of a file, and where it goes. Level 0 is the full resolution."""

    file: Path
    level: int
    col: int  # in blocks
    row: int
    target_level: int


def fill_blocks(path: Path, sources: Iterable[Blocks]) -> None:
    """In the order that a COG promises: coarse levels first, row by row, a mask after its block."""
    with TiffFile(path) as tiff:
        levels = _levels(tiff)
        shapes = [_shape(pages[0]) for pages in levels]
        tables = [[_tables(page, tiff.byteorder) for page in pages] for pages in levels]
        # GDAL writes a mask's blocks along the border, even if they are empty.
        starts = [at - 4 for page in tiff.pages for at in page.dataoffsets if at]
    os.truncate(path, min(starts, default=path.stat().st_size))
    ordered = sorted(sources, key=lambda source: (-source.target_level, source.row, source.col))
    with path.open("r+b") as file:
        file.seek(0, os.SEEK_END)
        for (level, _), strip in groupby(ordered, lambda each: (each.target_level, each.row)):
            rows, cols = shapes[level]
            for row, col, page, data in _read_strip(list(strip)):
                if row < rows and col < cols:
                    offsets, sizes = tables[level][page].values()
                    offsets[row * cols + col], sizes[row * cols + col] = file.tell() + 4, len(data)
                    file.write(len(data).to_bytes(4, "little") + data + data[-4:])
        for place, values in (item for own in tables for each in own for item in each.items()):
            file.seek(place)
            file.write(values.tobytes())


def _levels(tiff: TiffFile) -> list[list[Any]]:
    """The directory of each resolution, and after it that of any mask."""
    pages: list[Any] = list(tiff.pages)
    kinds = ([page for page in pages if page.subfiletype & _IS_MASK == kind] for kind in (0, 4))
    return [list(level) for level in zip(*filter(None, kinds), strict=True)]


def _shape(page: Any) -> tuple[int, int]:
    return -(-page.imagelength // page.tilelength), -(-page.imagewidth // page.tilewidth)


def _tables(page: Any, byteorder: str) -> dict[int, np.ndarray]:
    """Empty offsets and sizes of the blocks, by their place in the file."""
    tags = page.tags["TileOffsets"], page.tags["TileByteCounts"]
    return {tag.valueoffset: np.zeros(tag.count, byteorder + tag.dataformat[-1]) for tag in tags}


def _read_strip(strip: list[Blocks]) -> Iterator[tuple[int, int, int, bytes]]:
    """Row, column, 1 for a mask, and data of the blocks of sources that lie side by side."""
    found = []
    for source in strip:
        with TiffFile(source.file) as tiff:
            for number, page in enumerate(_levels(tiff)[source.level]):
                spans = zip(page.dataoffsets, page.databytecounts, strict=True)
                for (row, col), span in zip(np.ndindex(_shape(page)), spans, strict=True):
                    found.append((source.row + row, source.col + col, number, source.file, *span))
    for name, blocks in groupby(sorted(found), lambda block: block[3]):
        with name.open("rb") as file:
            for row, col, number, _, offset, size in blocks:
                if size:
                    file.seek(offset)
                    if len(data := file.read(size)) < size:
                        raise OSError(f"{name} is cut short")
                    yield row, col, number, data
