"""Windows of an image, as stored or as 8-bit colour."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from rasterio.windows import Window

from aerolign.io.rasters import named_failures, open_raster
from aerolign.models.image import Bands, ImageMetadata


class ImageReader:
    """Windows may reach outside the image, where nothing is valid."""

    def __init__(
        self, dataset: Any, name: str, bands: Bands, stretch: list[list[float]] | None = None
    ) -> None:
        self.dataset, self.bands = dataset, bands
        self._name, self._stretch = name, stretch
        self._palette = None
        if bands.palette:
            self._palette = np.zeros((65536, 4), np.uint8)
            for index, colour in dataset.colormap(1).items():
                self._palette[index] = colour

    def read_raw(
        self, col: int, row: int, width: int, height: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """(bands, height, width) values as stored, and (height, width) whether they are data."""
        return self._read(list(range(1, self.bands.count + 1)), col, row, width, height)

    def read_rgba(self, col: int, row: int, width: int, height: int) -> np.ndarray:
        """(height, width, 4) uint8: red, green, blue and 255; zeros for no data or black."""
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
        dataset, bands = self.dataset, self.bands
        values = np.zeros((len(numbers), height, width), dataset.dtypes[0])
        valid = np.zeros((height, width), bool)
        left, right = max(col, 0), min(col + width, dataset.width)
        top, bottom = max(row, 0), min(row + height, dataset.height)
        if left >= right or top >= bottom:
            return values, valid
        window = Window(left, top, right - left, bottom - top)
        inner = np.s_[..., top - row : bottom - row, left - col : right - col]
        with named_failures(self._name):
            values[inner] = dataset.read(numbers, window=window)
            valid[inner] = dataset.read_masks(1, window=window) > 0 if bands.masked else True
        colour = [values[numbers.index(number)] for number in bands.colour]
        if bands.nodata is not None:  # one band alone may reach the value by chance
            valid &= np.logical_or.reduce([band != bands.nodata for band in colour])
        if values.dtype.kind == "f":
            valid &= np.logical_and.reduce([np.abs(band) < 1e30 for band in colour])
        if bands.alpha:
            valid &= values[numbers.index(bands.alpha)] > 0
        if self._palette is not None:
            valid &= self._palette[colour[0], 3] > 0
        return values, valid


@contextmanager
def open_image(image: ImageMetadata) -> Iterator[ImageReader]:
    """The reader's `dataset` is the file, or a VRT for several; only `image` has the true CRS."""
    name = image.files[0] if len(image.files) == 1 else f"A tile beside {image.files[0]}"
    with open_raster(image.files[0] if len(image.files) == 1 else image.vrt, name) as dataset:
        yield ImageReader(dataset, name, image.bands, image.stretch)
