"""The interior orientation of a frame camera (Brown 1966, in OpenCV's order of terms)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

NO_DISTORTION = (0.0,) * 5
_WIDEST = 1e3  # tangent of the angle from the axis, for a lens that never folds back


class Lens(NamedTuple):
    """Converts between pixels and ideal points.

    An ideal point lies right and down from the axis, on a plane at a distance of 1.
    """

    focal_px: tuple[float, float]  # along columns and rows
    principal_px: tuple[float, float]  # (col, row), from the top-left corner of the first pixel
    size: tuple[int, int]  # width and height
    distortion: tuple[float, ...] = NO_DISTORTION  # k1, k2, p1, p2, k3

    @property
    def fold_radius(self) -> float:
        """The radius of ideal points beyond which the polynomial folds back into the image."""
        return _fold_radius(tuple(self.distortion))

    def resized(self, size: tuple[int, int]) -> "Lens":
        """Return the lens of a copy of the whole photograph with another width and height."""
        across, down = size[0] / self.size[0], size[1] / self.size[1]
        (fx, fy), (col, row) = self.focal_px, self.principal_px
        return Lens((fx * across, fy * down), (col * across, row * down), size, self.distortion)

    def to_pixels(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Distort ideal points into (..., 2) pixels, which are NaN beyond the fold."""
        is_beyond = ~(x * x + y * y <= self.fold_radius**2)
        if any(self.distortion):
            x, y = self._distorted(x, y)
        (fx, fy), (col, row) = self.focal_px, self.principal_px
        pixels = np.stack([x * fx + col, y * fy + row], -1)
        pixels[is_beyond] = np.nan
        return pixels

    def to_ideal(self, pixels: np.ndarray) -> np.ndarray:
        """Undistort (..., 2) pixels into ideal points; NaN where none inside the fold fits."""
        target = (np.asarray(pixels, float) - self.principal_px) / self.focal_px
        if not any(self.distortion):
            return target
        (k1, k2, p1, p2, k3), (u, v) = self.distortion, np.moveaxis(target, -1, 0)
        # OpenCV's own inverse stalls in the corners of a wide lens. Newton's method, started from
        # a table of the radial part, does not.
        radii = np.tan(np.linspace(0, np.arctan(self.fold_radius), 256))
        seen = np.maximum(np.hypot(u, v), 1e-12)
        with np.errstate(all="ignore"):
            share = np.interp(seen, radii * self._radial(radii**2), radii) / seen
            x, y = u * share, v * share
            for _ in range(20):
                du, dv = np.subtract((u, v), self._distorted(x, y))
                if not (np.hypot(du, dv) > 1e-12).any():
                    break
                r2 = x * x + y * y
                radial, slope = self._radial(r2), 2 * k1 + r2 * (4 * k2 + 6 * k3 * r2)
                xx = radial + slope * x * x + 2 * p1 * y + 6 * p2 * x
                yy = radial + slope * y * y + 6 * p1 * y + 2 * p2 * x
                xy = slope * x * y + 2 * p1 * x + 2 * p2 * y
                area = xx * yy - xy * xy
                x, y = x + (yy * du - xy * dv) / area, y + (xx * dv - xy * du) / area
                x = np.where(np.hypot(x, y) < 1.5 * self.fold_radius, x, np.nan)
            is_found = (np.hypot(du, dv) < 1e-9) & (np.hypot(x, y) <= self.fold_radius)
        return np.where(is_found[..., None], np.stack([x, y], -1), np.nan)

    def border(self, count: int = 16) -> np.ndarray:
        """Trace the image's border as (4 count, 2) ideal points, kept within the fold."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * self.size
        pixels = np.linspace(corners[:-1], corners[1:], count, endpoint=False, axis=1)
        ideal = self.to_ideal(pixels := pixels.reshape(-1, 2))
        outward = (pixels - self.principal_px) / self.focal_px
        outward *= 0.99 * self.fold_radius / np.hypot(*outward.T).clip(1e-12)[:, None]
        return np.where(np.isnan(ideal), outward, ideal)

    def _radial(self, r2: np.ndarray) -> np.ndarray:
        k1, k2, _, _, k3 = self.distortion
        return 1 + r2 * (k1 + r2 * (k2 + r2 * k3))

    def _distorted(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p1, p2, r2 = *self.distortion[2:4], x * x + y * y
        common = self._radial(r2) + 2 * (p1 * y + p2 * x)
        return x * common + p2 * r2, y * common + p1 * r2


@lru_cache(256)
def _fold_radius(distortion: tuple[float, ...]) -> float:
    """Where the distorted radius first stops growing, in the direction that is worst for it."""
    k1, k2, p1, p2, k3 = distortion
    roots = np.roots([7 * k3, 0, 5 * k2, 0, 3 * k1, -6 * np.hypot(p1, p2), 1])
    return float(min([_WIDEST, *roots.real[(abs(roots.imag) < 1e-9) & (roots.real > 0)]]))
