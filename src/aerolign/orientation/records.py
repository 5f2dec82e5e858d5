"""What the adjustment of photographs is given."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.models.global_model import Physical
from aerolign.models.sensor import Sensor

# A point of the reference, and where one image shows it.
REFERENCE_TIE = np.dtype(
    [
        ("xyz", "f8", 3),
        ("pixel", "f8", 2),
        ("whitening", "f8", (2, 2)),  # from a residual in pixels to standard deviations
    ]
)
# A point that two photographs show.
IMAGE_TIE = np.dtype(
    [
        ("images", "i4", 2),
        ("pixels", "f8", (2, 2)),
        ("sigma_px", "f8"),
        ("plane", "f8", 3),  # z = plane @ (x, y, 1) is the reference there; NaN if it is rough
    ]
)


class Oriented(NamedTuple):
    """One raw image after its own fit to the reference's edges.

    `sensor` is the start, and `physical` None, unless the evidence says `trusted`.
    """

    sensor: Sensor
    evidence: dict[str, Any]
    physical: Physical | None = None
    ties: np.ndarray = np.zeros(0, REFERENCE_TIE)
