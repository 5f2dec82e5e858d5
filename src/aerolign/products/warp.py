"""The image, resampled onto the LiDAR."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid
from aerolign.core.pixels import PixelWindow
from aerolign.models.rational import RationalSensor
from aerolign.models.sensor import Sensor
from aerolign.products.lattice import box_of

Read = Callable[[int, int, int, int], tuple[np.ndarray, np.ndarray]]  # ImageReader.read_raw
_STEP = 16  # pixels between the places at which a canvas's sensor is inverted
_NATIVE = ("uint8", "uint16", "int16", "float32")


class Canvas(NamedTuple):
    """The pixel grid of the corrected images."""

    sensor: Sensor  # flat
    size: tuple[int, int]
    crs: str
    transform: np.ndarray  # (2, 3), from (col, row, 1)

    @classmethod
    def of_map(cls, sensor: Sensor, crs: str, transform: np.ndarray, xy_m: np.ndarray) -> "Canvas":
        """A map image's own grid, continued or cropped to hold (n, 2) places."""
        col, row, *size = PixelWindow.around(
            Box.around(sensor.to_pixels(np.insert(xy_m, 2, 0, axis=1)))
        )
        moved = sensor.regridded(np.array([[1, 0, -col], [0, 1, -row]]))
        transform = np.column_stack([transform[:, :2], transform @ (col, row, 1)])
        return cls(moved, (size[0], size[1]), crs, transform)

    @classmethod
    def north_up(cls, frame: Frame, pixel_m: float, xy_m: np.ndarray) -> "Canvas":
        """A grid in the map CRS that holds (n, 2) places, with a pixel rounded to two digits."""
        grid = Grid.covering(Box.around(xy_m), float(f"{pixel_m:.2g}"))
        matrix = [[1, 0, 0, -grid.west_m], [0, -1, 0, grid.north_m], [0, 0, 0, grid.cell_m]]
        west, north = frame.to_map(np.array(grid[:2]))
        cell = grid.cell_m / frame.map_unit_m
        transform = np.array([[cell, 0, west], [0, -cell, north]])
        sensor = RationalSensor.from_matrix(np.array(matrix))
        return cls(sensor, (grid.cols, grid.rows), frame.map_crs, transform)

    def places(self, window: PixelWindow) -> tuple[np.ndarray, np.ndarray]:
        """Local x and y of each pixel's centre."""
        shape = (window.height // _STEP + 3, window.width // _STEP + 3)
        nodes = np.moveaxis(np.indices(shape)[::-1], 0, -1) * _STEP - _STEP / 2 + window[:2]
        xy_m = self.sensor.to_ground(nodes.reshape(-1, 2), 0).T.reshape(2, *shape)
        inner = np.s_[_STEP : _STEP + window.height, _STEP : _STEP + window.width]
        x, y = (cv2.resize(v.astype(np.float32), None, fx=_STEP, fy=_STEP)[inner] for v in xy_m)
        return np.ascontiguousarray(x), np.ascontiguousarray(y)


def resampled(
    read: Read, size: tuple[int, int], pixels: np.ndarray, *, nearest: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """(bands, rows, cols) values at (rows, cols, 2) pixels, and which are data; None if outside.

    Bilinear, except beside no data, which must not bleed into the picture.
    """
    pixels = np.nan_to_num(pixels, nan=-9)  # as behind a camera
    wanted = box_of(pixels[..., 0], pixels[..., 1]).grown(1).clipped(Box(0, 0, *size))
    if not wanted.area:
        return None
    window = PixelWindow.around(wanted)
    values, valid = read(*window)
    col, row = ((pixels[..., i] - (window[i] + 0.5)).astype(np.float32) for i in (0, 1))
    mask = valid * np.uint8(255)
    covered = cv2.remap(mask, col, row, cv2.INTER_NEAREST) > 0
    beside = covered if nearest else covered & (cv2.remap(mask, col, row, cv2.INTER_LINEAR) < 255)
    result = np.empty((len(values), *covered.shape), values.dtype)
    for band, target in zip(values, result, strict=True):
        source = band if band.dtype.name in _NATIVE else band.astype(float)
        source = np.where(valid, source, 0) if band.dtype.kind == "f" else source
        smooth = cv2.remap(source, col, row, cv2.INTER_LINEAR)
        target[:] = smooth if band.dtype.kind == "f" or source is band else np.rint(smooth)
        if beside.any():
            np.copyto(target, cv2.remap(source, col, row, cv2.INTER_NEAREST), "unsafe", beside)
    return result, covered
