"""What the cloud and the image say of a set of control points."""

from typing import NamedTuple

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box
from aerolign.io.images.control.marks import Marks
from aerolign.io.images.georeferencing.placement import MARGIN_M
from aerolign.models.sensor import Sensor
from aerolign.orientation.control_fit import (
    is_view_from_above,
    misfits_to_camera,
    misfits_to_georeferencing,
)

_BORDER_PX = 2.0  # a click on the image's edge
_BESIDE_M = 50.0  # from the cloud's box
_TOWER_M = 300.0  # beyond the cloud's heights, which come from a sample
_LEAN, _MOST_LEAN_M = 0.4, 15.0  # of a roof on an orthophoto, per metre of height and in all
_MANY = 8  # from here on, the points show how rough the marking was


class Misfits(NamedTuple):
    """(n,) each."""

    away_m: np.ndarray
    ratios: np.ndarray  # to what is allowed


class Evidence(NamedTuple):
    """The cloud, and the image's size and sensor, against which control points are checked."""

    cloud: CloudMetadata
    size: tuple[int, int]
    sensor: Sensor | None  # None for a photograph, which the points themselves orient

    def faults(self, marks: Marks) -> np.ndarray:
        """(n,) what is wrong with each point on its own; empty where nothing is."""
        (low_m, high_m), (x, y, z) = self.cloud.z_range_m, marks.xyz_m.T
        odd_height = ((z < low_m - _TOWER_M) | (z > high_m + _TOWER_M)) & self.uses_heights(marks)
        wrong = {
            "far from the cloud": ~self.cloud.box.grown(MARGIN_M).holds(x, y),
            "off the image": ~Box(0, 0, *self.size).grown(_BORDER_PX).holds(*marks.pixels.T),
            "in the image's first pixel": np.full(len(x), 0 < marks.pixels.max() <= 1),
            "far from the cloud's heights": odd_height,
        }
        return np.select(list(wrong.values()), list(wrong), "")

    def uses_heights(self, marks: Marks) -> bool:
        """A photograph can be oriented without any."""
        return not self.sensor.is_flat if self.sensor else bool(marks.xyz_m[:, 2].any())

    def touches_cloud(self, marks: Marks) -> bool:
        return bool(self.cloud.box.grown(_BESIDE_M).holds(*marks.xyz_m[:, :2].T).any())

    def seen_m(self, marks: Marks) -> np.ndarray:
        """(n, 2) where the georeferencing puts the marked pixels."""
        assert self.sensor
        with np.errstate(all="ignore"):
            try:
                seen_m = self.sensor.to_ground(marks.pixels, marks.xyz_m[:, 2])
            except np.linalg.LinAlgError:  # far outside the region in which the sensor holds
                seen_m = np.full(marks.pixels.shape, np.nan)
        return np.nan_to_num(seen_m, nan=1e9).clip(-1e9, 1e9)

    def offset_m(self, marks: Marks) -> float:
        """The points' mean distance from the georeferencing."""
        return float(np.hypot(*(self.seen_m(marks) - marks.xyz_m[:, :2]).T).mean())

    def misfits(self, marks: Marks, *, is_bounded: bool = True) -> Misfits:
        """Of points without faults. Raises ValueError if they cannot orient a photograph."""
        xyz_m, z_range_m, lean_m = marks.xyz_m, self.cloud.z_range_m, np.zeros(len(marks.lines))
        if self.sensor is None:
            away_m, limit_m = misfits_to_camera(xyz_m, marks.pixels, self.size, z_range_m)
        else:
            pixel_m = self.sensor.pixel_size_m(self.sensor.centre_m)
            away_m, limit_m = misfits_to_georeferencing(
                xyz_m[:, :2], self.seen_m(marks), pixel_m, is_bounded=is_bounded
            )
            if self.sensor.is_flat:
                lean_m = np.clip(_LEAN * (xyz_m[:, 2] - z_range_m[0]), 0, _MOST_LEAN_M)
        # Through the fit, a leaning roof also moves the points on the ground.
        ratios = away_m / (limit_m + np.maximum(lean_m, lean_m.mean()))
        roughness = np.clip(3 * np.median(ratios), 1, 2) if len(ratios) >= _MANY else 1
        return Misfits(away_m, ratios / roughness)

    def worst(self, marks: Marks) -> float:
        """The largest ratio of a misfit to its limit; infinite for points that cannot be right."""
        if any(self.faults(marks)) or not self.touches_cloud(marks):
            return np.inf
        if self.sensor is None and not is_view_from_above(marks.xyz_m[:, :2], marks.pixels):
            return np.inf
        try:
            return float(self.misfits(marks).ratios.max())
        except ValueError:
            return np.inf
