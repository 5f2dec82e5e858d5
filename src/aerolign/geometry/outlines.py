"""Building candidates, from either side."""

from typing import NamedTuple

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
