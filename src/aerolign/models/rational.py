"""The one sensor model that maps, RPCs and pinhole cameras are all copied into."""

from dataclasses import dataclass, replace

import numpy as np

from aerolign.models.sensor import Sensor

# Powers of x, y and z in each term, by rising degree.
POWERS = [
    (i, j, degree - i - j)
    for degree in range(4)
    for i in range(degree, -1, -1)
    for j in range(degree - i, -1, -1)
]


@dataclass(eq=False)
class RationalSensor(Sensor):
    """A ratio of polynomials from local (x, y, z) to (col, row).

    One form serves an orthophoto in any CRS (no z terms), RPCs (a cubic) and a frame camera
    (linear over linear), so no later stage depends on the kind of image.
    """

    centre_m: np.ndarray  # (3,), subtracted before the terms are formed
    scale_m: float
    numerator: np.ndarray  # (4 or 20, 2), in the order of POWERS
    denominator: np.ndarray  # (4,)

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> "RationalSensor":
        """Build the sensor of a (3, 4) camera matrix that acts on (x, y, z, 1)."""
        ordered = np.asarray(matrix, float)[:, [3, 0, 1, 2]]
        return cls(np.zeros(3), 1.0, ordered[:2].T.copy(), ordered[2].copy())

    @classmethod
    def fit(cls, xyz_m: np.ndarray, pixels: np.ndarray, *, flat: bool) -> "RationalSensor":
        """Copy another model from (n, 3) points and their (n, 2) pixels.

        The copy is linear if that is exact, and otherwise cubic. With `flat`, height has no effect,
        as in an orthophoto.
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

    def moved(self, affine: np.ndarray) -> "RationalSensor":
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

        numerator, denominator = substituted(self.numerator), substituted(self.denominator)
        return replace(self, numerator=numerator, denominator=denominator)

    @property
    def is_flat(self) -> bool:
        with_z = [powers[2] > 0 for powers in POWERS[: len(self.numerator)]]
        return not (self.numerator[with_z].any() or self.denominator[3])

    def to_pixels(self, xyz_m: np.ndarray) -> np.ndarray:
        unit = (np.asarray(xyz_m, float) - self.centre_m) / self.scale_m
        if len(self.numerator) == 4:
            pixels = unit @ self.numerator[1:] + self.numerator[0]
        else:
            pixels = np.stack(_terms(unit, len(POWERS)), -1) @ self.numerator
        return pixels / (unit @ self.denominator[1:] + self.denominator[0])[..., None]

    @property
    def is_local(self) -> bool:
        return len(self.numerator) > 4  # a cubic runs wild far from where it was fitted

    def regridded(self, affine: np.ndarray) -> "RationalSensor":
        numerator = self.numerator @ affine[:, :2].T
        numerator[:4] += np.outer(self.denominator, affine[:, 2])
        return replace(self, numerator=numerator)


def _terms(unit: np.ndarray, count: int) -> list[np.ndarray]:
    x, y, z = ([np.ones_like(v), v, v * v, v * v * v] for v in np.moveaxis(unit, -1, 0))
    return [x[i] * y[j] * z[k] for i, j, k in POWERS[:count]]
