"""What every sensor offers. A new one subclasses Sensor and is listed in io/results/records.py."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from aerolign.core.grid import Box

Projection = Callable[[np.ndarray], np.ndarray]  # (n, 3) local metres to (n, 2) pixels
_ORBIT_M = 7e5  # so far that the rays over a town are parallel


class Sensor(Protocol):
    """A mapping from local points to (col, row). Methods with a body follow from `to_pixels`."""

    centre_m: np.ndarray  # (3,) a point that the image shows, where the inversion starts

    @property
    def is_flat(self) -> bool:
        """Whether height has no effect, as in an orthophoto."""

    @property
    def is_local(self) -> bool:
        """Whether it holds only within a few kilometres of the cloud."""

    @property
    def format_version(self) -> int:
        """The oldest version of registration.json whose readers know it."""
        return 1

    @property
    def image_box(self) -> Box | None:
        """The image's pixels, if it is so curved that it holds only in and near them."""
        return None

    @property
    def physical_terms(self) -> tuple[int, ...]:
        """How many of the numbers of `adjusted` to fit: the simplest model first."""
        return 2, 6

    def to_pixels(self, xyz_m: np.ndarray) -> np.ndarray:
        """Project (..., 3) points to (..., 2) pixels; NaN for one that it cannot see."""

    def moved(self, affine: np.ndarray) -> "Sensor":
        """Return the sensor that first adds `affine @ (x, y, 1)` to x and y; `affine` is (2, 3)."""

    def regridded(self, affine: np.ndarray) -> "Sensor":
        """Return the sensor whose pixels are `affine @ (col, row, 1)`; `affine` is (2, 3)."""

    def adjusted(self, step: np.ndarray) -> "Sensor":
        """Apply (6,) numbers of physical correction: by default an offset and an affine term.

        Both act in the image, in pixels, and in pixels per thousand from the centre.
        """
        linear = np.reshape(step[2:], (2, 2)) / 1000
        offset = step[:2] - linear @ self.to_pixels(self.centre_m)
        return self.regridded(np.column_stack([np.eye(2) + linear, offset]))

    def slopes_m(self, xyz_m: np.ndarray) -> np.ndarray:
        """Compute how far each number of `adjusted` moves (n, 3) points east and north.

        Returns (n, 2, 6) metres per unit of each number.
        """
        pixels, probe = self.to_pixels(xyz_m), 1e-4
        moves = [self.adjusted(step).to_pixels(xyz_m) - pixels for step in np.eye(6) * probe]
        return np.linalg.solve(self.jacobian(xyz_m)[..., :2], np.stack(moves, -1) / probe)

    def at_other_heights(self) -> list["Sensor"]:
        """List what it would be if the heights' datum were off, unless that is an offset."""
        return []

    def rigid(self) -> "Sensor":
        """Return the nearest sensor that `adjusted` can reach from an unmoved one."""
        return self

    def jacobian(self, xyz_m: np.ndarray) -> np.ndarray:
        """Differentiate at (..., 3) points, giving (..., 2, 3) pixels per metre of x, y and z."""
        steps = np.eye(3) / 2
        slopes = [self.to_pixels(xyz_m + step) - self.to_pixels(xyz_m - step) for step in steps]
        return np.stack(slopes, -1)

    def to_ground(self, pixels: np.ndarray, z_m: np.ndarray | float) -> np.ndarray:
        """Find the (n, 2) local positions where the rays of (n, 2) pixels reach `z_m`."""
        xyz_m = np.empty((len(pixels), 3))
        xyz_m[:, :2], xyz_m[:, 2] = self.centre_m[:2], z_m
        for _ in range(20):
            residual = pixels - self.to_pixels(xyz_m)
            if not (np.abs(residual) > 1e-6).any():
                break
            slopes = self.jacobian(xyz_m)[..., :2]
            xyz_m[:, :2] += np.linalg.solve(slopes, residual[..., None])[..., 0]
        return xyz_m[:, :2]

    def pixel_bounds(self, boxes: np.ndarray, z_range_m: tuple[float, float]) -> np.ndarray:
        """Bound (n, 4) local boxes between two heights by (n, 4) boxes of pixels."""
        corners = boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]] * 2]
        z_m = np.broadcast_to(np.repeat(z_range_m, 4), corners.shape[:2])
        pixels = self.to_pixels(np.dstack([corners, z_m]))
        return np.hstack([pixels.min(1), pixels.max(1)])

    def ground_box(self, z_m: float) -> Box | None:
        """Bound all the ground that it shows at a height; None without an `image_box`."""
        return None

    def seen_on(self, xyz_m: np.ndarray, plane_m: float) -> np.ndarray:
        """Find the (n, 2) places on a level plane that share a pixel with (n, 3) points."""
        return xyz_m[:, :2] if self.is_flat else self.to_ground(self.to_pixels(xyz_m), plane_m)

    def viewpoints_m(self, xyz_m: np.ndarray, project: Projection) -> np.ndarray:
        """Find the (n, 3) places from which the image sees (n, 3) points.

        `project` is this sensor with its correction, which holds all of an orthophoto's lean.
        """
        rise_px = project(np.add(xyz_m, (0, 0, 1))) - project(xyz_m)
        lean = np.linalg.solve(self.jacobian(xyz_m)[..., :2], rise_px[..., None])[..., 0]
        upward = np.insert(-lean, 2, 1, axis=1)
        return xyz_m + _ORBIT_M * upward / np.linalg.norm(upward, axis=1, keepdims=True)

    def pixel_angle_rad(self, xyz_m: np.ndarray) -> float:
        """Compute the angle that a pixel spans, from the viewpoint of one (3,) point."""
        return float(np.linalg.norm(np.cross(*self.jacobian(xyz_m)))) ** -0.5 / _ORBIT_M

    def pixel_size_m(self, xyz_m: np.ndarray) -> float:
        """Compute the side of a square as large on the ground as the pixel at a (3,) point."""
        return float(abs(np.linalg.det(self.jacobian(xyz_m)[:, :2])) ** -0.5)
