"""A photograph's camera: a position, a rotation and a lens, in the local frame."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from aerolign.core.grid import Box, even_places
from aerolign.models.lens import Lens
from aerolign.models.sensor import Projection, Sensor

RANGE_HEIGHTS = 4.0  # 76° off nadir, beyond which the ground is seen too flatly to be of use
_CLIMB_STEP = 0.025  # of the height; the search forgives half this change of scale
_LARGEST_DATUM_M = 110.0  # the geoid's greatest distance from the ellipsoid
_PROBES = 48  # rays along each side of the image
FLIP = np.diag([1.0, -1, -1])  # between right, up, backward and right, down, forward


@dataclass(frozen=True, eq=False)
class FrameCamera(Sensor):
    """The central projection of a photograph through its lens.

    pixel = regrid @ lens(rotation.T @ deformation @ (point - position)).

    `regrid` and `deformation` keep `regridded` and `moved` exact. A move changes the rotation and
    the position, and `deformation` holds only its scale and shear.
    """

    position_m: np.ndarray  # (3,) the projection centre
    rotation: np.ndarray  # (3, 3) from the camera's right, up and backward to the local frame
    lens: Lens
    centre_m: np.ndarray  # (3,) a point that the image shows
    deformation: np.ndarray = field(default_factory=lambda: np.eye(3))  # symmetric
    regrid: np.ndarray = field(default_factory=lambda: np.eye(2, 3))  # acts on (col, row, 1)
    kind: str = "frame"

    @classmethod
    def above(
        cls, ground_m: float, position_m: np.ndarray, rotation: np.ndarray, lens: Lens
    ) -> "FrameCamera":
        """Build a camera whose `centre_m` is where its axis meets the height `ground_m`.

        If it looks too flatly for that, `centre_m` is at the end of its range.
        """
        position_m = np.asarray(position_m, float)
        reach_m = (position_m[2] - ground_m) / max(rotation[2, 2], 1 / np.hypot(1, RANGE_HEIGHTS))
        return cls(position_m, rotation, lens, position_m - reach_m * rotation[:, 2])

    @property
    def is_flat(self) -> bool:
        return False

    @property
    def is_local(self) -> bool:
        return False

    @property
    def format_version(self) -> int:
        return 2

    @property
    def physical_terms(self) -> tuple[int, ...]:
        return (6,)

    @property
    def image_box(self) -> Box:
        return Box.around(self._regridded(Box(0, 0, *self.lens.size).corners))

    @property
    def tilt_deg(self) -> float:
        """The angle between its axis and the nadir."""
        return float(np.degrees(np.arccos(np.clip(self.rotation[2, 2], -1, 1))))

    def to_pixels(self, xyz_m: np.ndarray) -> np.ndarray:
        """Project (..., 3) points to (..., 2) pixels; NaN behind it and beyond the fold."""
        xyz_m = np.asarray(xyz_m, float)
        with np.errstate(all="ignore"):
            matrix = self._to_camera
            in_camera = matrix @ xyz_m.reshape(-1, 3).T
            in_camera -= (matrix @ self.position_m)[:, None]
            right, down, depth = in_camera
            scale = np.where(depth > 0, 1 / depth, np.nan)
            pixels = self.lens.to_pixels(right * scale, down * scale)
        return self._regridded(pixels).reshape(*xyz_m.shape[:-1], 2)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Cast (..., 3) unit rays from `position_m` through (..., 2) pixels; NaN past the fold."""
        own = (np.asarray(pixels, float) - self.regrid[:, 2]) @ np.linalg.inv(self.regrid[:, :2]).T
        return self._directions(self.lens.to_ideal(own))

    def to_ground(self, pixels: np.ndarray, z_m: np.ndarray | float) -> np.ndarray:
        """Find the (n, 2) places where (n, 2) pixels' rays reach a height; NaN if never."""
        rays = self.rays(pixels)
        with np.errstate(all="ignore"):
            reach_m = (z_m - self.position_m[2]) / rays[..., 2]
        reach_m = np.where((reach_m > 0) & np.isfinite(reach_m), reach_m, np.nan)
        return self.position_m[:2] + reach_m[..., None] * rays[..., :2]

    def seen_on(self, xyz_m: np.ndarray, plane_m: float) -> np.ndarray:
        """Follow the rays through (n, 3) points to their (n, 2) places on a level plane.

        It needs no lens, and so holds beyond the fold. A point above the camera goes far out.
        """
        depth_m = self.position_m[2] - plane_m
        fall_m = np.maximum(self.position_m[2] - xyz_m[:, 2:], abs(depth_m) / RANGE_HEIGHTS)
        return self.position_m[:2] + (xyz_m[:, :2] - self.position_m[:2]) * depth_m / fall_m

    def viewpoints_m(self, xyz_m: np.ndarray, project: Projection) -> np.ndarray:
        return np.broadcast_to(self.position_m, xyz_m.shape)

    def pixel_angle_rad(self, xyz_m: np.ndarray) -> float:
        return 1 / self.lens.focal_px[0]

    def footprint_m(self, z_m: float) -> np.ndarray:
        """Outline what it shows of a plane below, as an (n, 2) ring within RANGE_HEIGHTS."""
        rays = self._directions(self.lens.border())
        fall = np.maximum(-rays[:, 2], np.hypot(*rays[:, :2].T) / RANGE_HEIGHTS)
        return self.position_m[:2] + (self.position_m[2] - z_m) * rays[:, :2] / fall[:, None]

    def ground_box(self, z_m: float) -> Box:
        return Box.around(self.footprint_m(z_m))

    def pixel_bounds(self, boxes: np.ndarray, z_range_m: tuple[float, float]) -> np.ndarray:
        """Bound (n, 4) local boxes by (n, 4) boxes in the image; all zeros for one not shown.

        Corners do not bound a curved projection, and may lie behind the camera. So this takes the
        pixels whose rays cross the box and, for a box between the rays, points spread over it.
        """
        image, bounds = self.image_box, np.zeros((len(boxes), 4))
        pixels = even_places(image, _PROBES)
        rays = self.rays(pixels)
        rays[rays == 0] = 1e-12
        for index, box in enumerate(boxes):
            ends_m = np.column_stack([box.reshape(2, 2), z_range_m])
            reach_m = (ends_m[:, None] - self.position_m) / rays
            crosses = reach_m.min(0).max(1).clip(0) <= reach_m.max(0).min(1)
            axes_m = np.linspace(ends_m[0], ends_m[1], 5).T
            shown = self.to_pixels(np.stack(np.meshgrid(*axes_m), -1).reshape(-1, 3))
            shown = np.vstack([pixels[crosses], shown[image.holds(*shown.T)]])
            if len(shown):
                margin_px = 2 * image.size.max() / _PROBES
                bounds[index] = Box.around(shown).grown(margin_px).clipped(image)
        return bounds

    def adjusted(self, step: np.ndarray) -> "FrameCamera":
        """Move it by step[:3] in metres, and rotate it by the rotation vector step[3:].

        Both are along east, north and up, so step[5] is a change of heading, in radians.
        """
        step = np.asarray(step, float)
        rotation = rotation_matrix(step[3:]) @ self.rotation
        return replace(self, position_m=self.position_m + step[:3], rotation=rotation)

    def at_other_heights(self) -> list[Sensor]:
        height_m = self.position_m[2] - self.centre_m[2]
        climbs_m = height_m * np.expm1(np.arange(-24, 25) * _CLIMB_STEP)
        return [self.adjusted(m * np.eye(6)[2]) for m in climbs_m if 0 < abs(m) < _LARGEST_DATUM_M]

    def moved(self, affine: np.ndarray) -> "FrameCamera":
        linear = np.eye(3)
        linear[:2, :2] += affine[:, :2]
        position_m, centre_m = (
            np.linalg.solve(linear, point_m - np.append(affine[:, 2], 0))
            for point_m in (self.position_m, self.centre_m)
        )
        left, scales, right = np.linalg.svd(self.deformation @ linear)  # its polar decomposition
        rotation, deformation = (left @ right).T @ self.rotation, right.T * scales @ right
        return FrameCamera(position_m, rotation, self.lens, centre_m, deformation, self.regrid)

    def regridded(self, affine: np.ndarray) -> "FrameCamera":
        return replace(self, regrid=affine @ np.vstack([self.regrid, [0, 0, 1]]))

    def resected(self, xyz_m: np.ndarray, pixels: np.ndarray) -> "FrameCamera":
        """Adjust the pose so that (n, 3) points fall nearest to their (n, 2) pixels."""
        from scipy.optimize import least_squares  # slow to import, and few jobs need it

        rays = self.rays(pixels)
        known = np.isfinite(rays).all(1)

        def residuals(step: np.ndarray) -> np.ndarray:
            # Unlike pixels, directions exist for points that a rough start does not see.
            camera = self.adjusted(step)
            towards = xyz_m[known] - camera.position_m
            towards /= np.linalg.norm(towards, axis=1, keepdims=True)
            return (towards - camera.rays(pixels[known])).ravel()

        return self.adjusted(least_squares(residuals, np.zeros(6), x_scale="jac", gtol=1e-14).x)

    def rigid(self) -> "FrameCamera":
        """Find the camera without deformation that is nearest at the height of `centre_m`."""
        if np.allclose(self.deformation, np.eye(3), rtol=0, atol=1e-9):
            return self
        pixels = even_places(self.image_box, 7)
        xyz_m = np.insert(self.to_ground(pixels, self.centre_m[2]), 2, self.centre_m[2], axis=1)
        seen = np.isfinite(xyz_m).all(1)
        return replace(self, deformation=np.eye(3)).resected(xyz_m[seen], pixels[seen])

    @property
    def _to_camera(self) -> np.ndarray:
        return FLIP @ self.rotation.T @ self.deformation

    def _directions(self, ideal: np.ndarray) -> np.ndarray:
        rays = np.insert(ideal, 2, 1, axis=-1) @ np.linalg.inv(self._to_camera).T
        return rays / np.linalg.norm(rays, axis=-1, keepdims=True)

    def _regridded(self, pixels: np.ndarray) -> np.ndarray:
        if (self.regrid == np.eye(2, 3)).all():
            return pixels
        return pixels @ self.regrid[:, :2].T + self.regrid[:, 2]


def camera_of(sensor: Sensor) -> FrameCamera | None:
    """Return the sensor if it is a frame camera, and otherwise None.

    This is the one place that asks: a bundle or a table of orientations needs a pose and a lens.
    """
    return sensor if isinstance(sensor, FrameCamera) else None


def rotation_matrix(vector_rad: np.ndarray) -> np.ndarray:
    """Convert a (3,) rotation vector to a (3, 3) matrix, by Rodrigues' formula."""
    x, y, z = vector_rad
    cross, half = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.linalg.norm(vector_rad) / 2
    sine, versine = np.sinc(2 * half / np.pi), np.sinc(half / np.pi) ** 2 / 2
    return np.eye(3) + sine * cross + versine * cross @ cross


def euler_angles(rotation: np.ndarray, axes: str = "XYZ") -> np.ndarray:
    """Split a (3, 3) rotation into (3,) radians about `axes`; by default omega, phi and kappa."""
    from scipy.spatial.transform import Rotation

    # Where the second is a right angle, SciPy warns that it had to choose the other two.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return Rotation.from_matrix(rotation).as_euler(axes)
