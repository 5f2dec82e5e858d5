"""The local frame: metres east, north and up, from an origin near the cloud."""

from dataclasses import dataclass

import numpy as np

from aerolign.core.datums import Transformation, reproject

UNIT_M = {"metre": 1.0, "foot": 0.3048, "us_survey_foot": 1200 / 3937}


@dataclass(frozen=True)
class Frame:
    """Converts between the cloud's own coordinates and the local frame.

    The local frame is the map CRS, moved to `origin` and scaled to metres. The map CRS is the
    cloud's, unless its units are not ground lengths (lon/lat, Web Mercator). Stage files are
    written in the map CRS.
    """

    cloud_crs: str  # horizontal part, as WKT
    map_crs: str  # WKT
    map_unit_m: float
    z_unit_m: float
    origin: tuple[float, float]  # map units
    swap_xy: bool = False  # the cloud stores northing or latitude in x
    to_map_crs: Transformation | None = None  # of a cloud other than the registered one
    to_image_crs: Transformation | None = None  # of a saved registration, when it is applied

    def to_local(self, cloud_xyz: np.ndarray) -> np.ndarray:
        """Convert (n, 3) points in the cloud's CRS and units to (n, 3) local metres."""
        xy = cloud_xyz[:, 1::-1] if self.swap_xy else cloud_xyz[:, :2]
        pinned = self.to_map_crs
        map_xy = pinned(xy) if pinned else reproject(xy, self.cloud_crs, self.map_crs)
        return np.column_stack([self.from_map(map_xy), cloud_xyz[:, 2] * self.z_unit_m])

    def to_cloud(self, xyz_m: np.ndarray) -> np.ndarray:
        """Convert (n, 3) local metres to the cloud's CRS and units; the inverse of `to_local`."""
        xy, pinned = self.to_map(xyz_m[:, :2]), self.to_map_crs
        xy = pinned.inverted()(xy) if pinned else reproject(xy, self.map_crs, self.cloud_crs)
        return np.column_stack([xy[:, ::-1] if self.swap_xy else xy, xyz_m[:, 2] / self.z_unit_m])

    def transformation_to(self, crs: str, xy_m: np.ndarray) -> Transformation:
        """Choose the way from the map CRS to `crs` at one (2,) local place. Raises ProjError."""
        if self.to_image_crs:
            return self.to_image_crs.continued(crs, self.to_map(xy_m))
        return Transformation.between(self.map_crs, crs, self.to_map(xy_m))

    def to_map(self, xy_m: np.ndarray) -> np.ndarray:
        """Convert (..., 2) local metres to the map CRS."""
        return np.asarray(xy_m, float) / self.map_unit_m + self.origin

    def from_map(self, map_xy: np.ndarray) -> np.ndarray:
        """Convert (..., 2) positions in the map CRS to local metres."""
        return (np.asarray(map_xy, float) - self.origin) * self.map_unit_m
