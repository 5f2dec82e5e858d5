"""Seeded random streams, smooth fields, and the town's place on the map."""

import zlib

import numpy as np

CRS = "EPSG:32619"  # WGS 84 / UTM zone 19N
ORIGIN = np.array([331_000.0, 5_187_000.0, 0.0])  # of the town's south-west corner


def stream(seed: int, purpose: str, *place: int) -> np.random.Generator:
    """A generator for one purpose and place, so that no choice depends on the order of others."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *place])


def heading(angle_rad: np.ndarray | float) -> np.ndarray:
    """(..., 2) unit vectors, anticlockwise from east."""
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], -1)


class Wave:
    """A sine of unit amplitude that crosses the plane in a random direction."""

    def __init__(self, rng: np.random.Generator, wavelength_m: float) -> None:
        self._per_m = 2 * np.pi / wavelength_m * heading(rng.uniform(0, 2 * np.pi))
        self._phase = rng.uniform(0, 2 * np.pi)

    def __call__(self, xy_m: np.ndarray) -> np.ndarray:
        return np.sin(xy_m[..., 0] * self._per_m[0] + xy_m[..., 1] * self._per_m[1] + self._phase)


class Terrain:
    """A long slope with hills on it."""

    def __init__(self, seed: int) -> None:
        rng = stream(seed, "terrain")
        sizes_m = ((25, 4500), (3.5, 520), (2, 370), (0.6, 160))
        self._waves = [(height_m, Wave(rng, length_m)) for height_m, length_m in sizes_m]

    def __call__(self, xy_m: np.ndarray) -> np.ndarray:
        """(...,) elevations of (..., 2 or 3) positions."""
        return sum((height_m * wave(xy_m) for height_m, wave in self._waves), np.array(85.0))

    def lift(self, xy_m: np.ndarray, height_m: float = 0) -> np.ndarray:
        """(n, 2) to (n, 3), at a height above the ground."""
        return np.column_stack([xy_m, self(xy_m) + height_m])
