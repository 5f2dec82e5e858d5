"""Where the image's own georeferencing puts a local point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# Powers of x, y and z in each term, by rising degree.
POWERS = [
    (i, j, degree - i - j)
    for degree in range(4)
    for i in range(degree, -1, -1)
    for j in range(degree - i, -1, -1)
]


@dataclass(frozen=True, eq=False)
class Sensor:
    """A ratio of polynomials from local (x, y, z) to (col, row).

    One form serves an orthophoto in any CRS (no z terms), RPCs (a cubic) and a frame camera
    (linear over linear), so no later stage depends on the kind of image.
    """

    centre_m: np.ndarray  # (3,), subtracted before the terms are formed
    scale_m: float
    numerator: np.ndarray  # (4 or 20, 2), in the order of POWERS
    denominator: np.ndarray  # (4,)

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> "Sensor":
        """From a 3 x 4 camera matrix that acts on (x, y, z, 1)."""
        ordered = np.asarray(matrix, float)[:, [3, 0, 1, 2]]
        return cls(np.zeros(3), 1.0, ordered[:2].T.copy(), ordered[2].copy())

    @classmethod
    def fit(cls, xyz_m: np.ndarray, pixels: np.ndarray, *, flat: bool) -> "Sensor":
        """Copy another model from samples of it: linear if that is exact, else cubic.

        With `flat`, height has no effect, as in an orthophoto.
        """
        centre_m = xyz_m.mean(0)
        scale_m = float(np.abs(xyz_m - centre_m).max())
        for count in (4, len(POWERS)):
            design = np.stack(_terms((xyz_m - centre_m) / scale_m, count), -1)
            used = [not (flat and powers[2]) for powers in POWERS[:count]]
            numerator = np.zeros((count, 2))
            numerator[used] = np.linalg.lstsq(design[:, used], pixels, rcond=1e-10)[0]
            if np.abs(design @ numerator - pixels).max() < 1e-4:
                break
        return cls(centre_m, scale_m, numerator, np.array([1.0, 0, 0, 0]))

    def moved(self, affine: np.ndarray) -> "Sensor":
        """The sensor that first adds `affine @ (x, y, 1)`, a (2, 3) matrix, to x and y."""
        unit = np.stack(np.meshgrid(*[np.linspace(-1, 1, 4)] * 3), -1).reshape(-1, 3)
        xy_m = unit[:, :2] * self.scale_m + self.centre_m[:2]
        moved = unit.copy()
        moved[:, :2] += (xy_m @ affine[:, :2].T + affine[:, 2]) / self.scale_m

        def substituted(factors: np.ndarray) -> np.ndarray:
            before, after = (np.stack(_terms(at, len(factors)), -1) for at in (unit, moved))
            result = np.linalg.lstsq(before, after @ factors)[0]
            if self.is_flat:
                result[[powers[2] > 0 for powers in POWERS[: len(factors)]]] = 0
            return result

        return Sensor(
            self.centre_m, self.scale_m, substituted(self.numerator), substituted(self.denominator)
        )

    @property
    def is_flat(self) -> bool:
        """Whether height has no effect, as in an orthophoto."""
        with_z = [powers[2] > 0 for powers in POWERS[: len(self.numerator)]]
        return not (self.numerator[with_z].any() or self.denominator[3])

    def to_pixels(self, xyz_m: np.ndarray) -> np.ndarray:
        """(..., 3) to (..., 2)."""
        unit = (np.asarray(xyz_m, float) - self.centre_m) / self.scale_m
        if len(self.numerator) == 4:
            pixels = unit @ self.numerator[1:] + self.numerator[0]
        else:
            pixels = np.stack(_terms(unit, len(POWERS)), -1) @ self.numerator
        return pixels / (unit @ self.denominator[1:] + self.denominator[0])[..., None]

    def jacobian(self, xyz_m: np.ndarray) -> np.ndarray:
        """(..., 2, 3): pixels per metre along x, y and z."""
        steps = np.eye(3) / 2
        slopes = [self.to_pixels(xyz_m + step) - self.to_pixels(xyz_m - step) for step in steps]
        return np.stack(slopes, -1)

    def to_ground(self, pixels: np.ndarray, z_m: np.ndarray | float) -> np.ndarray:
        """(n, 2) local positions at which the rays of (n, 2) pixels reach the height `z_m`."""
        xyz_m = np.empty((len(pixels), 3))
        xyz_m[:, :2], xyz_m[:, 2] = self.centre_m[:2], z_m
        for _ in range(20):
            miss = pixels - self.to_pixels(xyz_m)
            if not (np.abs(miss) > 1e-6).any():
                break
            xyz_m[:, :2] += np.linalg.solve(self.jacobian(xyz_m)[..., :2], miss[..., None])[..., 0]
        return xyz_m[:, :2]

    def seen_on(self, xyz_m: np.ndarray, plane_m: float) -> np.ndarray:
        """(n, 2) places on a level plane that share a pixel with the (n, 3) points."""
        return xyz_m[:, :2] if self.is_flat else self.to_ground(self.to_pixels(xyz_m), plane_m)

    def pixel_size_m(self, xyz_m: np.ndarray) -> float:
        """The side of a square as large on the ground as the pixel at one point."""
        return float(abs(np.linalg.det(self.jacobian(xyz_m)[:, :2])) ** -0.5)

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "Sensor":
        return cls(
            np.array(record["centre_m"], float),
            float(record["scale_m"]),
            np.array(record["numerator"], float),
            np.array(record["denominator"], float),
        )


def _terms(unit: np.ndarray, count: int) -> list[np.ndarray]:
    x, y, z = ([np.ones_like(v), v, v * v, v * v * v] for v in np.moveaxis(unit, -1, 0))
    return [x[i] * y[j] * z[k] for i, j, k in POWERS[:count]]
