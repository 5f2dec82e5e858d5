"""The default method's mapping: a global model, corrected by fields of shift and lean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aerolign.core.grid import Sampled
from aerolign.models.correction import Correction, OpenRaster
from aerolign.models.sensor import Sensor

BANDS = ("shift_east_m", "shift_north_m", "lean_east", "lean_north")
SHIFT, LEAN = slice(0, 2), slice(2, 4)  # east and north of each, among the BANDS


def displacement(bands: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """Compute how far the image shows points from their map positions, in (n, 2) metres.

    `bands` (n, 4 or more) start with the BANDS at the points; `height_m` (n,) is above the terrain.
    """
    return bands[:, SHIFT] + bands[:, LEAN] * height_m[:, None]


@dataclass(frozen=True, eq=False)
class ShiftLeanField(Correction):
    """The correction of a sensor by two fields.

    pixel = sensor(xy + shift + lean * (z - terrain), z).
    """

    sensor: Sensor
    field: Sampled  # BANDS
    terrain: Sampled
    fitted_to_ties = True
    format_version = 1

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        finite = np.isfinite(xyz_m).all(1)
        moved_m = np.where(finite[:, None], xyz_m, np.nan)
        x, y, z = moved_m[finite].T
        moved_m[finite, :2] += displacement(self.field.at(x, y), z - self.terrain.at(x, y))
        return self.sensor.to_pixels(moved_m)

    def describe(self) -> str:
        return "a smooth field of shift and one of lean, on top of the global model"

    def save(self) -> dict[str, Any]:
        return {"kind": "shift_lean"}  # every registration names the two rasters

    @classmethod
    def load(cls, record: dict[str, Any], coarse: Sensor, open_raster: OpenRaster) -> Correction:
        return cls(coarse, open_raster(record["field"]), open_raster(record["terrain"]))
