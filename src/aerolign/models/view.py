"""The image as one sensor model lays it on a level plane."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.models.sensor import Sensor

_STEP = 16  # cells between the places at which the sensor is evaluated
_CURVED_STEP = 4  # for a wide lens
_MOST_PIXELS = 150e6  # 600 MB of RGBA


class View(NamedTuple):
    """An image together with the sensor that places it.

    `read(col, row, width, height)` gives RGBA windows of the image, shrunk by `decimation`.
    """

    read: Callable[[int, int, int, int], np.ndarray]
    decimation: int
    sensor: Sensor

    def rectified(self, grid: Grid, plane_m: float, *, sharp: bool = False) -> Raster:
        """Resample the image onto a grid on the level plane at the elevation `plane_m`.

        The values are (rows, cols, 4) uint8 RGBA. Alpha is 255, or 0 where the image shows nothing.
        Interpolation is bicubic if `sharp`, and otherwise bilinear.
        """
        bounds = self.sensor.image_box
        step = _CURVED_STEP if bounds else _STEP
        shape = np.array(grid.shape) // step + 3
        xy_m = grid.xy(*(np.indices(tuple(shape)) * step - (step + 1) / 2))
        nodes = self.sensor.to_pixels(np.dstack([xy_m, np.full(shape, plane_m)])) / self.decimation
        seen = nodes[np.isfinite(nodes).all(-1)]
        box = Box.around(seen).grown(2) if len(seen) else Box(0, 0, 0, 0)
        if bounds:
            box = box.clipped(Box(*np.divide(bounds, self.decimation)).grown(2))
        if not 0 < box.area < _MOST_PIXELS:  # only a wild camera passes the limit
            return Raster(grid, np.zeros((*grid.shape, 4), np.uint8))
        origin, size = np.floor(box[:2]).astype(int), np.ceil(box.size).astype(int)
        rgba = self.read(*origin.tolist(), *size.tolist())
        nodes -= origin
        # The scale of a curved sensor varies, so it is taken where the image is.
        if (shrink := _node_spacing_px(nodes if bounds else nodes[:2, :2], size) / step) > 1.3:
            small = np.maximum(size / shrink, 1).astype(int)
            rgba = cv2.resize(rgba, small.tolist(), interpolation=cv2.INTER_AREA)
            nodes *= small / size
        places = cv2.resize((nodes - 0.5).astype(np.float32), None, fx=step, fy=step)
        places = places[step : step + grid.rows, step : step + grid.cols]
        if bounds or len(seen) < shape.prod():
            places = np.nan_to_num(places, nan=-9).clip(-9, int(size.max()) + 9)
        rgba = cv2.remap(rgba, places, None, cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR)
        # Gaps are black, so dividing by alpha keeps them from darkening what lies beside them.
        valid = cv2.compare(cv2.extractChannel(rgba, 3), 127, cv2.CMP_GT)
        rgba = cv2.copyTo(cv2.cvtColor(rgba, cv2.COLOR_mRGBA2RGBA), valid)
        return Raster(grid, cv2.insertChannel(valid, rgba, 3))


def _node_spacing_px(nodes: np.ndarray, size: np.ndarray) -> float:
    """The usual distance in pixels between (rows, cols, 2) nodes that lie in a window of `size`."""
    corner = nodes[:-1, :-1]
    down, across = nodes[1:, :-1] - corner, nodes[:-1, 1:] - corner
    areas = np.abs(down[..., 0] * across[..., 1] - down[..., 1] * across[..., 0])
    areas = areas[np.isfinite(areas) & ((corner >= 0) & (corner <= size + 1)).all(-1)]
    return float(np.median(areas)) ** 0.5 if areas.size else 0.0
