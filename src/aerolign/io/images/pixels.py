"""Windows of an image, as stored or as 8-bit colour."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from rasterio.windows import Window

from aerolign.core.pixels import PixelWindow
from aerolign.io.images.overlaps import Overlaps
from aerolign.io.rasters import named_failures, open_raster
from aerolign.models.image import Bands, ImageMetadata

_NOISE = 4  # how far lossy compression moves the value of a collar


class ImageReader:
    """Reads windows of an open image, which may reach outside it, where nothing is valid.

    With `step`, the image is read as if it had only every so many rows and columns. Reading raises
    an InputError about `name` if the file is damaged.
    """

    def __init__(
        self,
        dataset: Any,
        name: str,
        bands: Bands,
        stretch: list[list[float]] | None = None,
        overlaps: Overlaps | None = None,
        step: int = 1,
    ) -> None:
        self.dataset, self.bands, self._step = dataset, bands, step
        self._name, self._stretch, self._overlaps = name, stretch, overlaps
        self._palette = None
        if bands.palette:
            self._palette = np.zeros((65536, 4), np.uint8)
            for index, colour in dataset.colormap(1).items():
                self._palette[index] = colour

    def read_raw(
        self, col: int, row: int, width: int, height: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read (bands, height, width) values as stored, and (height, width) which are data."""
        return self._read(list(range(1, self.bands.count + 1)), col, row, width, height)

    def read_rgba(self, col: int, row: int, width: int, height: int) -> np.ndarray:
        """Read (height, width, 4) uint8 red, green, blue and 255; zeros for no data or black."""
        numbers = self.bands.colour + ([self.bands.alpha] if self.bands.alpha else [])
        values, valid = self._read(numbers, col, row, width, height)
        colour = values[: len(self.bands.colour)]
        if self._palette is not None:
            colour = np.moveaxis(self._palette[colour[0], :3], -1, 0)
        valid &= colour.any(0)
        rgba = np.empty((height, width, 4), np.uint8)
        for index, band in enumerate(colour):
            if self._stretch:
                low, high = self._stretch[index]
                band = np.clip(np.where(valid, band, np.float32(low)), low, high)
                band = np.rint((band - low) * (255 / (high - low)))
            rgba[..., index] = band * valid
        if len(colour) == 1:
            rgba[..., 1:3] = rgba[..., :1]
        rgba[..., 3] = valid * np.uint8(255)
        return rgba

    def _read(
        self, numbers: list[int], col: int, row: int, width: int, height: int
    ) -> tuple[np.ndarray, np.ndarray]:
        dataset, bands, step = self.dataset, self.bands, self._step
        values = np.zeros((len(numbers), height, width), dataset.dtypes[0])
        valid = np.zeros((height, width), bool)
        left, right = max(col, 0), min(col + width, dataset.width // step)
        top, bottom = max(row, 0), min(row + height, dataset.height // step)
        if left >= right or top >= bottom:
            return values, valid
        part = PixelWindow(left, top, right - left, bottom - top)
        area = {"window": Window(*(n * step for n in part)), "out_shape": (part.height, part.width)}
        inner = np.s_[..., top - row : bottom - row, left - col : right - col]
        with named_failures(self._name):
            values[inner] = dataset.read(numbers, **area)
            valid[inner] = dataset.read_masks(1, **area) > 0 if bands.masked else True
        colour = [values[numbers.index(number)] for number in bands.colour]
        if bands.nodata is not None:  # one band alone may reach the value by chance
            valid &= np.logical_or.reduce([band != bands.nodata for band in colour])
        if values.dtype.kind == "f":
            valid &= np.logical_and.reduce([np.abs(band) < 1e30 for band in colour])
        if bands.alpha:
            valid &= values[numbers.index(bands.alpha)] > 0
        if self._palette is not None:
            valid &= self._palette[colour[0], 3] > 0
        if self._overlaps:
            self._overlaps.settle(values[inner], valid[inner], part, partial(self._tile, numbers))
        return values, valid

    def _tile(
        self, numbers: list[int], vrt: str, window: PixelWindow
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        with open_raster(vrt, self._name) as dataset:
            values, valid = ImageReader(dataset, self._name, self.bands)._read(numbers, *window)
        colour = values[[numbers.index(number) for number in self.bands.colour]]
        is_faint = np.zeros_like(valid)
        if colour.dtype == np.uint8:
            is_faint = (np.abs(colour - np.float32(self.bands.nodata or 0)) <= _NOISE).all(0)
        return values, valid, valid & (colour.any(0) | self.bands.palette), is_faint


@contextmanager
def open_image(image: ImageMetadata, *, nearest: bool = False) -> Iterator[ImageReader]:
    """Open an image's file, or the mosaic of its tiles, to read windows of it.

    Only `image` has the true CRS, and not the reader's `dataset`. With `nearest`, tiles that lie
    off the mosaic's grid are not interpolated. Raises InputError if a file cannot be read.
    """
    source, name, overlaps = image.files[0], image.files[0], None
    if len(image.files) > 1:
        source = image.vrt.replace('="bilinear">', '="nearest">') if nearest else image.vrt
        name, overlaps = f"A tile beside {name}", Overlaps(source)
    with open_raster(source, name) as dataset:
        yield ImageReader(dataset, name, image.bands, image.stretch, overlaps)
