"""A block of overlapping photographs over a generated town, with planted errors."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box
from aerolign.models.camera import rotation
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.lens import Lens
from aerolign.settings.town import TownSettings
from aerolign.synthetic.cameras import Camera
from aerolign.synthetic.fields import ORIGIN, Terrain, stream
from aerolign.synthetic.town import Town

_LEAST_SIDE_M = 100.0  # of a town
_WOBBLE_DEG = 1.0  # of the true attitude about the planned one


class FlightPlan(NamedTuple):
    """The layout and the planted errors of a block of photographs.

    Strips run north and south in turn, and the camera is tilted toward its way.
    """

    photographs: int = 6
    size_px: tuple[int, int] = (800, 600)
    pixel_m: float = 0.2  # of a view straight down
    overlap: float = 0.6  # along and across the strips, of a view straight down
    tilt_deg: float = 0.0  # up to 45
    focal_widths: float = 1.0  # the focal length, in widths of the image
    distortion: tuple[float, ...] = (-0.12, 0.04, 0.0006, -0.0004, 0.0)
    position_error_m: float = 1.5  # standard deviation of each coordinate in the table
    angle_error_deg: float = 0.5  # and about each axis
    datum_error_m: float = 0.0  # added to every height in the table

    @property
    def lens(self) -> Lens:
        """The true lens, whose principal point is a little off the centre."""
        (width, height), focal_px = self.size_px, self.focal_widths * self.size_px[0]
        return Lens((focal_px,) * 2, (0.503 * width, 0.496 * height), self.size_px, self.distortion)

    @property
    def targets_m(self) -> np.ndarray:
        """(strips, photographs a strip, 2) places aimed at, from the first of them."""
        count, most = self.photographs, math.isqrt(self.photographs)
        base_m = np.multiply(self.size_px, self.pixel_m * (1 - self.overlap))
        divisors = [n for n in range(1, most + 1) if count % n == 0 and 3 * n * n >= count]
        strips = max(divisors, default=most)
        return np.moveaxis(np.indices((strips, math.ceil(count / strips))), 0, -1) * base_m

    @property
    def town_size_m(self) -> tuple[float, float]:
        """The width and height of the town that its views would cover if they were vertical."""
        sides_m = self.targets_m[-1, -1] + np.multiply(self.size_px, self.pixel_m)
        return tuple(np.maximum(sides_m, _LEAST_SIDE_M).tolist())


class Shot(NamedTuple):
    """One photograph. Cameras are in metres from the town's corner."""

    stem: str
    town: Town  # whose camera is this photograph's
    true: FrameCamera
    stated: FrameCamera


class _Station(Camera):
    """A FrameCamera, for the renderer."""

    def __init__(self, settings: TownSettings, terrain: Terrain, camera: FrameCamera) -> None:
        super().__init__(settings, terrain)
        self._camera, self.size_px = camera, camera.lens.size

    def expose(self, xyz_m: np.ndarray, exposure: np.ndarray | int = 0) -> np.ndarray:
        return self._camera.to_pixels(xyz_m)

    def rays(
        self, pixels: np.ndarray, exposure: np.ndarray | int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        rays, position_m = self._camera.rays(pixels), self._camera.position_m
        if not (rays[:, 2] < -0.15).all():
            raise ValueError("the photographs see the horizon, or their lens folds in the image")
        slope, z_m = rays[:, :2] / rays[:, 2:], np.full(len(rays), self._camera.centre_m[2])
        for _ in range(100):
            xy_m = position_m[:2] + slope * (z_m - position_m[2])[:, None]
            step_m = self.terrain(xy_m) - z_m
            if not (np.abs(step_m) > 1e-5).any():
                break
            z_m += step_m
        return np.column_stack([xy_m, z_m]), slope


def fly(town: Town, plan: FlightPlan) -> list[Shot]:
    """Place a plan's photographs over the middle of a town, in the order of the flight."""
    settings, terrain = town.settings, town.streets.terrain
    targets_m = plan.targets_m + town.streets.box.centre - plan.targets_m[-1, -1] / 2
    targets_m[1::2] = targets_m[1::2, ::-1]
    range_m, shots = plan.lens.focal_px[0] * plan.pixel_m, []
    for number, target_m in enumerate(terrain.lift(targets_m.reshape(-1, 2))[: plan.photographs]):
        rng, is_south = stream(settings.seed, "flight", number), number // targets_m.shape[1] % 2
        planned_deg = np.array([-plan.tilt_deg, 0, 180] if is_south else [plan.tilt_deg, 0, 0])
        attitude = rotation(np.radians(planned_deg + rng.normal(0, _WOBBLE_DEG, 3)))
        position_m = target_m + range_m * attitude[:, 2] / attitude[2, 2]
        true = FrameCamera.above(target_m[2], position_m, attitude, plan.lens)
        sigmas = np.repeat([plan.position_error_m, math.radians(plan.angle_error_deg)], 3)
        stated = true.adjusted(rng.normal(0, sigmas) + plan.datum_error_m * np.eye(6)[2])
        seen = copy(town)
        seen.camera = _Station(settings, terrain, true)
        shots.append(Shot(f"photo_{number + 1:03}", seen, true, stated))
    return shots


def shot_checks(shot: Shot, xyz_map: np.ndarray) -> np.ndarray:
    """Make check points of those (n, 3) map points that a photograph shows.

    Returns (m, 6): x, y, z, col, row, and the size in metres of the pixel across the ray.
    """
    xyz_map = xyz_map[Box(0, 0, *shot.true.lens.size).holds(*shot.town.project(xyz_map).T)]
    xyz_map = xyz_map[shot.town.visible(xyz_map)]
    ranges_m = np.linalg.norm(xyz_map - ORIGIN - shot.true.position_m, axis=1)
    pixels_m = ranges_m / shot.true.lens.focal_px[0]
    return np.column_stack([xyz_map, shot.town.project(xyz_map), pixels_m])
