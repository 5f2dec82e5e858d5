"""Raster products as Cloud Optimized GeoTIFFs, compressed square by square in many jobs.

Each square is a small COG. The job that joins them copies their compressed blocks into a file
that GDAL has laid out empty, and computes only the overviews in which a square is under a block.
"""

import copy
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.errors import NotGeoreferencedWarning

from aerolign.core.pixels import PixelWindow
from aerolign.io.atomic import replacing
from aerolign.io.images.vrt import add_source, text_of
from aerolign.io.results.tiff_blocks import Blocks, fill_blocks

BLOCK_PX = 256
_COG = {"compress": "deflate", "level": 1, "blocksize": BLOCK_PX, "sparse_ok": True}
_CLASSIC_BYTES = 4e9  # what a TIFF without 64-bit offsets holds, less room for its directories


class RasterProduct(NamedTuple):
    """The bands and layout of a raster, which all its squares and their join share."""

    root: Element  # a VRT without size or sources: the bands, tags and georeferencing
    square_px: int  # a power of two
    masked: bool = False  # windows end in a 0/1 band, which becomes the mask
    nearest: bool = False  # in the overviews

    @property
    def own_levels(self) -> int:
        """The resolutions, from the full one down, at which a square is whole blocks."""
        return (self.square_px // BLOCK_PX).bit_length()


def write_window(
    folder: Path, product: RasterProduct, window: PixelWindow, bands: np.ndarray
) -> None:
    """Compress a window of a raster into a file in `folder`, whose name is its place.

    `bands` is (bands, height, width), and the window must lie within one square.
    """
    side = product.square_px
    within = window._replace(col=window.col % side, row=window.row % side)
    profile = {"count": len(bands), "dtype": bands.dtype, "interleave": "band"}
    with _gdal(), rasterio.MemoryFile() as plain:
        with plain.open("GTiff", *window[2:], photometric="minisblack", **profile) as target:
            target.write(bands)
        root = _sized(product, (side, side))
        for number, band in enumerate(_bands(root), 1):
            source = add_source(band, plain.name, number, window[2:], within)
            if band.get("band") is None:
                source.tag = "ComplexSource"
                SubElement(source, "ScaleRatio").text = "255"
        with (
            _in_memory(root, product, **_overviews(product.own_levels)) as square,
            replacing(folder / f"{'_'.join(map(str, window))}.tif") as scratch,
        ):
            scratch.write_bytes(square.getbuffer())


def join_windows(
    path: Path, product: RasterProduct, whole: PixelWindow, folders: Iterable[Path]
) -> None:
    """Join the files of `write_window` in `folders` into one COG, with overviews.

    It covers the pixels `whole`, which must start at the corner of a square. Raises OSError if a
    file is cut short.
    """
    side, own_levels = product.square_px, product.own_levels
    squares = {
        file: ((window.col - whole.col) // side, (window.row - whole.row) // side)
        for file, window in windows_in(folders).items()
    }
    levels = 1  # down to a single block
    while max(whole[2:]) >> levels - 1 > BLOCK_PX and min(whole[2:]) >> levels:
        levels += 1
    with _gdal(), replacing(path) as scratch:
        sources: list[Blocks] = []
        for level in range(min(own_levels, levels)):
            across = side // BLOCK_PX >> level
            for file, (col, row) in squares.items():
                sources.append(Blocks(file, level, col * across, row * across, level))
        if levels > own_levels:
            top = scratch.with_name("top")
            _write_top(top, product, whole, squares, levels - own_levels)
            sources += [Blocks(top, n, 0, 0, own_levels + n) for n in range(levels - own_levels)]
        size = sum(file.stat().st_size for file in {source.file for source in sources})
        root = _sized(product, whole[2:])
        factors = " ".join(str(1 << level) for level in range(1, levels))
        SubElement(root, "OverviewList").text = factors  # or GDAL would compute the empty ones
        options = {"overviews": "force_use_existing" if factors else "none"}
        options |= {"bigtiff": "yes" if size > _CLASSIC_BYTES else "no"}
        with _in_memory(root, product, **options) as empty:
            scratch.write_bytes(empty.getbuffer())
        fill_blocks(scratch, sources)


def windows_in(folders: Iterable[Path]) -> dict[Path, PixelWindow]:
    """Find the files of `write_window` in `folders`, and the pixels that each holds."""
    files = sorted(file for folder in folders for file in folder.glob("*.tif"))
    return {file: PixelWindow(*map(int, file.stem.split("_"))) for file in files}


def squares_around(windows: Iterable[PixelWindow], square_px: int) -> PixelWindow:
    """The bounds of the windows, widened to start at the corner of a square; one pixel if none."""
    boxes = np.reshape([window.box for window in windows] or (0, 0, 1, 1), (-1, 4))
    first = boxes[:, :2].min(0) // square_px * square_px
    return PixelWindow(*first.tolist(), *(boxes[:, 2:].max(0) - first).tolist())


def _write_top(
    path: Path,
    product: RasterProduct,
    whole: PixelWindow,
    squares: dict[Path, tuple[int, int]],
    levels: int,
) -> None:
    """The coarse overviews, from the last one of each square."""
    shift = product.own_levels
    side = product.square_px >> shift
    step = max(product.square_px, 1 << shift + levels - 1)  # so that each level halves exactly
    root = _sized(product, [-(-length // step) * step >> shift for length in whole[2:]])
    for file, (col, row) in squares.items():
        place = PixelWindow(col * side, row * side, side, side)
        for band in _bands(root):
            number = band.get("band", "mask,1")
            add_source(band, str(file.absolute()), number, (product.square_px,) * 2, place)
    with _in_memory(root, product, **_overviews(levels - 1), bigtiff="if_safer") as top:
        path.write_bytes(top.getbuffer())


def _sized(product: RasterProduct, size: Iterable[int]) -> Element:
    root = copy.deepcopy(product.root)
    root.attrib.update(zip(("rasterXSize", "rasterYSize"), map(str, size), strict=True))
    if product.masked:
        SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
    # Asked to copy the dataset's other domains, GDAL 3.10 drops the bands' tags instead.
    for metadata in root.iterfind("Metadata[@domain]"):
        del metadata.attrib["domain"]
    return root


def _bands(root: Element) -> list[Element]:
    return root.findall("VRTRasterBand") + root.findall("MaskBand/VRTRasterBand")


def _options(product: RasterProduct) -> dict[str, object]:
    predictor = "YES" if product.root.find(".//ColorTable") is None else "NO"
    resampling = "nearest" if product.nearest else "average"
    return _COG | {"predictor": predictor, "resampling": resampling}


def _overviews(count: int) -> dict[str, object]:
    return {"overview_count": count} if count else {"overviews": "none"}  # 0 fails with a mask


@contextmanager
def _in_memory(root: Element, product: RasterProduct, **options: Any) -> Iterator[Any]:
    """For Python to write out, since GDAL only logs a write that fails on closing."""
    with rasterio.MemoryFile() as memory, rasterio.open(text_of(root)) as source:
        with rasterio.Env(COG_TMP_COMPRESSION="NONE"):
            rasterio.shutil.copy(source, memory.name, "COG", **_options(product) | options)
        yield memory


@contextmanager
def _gdal() -> Iterator[None]:
    with (
        rasterio.Env(GDAL_CACHEMAX=64 << 20, ZSTD_LEVEL_OVERVIEW=1),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
    ):
        yield
