"""Carrying a registration over to another image or cloud of the same acquisition."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aerolign.geometry.frame import Frame
from aerolign.geometry.grid import Box
from aerolign.geometry.sensor import Sensor
from aerolign.io.surveys import CloudSurvey
from aerolign.products.control import even_places
from aerolign.products.lattice import Project

_SLACK_M = 2.0


@dataclass(frozen=True, eq=False)
class Regridded:
    """A mapping into one image, followed by a flat Sensor from its pixels to another's."""

    first: Project
    regrid: Sensor

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        return self.regrid.to_pixels(np.insert(self.first(xyz_m), 2, 0, axis=1))

    def sensor_like(self, sensor: Sensor, xyz_m: np.ndarray) -> Sensor:
        """`sensor`, followed by the change of grid; exact if that is affine, else near `xyz_m`."""
        if len(self.regrid.numerator) > 4:
            pixels = Regridded(sensor.to_pixels, self.regrid).project(xyz_m)
            return Sensor.fit(xyz_m, pixels, flat=sensor.is_flat)
        numerator = sensor.numerator @ self.regrid.jacobian(np.zeros(3))[:, :2].T
        numerator[:4] += np.outer(sensor.denominator, self.regrid.to_pixels(np.zeros(3)))
        return replace(sensor, numerator=numerator)


def regrid_between(
    old: Sensor, to_new: Callable[[np.ndarray], np.ndarray], xyz_m: np.ndarray
) -> Sensor:
    """From the pixels of `old` to those at which `to_new` puts the same (n, 3) points."""
    return Sensor.fit(np.insert(old.to_pixels(xyz_m), 2, 0, axis=1), to_new(xyz_m), flat=True)


def places_in(box: Box, *heights_m: float) -> np.ndarray:
    """(n, 3) points spread over a box at each height."""
    return np.vstack([np.insert(even_places(box, 9), 2, z_m, axis=1) for z_m in heights_m])


def in_frame(cloud: CloudSurvey, registered: Frame) -> CloudSurvey:
    """The survey of a cloud, moved into the local frame of a registration."""
    own = cloud.frame
    frame = replace(registered, cloud_crs=own.cloud_crs, z_unit_m=own.z_unit_m, swap_xy=own.swap_xy)

    def moved(box: Box) -> Box:
        return Box.around(frame.to_local(own.to_cloud(np.insert(box.corners, 2, 0, axis=1))))

    files = [replace(file, box=moved(file.box)) for file in cloud.files]
    return replace(cloud, frame=frame, files=files, box=moved(cloud.box))


def heights_agree(cells: np.ndarray, others: np.ndarray) -> bool:
    """Whether two clouds' CELL records mostly share their range of heights where both have one."""
    keys, index = np.unique(others["key"], return_inverse=True)
    low_m, high_m = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
    np.minimum.at(low_m, index, others["low"])
    np.maximum.at(high_m, index, others["high"])
    cells = cells[np.isin(cells["key"], keys)]
    at = np.searchsorted(keys, cells["key"])
    within = (cells["low"] > low_m[at] - _SLACK_M) & (cells["low"] < high_m[at] + _SLACK_M)
    return not len(cells) or bool(within.mean() > 0.5)
