"""Building candidates, from the LiDAR or from the image."""

from typing import NamedTuple

import cv2
import numpy as np


class Outline(NamedTuple):
    """A LiDAR building or an image segment, in the local frame.

    An image segment lies where the image's own georeferencing puts it.
    """

    ring_m: np.ndarray  # (n, 2), not closed
    centre_m: np.ndarray  # (2,)
    area_m2: float
    direction_deg: float  # of the minimal bounding rectangle's long side, from east, in [0, 180)
    filling: float  # share of that rectangle that is covered
    z_m: float = float("nan")  # mean roof elevation; LiDAR only
    height_m: float = float("nan")  # above the terrain; LiDAR only
    is_alternative: bool = False  # a face of a roof, or a segment at a further bandwidth


def outline_of(xy_m: np.ndarray, area_m2: float | None = None) -> Outline:
    """Describe (n, 2) points, in local metres, by their convex hull and its measures for matching.

    `area_m2` is the area really covered, where that is known; the default is the hull's.
    """
    mean_m = xy_m.mean(0, dtype=float)
    hull = cv2.convexHull((xy_m - mean_m).astype(np.float32))
    corners = cv2.boxPoints(cv2.minAreaRect(hull)).astype(float)
    sides = corners[1:3] - corners[:2]
    lengths_m = np.hypot(*sides.T)
    east, north = sides[lengths_m.argmax()]
    if area_m2 is None:
        area_m2 = float(cv2.contourArea(hull))
    return Outline(
        ring_m=hull[:, 0] + mean_m,
        centre_m=mean_m,
        area_m2=area_m2,
        direction_deg=float(np.degrees(np.arctan2(north, east)) % 180),
        filling=min(area_m2 / max(float(lengths_m.prod()), 1e-9), 1.0),
    )
