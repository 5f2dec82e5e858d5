"""Where each kind of sensor truly puts a point, and what its file claims."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid
from aerolign.models.camera import rotation
from aerolign.models.rpc import rpc_terms
from aerolign.settings.town import TownSettings
from aerolign.synthetic.fields import CRS, ORIGIN, Terrain, Wave, heading, stream

BORDER_M = 12  # of image around the town
# Rays bend a little in an orthophoto; a chord to this height stays within a centimetre or two.
CHORD_M = 20


class Camera(ABC):
    """Takes metres from the town's corner to (col, row). A mosaic has two exposures."""

    size_px: tuple[int, int]  # width, height

    def __init__(self, settings: TownSettings, terrain: Terrain) -> None:
        self.settings, self.terrain = settings, terrain
        self.box = Box(0, 0, *settings.size_m)
        self.centre_m = terrain.lift(self.box.centre[None])[0]
        rng = stream(settings.seed, "errors")
        self.shift_m = settings.shift_m * heading(rng.uniform(0, 2 * np.pi))
        self._warp = [Wave(rng, settings.warp_wavelength_m) for _ in "xy"]
        self._lean_rad = rng.uniform(0, 2 * np.pi)
        self._rng = rng

    @abstractmethod
    def expose(self, xyz_m: np.ndarray, exposure: np.ndarray | int = 0) -> np.ndarray:
        """(n, 3) to (n, 2), whether or not the image shows that exposure there."""

    def exposure_at(self, pixels: np.ndarray) -> np.ndarray:
        """(...,) the exposure that (..., 2) image positions are taken from."""
        return np.zeros(pixels.shape[:-1], int)

    def exposure_of(self, xyz_m: np.ndarray) -> np.ndarray:
        """(n,) the exposure that shows each point: that of its ground, unless it leans out."""
        if not self.settings.seam:
            return np.zeros(len(xyz_m), int)
        of_ground = self.exposure_at(self.expose(self.terrain.lift(xyz_m[:, :2])))
        return self.exposure_at(self.expose(xyz_m, of_ground))

    def warp_m(self, xyz_m: np.ndarray) -> np.ndarray:
        """(n, 2) the non-rigid part of the error."""
        return self.settings.warp_m * np.stack([wave(xyz_m) for wave in self._warp], -1)

    def locate(
        self, pixels: np.ndarray, height_m: float, exposure: np.ndarray | int = 0
    ) -> np.ndarray:
        """(n, 3) the points at a height above the terrain that appear at (n, 2) pixels."""
        steps = self.expose(self.centre_m + np.diag([1.0, 1, 0]))
        metres_per_px = np.linalg.inv(steps[:2] - steps[2])
        xy_m = np.tile(self.centre_m[:2], (len(pixels), 1))
        for _ in range(50):
            xyz_m = self.terrain.lift(xy_m, height_m)
            step_m = (pixels - self.expose(xyz_m, exposure)) @ metres_per_px
            if not (np.abs(step_m) > 1e-4).any():
                break
            xy_m += step_m
        return xyz_m

    def rays(
        self, pixels: np.ndarray, exposure: np.ndarray | int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where each pixel's ray meets the terrain, (n, 3), and its run per rise, (n, 2)."""
        ground_m = self.locate(pixels, 0, exposure)
        chord_m = self.locate(pixels, CHORD_M, exposure) - ground_m
        return ground_m, chord_m[:, :2] / chord_m[:, 2:]

    def _frame_the_town(self) -> None:
        """Size a raw image, whose middle is its origin, to hold the whole town."""
        self.size_px = 0, 0
        reach = np.abs(self.expose(self.terrain.lift(self.box.grown(BORDER_M).corners))).max(0)
        self.size_px = 2 * math.ceil(reach[0]), 2 * math.ceil(reach[1])

    def _from_middle(self, right_up_px: np.ndarray) -> np.ndarray:
        return right_up_px * (1, -1) + np.divide(self.size_px, 2)


class Ortho(Camera):
    """An orthophoto, in which a point appears at xy + shift(xy) + lean(xy) * its height."""

    def __init__(self, settings: TownSettings, terrain: Terrain) -> None:
        super().__init__(settings, terrain)
        self._strength, self._veer = Wave(self._rng, 1500), Wave(self._rng, 1500)
        self._seam_m = self.box.centre + self.shift_m + self._rng.uniform(-25, 25, 2)
        self._seam_normal = heading(self._rng.uniform(-0.2, 0.2))
        shown_m = self.box.grown(BORDER_M).corners + self.shift_m
        self.grid = Grid.covering(Box.around(shown_m), settings.pixel_m)
        self.size_px = self.grid.cols, self.grid.rows

    def lean(self, xyz_m: np.ndarray, exposure: np.ndarray | int = 0) -> np.ndarray:
        """(n, 2) in m per m."""
        strength = self.settings.lean * (0.85 + 0.15 * self._strength(xyz_m))
        angle_rad = self._lean_rad + 0.25 * self._veer(xyz_m) + 2.1 * exposure
        return strength[:, None] * heading(angle_rad)

    def expose(self, xyz_m: np.ndarray, exposure: np.ndarray | int = 0) -> np.ndarray:
        height_m = xyz_m[:, 2] - self.terrain(xyz_m)
        xy_m = xyz_m[:, :2] + self.shift_m + self.warp_m(xyz_m)
        xy_m += self.lean(xyz_m, exposure) * height_m[:, None]
        row, col = self.grid.position(*xy_m.T)
        return np.column_stack([col, row]) + 0.5

    def exposure_at(self, pixels: np.ndarray) -> np.ndarray:
        if not self.settings.seam:
            return super().exposure_at(pixels)
        xy_m = self.grid.xy(pixels[..., 1] - 0.5, pixels[..., 0] - 0.5)
        return ((xy_m - self._seam_m) @ self._seam_normal > 0).astype(int)


class Satellite(Camera):
    """A parallel view from one side, with rows along an orbit that is not quite polar."""

    def __init__(self, settings: TownSettings, terrain: Terrain) -> None:
        super().__init__(settings, terrain)
        orbit_deg = self._rng.uniform(5, 12)
        self._axes = rotation(np.radians([0, 0, orbit_deg]))[:2, :2] / settings.pixel_m
        self._frame_the_town()

    def expose(self, xyz_m: np.ndarray, exposure: np.ndarray | int = 0) -> np.ndarray:
        return self._view(xyz_m, self.warp_m(xyz_m))

    def rpcs(self) -> dict[str, Any]:
        """Fit the RPC00B terms that the image's file states, under rasterio's keys.

        They are off by the planted shift, and take ellipsoidal heights.
        """
        from pyproj import Transformer  # slow to import, and only this sensor needs it

        reach_m = np.array([*(self.box.size * 0.7 + self.settings.shift_m + 50), 150])
        xyz_m = self.centre_m + reach_m * (np.indices((7, 7, 7)).reshape(3, -1).T / 3 - 1)
        to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
        lon, lat = to_degrees.transform(*(xyz_m + ORIGIN)[:, :2].T)
        # RPCs count from the centre of the first pixel.
        col, row = (self._view(xyz_m, -self.shift_m) - 0.5).T
        height = xyz_m[:, 2] + self.settings.geoid_m
        rpcs: dict[str, Any] = {}
        unit = {}
        axes = {"long": lon, "lat": lat, "height": height, "samp": col, "line": row}
        for name, values in axes.items():
            offset, scale = float(values.mean()), float(np.ptp(values) / 2)
            rpcs |= {f"{name}_off": offset, f"{name}_scale": scale}
            unit[name] = (values - offset) / scale
        terms = rpc_terms(np.column_stack([unit["long"], unit["lat"], unit["height"]]))
        denominator = np.array([1, 1e-3, -2e-3, 5e-4] + [0] * 16)
        for name in ("samp", "line"):
            numerator = np.linalg.lstsq(terms, unit[name] * (terms @ denominator))[0]
            rpcs[f"{name}_num_coeff"] = numerator.round(12).tolist()
            rpcs[f"{name}_den_coeff"] = denominator.tolist()
        return rpcs

    def _view(self, xyz_m: np.ndarray, error_m: np.ndarray) -> np.ndarray:
        offset_m = xyz_m - self.centre_m
        leaning_m = self.settings.lean * heading(self._lean_rad) * offset_m[:, 2:]
        return self._from_middle((offset_m[:, :2] + error_m + leaning_m) @ self._axes)


class FlightPose(NamedTuple):
    """A frame camera whose principal point is the middle of the image.

    Rx(omega) Ry(phi) Rz(kappa) rotates its axes (right, up, backward) to east, north and up.
    """

    position_map: np.ndarray  # (3,)
    omega_phi_kappa_deg: np.ndarray  # (3,)
    focal_px: float


class Photograph(Camera):
    """A perspective view from above the middle of the town, rotated and slightly tilted."""

    def __init__(self, settings: TownSettings, terrain: Terrain) -> None:
        super().__init__(settings, terrain)
        altitude_m = float(np.hypot(*self.box.size)) / 2 / max(settings.lean, 0.05)
        tilt_deg = 2.5 * heading(self._lean_rad)
        kappa_deg = self._rng.uniform(10, 30) + 90 * self._rng.integers(4)
        angles_deg = np.array([*tilt_deg, kappa_deg])
        position_m = self.centre_m + altitude_m * rotation(np.radians(angles_deg))[:, 2]
        self.pose = FlightPose(position_m + ORIGIN, angles_deg, altitude_m / settings.pixel_m)
        self._frame_the_town()

    def expose(self, xyz_m: np.ndarray, exposure: np.ndarray | int = 0) -> np.ndarray:
        offset_m = xyz_m - (self.pose.position_map - ORIGIN)
        offset_m[:, :2] += self.warp_m(xyz_m)
        seen_m = offset_m @ rotation(np.radians(self.pose.omega_phi_kappa_deg))
        return self._from_middle(self.pose.focal_px * seen_m[:, :2] / -seen_m[:, 2:])

    def approximate_pose(self) -> FlightPose:
        """The pose as a flight log has it: off by the shift, a few metres up and 0.1 degrees."""
        rng = stream(self.settings.seed, "pose")
        return self.pose._replace(
            position_map=self.pose.position_map + np.append(self.shift_m, rng.normal(0, 2)),
            omega_phi_kappa_deg=self.pose.omega_phi_kappa_deg + rng.normal(0, 0.1, 3),
        )

    def gcps(self) -> tuple[np.ndarray, np.ndarray]:
        """Make six ground control points: (6, 3) on the map, and their true (6, 2) pixels.

        The positions are off by the planted shift and by noise.
        """
        rng = stream(self.settings.seed, "gcps")
        shares = np.array(list(np.ndindex(3, 2))) * (0.38, 0.76) + rng.uniform(0.06, 0.18, (6, 2))
        xyz_m = self.terrain.lift(shares * self.box.size)
        error_m = np.append(self.shift_m, 0) + rng.normal(0, self.settings.gcp_noise_m, (6, 3))
        return xyz_m + error_m + ORIGIN, self.expose(xyz_m)


CAMERAS: dict[str, type[Ortho | Satellite | Photograph]] = {
    "ortho": Ortho,
    "rpc": Satellite,
    "frame": Photograph,
}
