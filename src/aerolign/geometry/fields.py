"""The default method's mapping: a global model, corrected by fields of shift and lean."""

from typing import NamedTuple, Protocol

import numpy as np

from aerolign.geometry.sensor import Sensor

BANDS = ("shift_east_m", "shift_north_m", "lean_east", "lean_north")


class Sampled(Protocol):
    """A raster in memory or in a file."""

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray: ...


def displacement(bands: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """(n, 2) metres, from (n, 4) BANDS and (n,) heights."""
    return bands[:, :2] + bands[:, 2:4] * height_m[:, None]


class ShiftLeanField(NamedTuple):
    """pixel = sensor(xy + shift + lean * (z - terrain), z)."""

    sensor: Sensor
    field: Sampled  # BANDS
    terrain: Sampled

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        """(n, 3) to (n, 2) pixels; NaN for a point that is not finite."""
        finite = np.isfinite(xyz_m).all(1)
        moved_m = np.where(finite[:, None], xyz_m, np.nan)
        x, y, z = moved_m[finite].T
        moved_m[finite, :2] += displacement(self.field.at(x, y), z - self.terrain.at(x, y))
        return self.sensor.to_pixels(moved_m)
