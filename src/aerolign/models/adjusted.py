"""A correction that lies wholly in the sensor, as that of an image in a block."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aerolign.models.correction import Correction, OpenRaster
from aerolign.models.sensor import Sensor


@dataclass(frozen=True, eq=False)
class AdjustedSensor(Correction):
    """A correction that is the sensor itself: pixel = coarse(x, y, z)."""

    sensor: Sensor
    fitted_to_ties = False
    format_version = 2

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        return self.sensor.to_pixels(xyz_m)

    def describe(self) -> str:
        return "the sensor's own: a camera's pose, or an offset of the RPCs"

    def save(self) -> dict[str, Any]:
        return {"kind": "sensor"}

    @classmethod
    def load(cls, record: dict[str, Any], coarse: Sensor, open_raster: OpenRaster) -> Correction:
        return cls(coarse)
