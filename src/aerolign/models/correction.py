"""What every result of the fine stage offers. A new one is listed in io/results/solution.py."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from aerolign.core.grid import Sampled
from aerolign.models.sensor import Sensor

OpenRaster = Callable[[str], Sampled]  # by its path from registration.json


class Correction(Protocol):
    """The mapping that the fine stage puts in place of the global model."""

    @property
    def fitted_to_ties(self) -> bool:
        """Whether it was fitted to the ties, so that only held-out ones can judge it."""

    @property
    def format_version(self) -> int:
        """The oldest version of registration.json whose readers project it rightly."""

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        """Project (n, 3) local points to (n, 2) pixels; NaN for a point that is not finite."""

    def describe(self) -> str:
        """Describe it in words that complete "The correction is ..."."""

    def save(self) -> dict[str, Any]:
        """Return its `kind` and its other keys under `fine` in registration.json."""

    @classmethod
    def load(cls, record: dict[str, Any], coarse: Sensor, open_raster: OpenRaster) -> "Correction":
        """Rebuild it from the record of `save`, the global model and the rasters it names."""
