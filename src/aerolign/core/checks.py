"""Places marked on both the cloud and the image, which judge a registration and never feed it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

CheckKind = Literal["roof", "ground", "line", "point"]


@dataclass(frozen=True, eq=False)
class CheckFeature:
    """A point, line or roof that is marked on both the cloud and the image.

    Row i of each array is the same place. A roof's corners are in order, and not closed.
    """

    name: str
    kind: CheckKind
    xyz_m: np.ndarray  # (n, 3) local; z is NaN where not given, and all is on the z-image
    pixels: np.ndarray  # (n, 2) col, row on the image
    z_image_pixels: np.ndarray | None = None  # (n, 2), if the LiDAR side was drawn there
