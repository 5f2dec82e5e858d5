"""The image as one sensor model lays it on a level plane."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.models.sensor import Sensor

_STEP = 16  # cells between the places at which the sensor is evaluated
_MOST_PIXELS = 150e6  # 600 MB of RGBA


class View(NamedTuple):
    """`read(col, row, width, height)` gives RGBA windows of the image, shrunk by `decimation`."""

    read: Callable[[int, int, int, int], np.ndarray]
    decimation: int
    sensor: Sensor

    def rectified(self, grid: Grid, plane_m: float, *, sharp: bool = False) -> Raster:
        """(rows, cols, 4) uint8 RGBA, with an alpha of 0 or 255."""
        shape = np.array(grid.shape) // _STEP + 3
        xy_m = grid.xy(*(np.indices(tuple(shape)) * _STEP - (_STEP + 1) / 2))
        nodes = self.sensor.to_pixels(np.dstack([xy_m, np.full(shape, plane_m)])) / self.decimation
        box = Box.around(nodes.reshape(-1, 2)).grown(2)
        if not box.area < _MOST_PIXELS:  # only a wild camera gets here
            return Raster(grid, np.zeros((*grid.shape, 4), np.uint8))
        origin, size = np.floor(box[:2]).astype(int), np.ceil(box.size).astype(int)
        rgba = self.read(*origin.tolist(), *size.tolist())
        nodes -= origin
        sides = np.stack([nodes[1, 0] - nodes[0, 0], nodes[0, 1] - nodes[0, 0]]) / _STEP
        if (shrink := abs(np.linalg.det(sides)) ** 0.5) > 1.3:
            small = np.maximum(size / shrink, 1).astype(int)
            rgba = cv2.resize(rgba, small.tolist(), interpolation=cv2.INTER_AREA)
            nodes *= small / size
        places = cv2.resize((nodes - 0.5).astype(np.float32), None, fx=_STEP, fy=_STEP)
        places = places[_STEP : _STEP + grid.rows, _STEP : _STEP + grid.cols]
        rgba = cv2.remap(rgba, places, None, cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR)
        # Gaps are black, so dividing by alpha keeps them from darkening what lies beside them.
        valid = cv2.compare(cv2.extractChannel(rgba, 3), 127, cv2.CMP_GT)
        rgba = cv2.copyTo(cv2.cvtColor(rgba, cv2.COLOR_mRGBA2RGBA), valid)
        return Raster(grid, cv2.insertChannel(valid, rgba, 3))
