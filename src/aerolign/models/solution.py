"""A registration: the mapping from points to pixels at each stage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aerolign.core.frame import Frame
from aerolign.models.correction import Correction
from aerolign.models.sensor import Sensor

STAGES = ("before", "coarse", "fine")


@dataclass(frozen=True, eq=False)
class Solution:
    """The mapping at each stage, in the local frame."""

    frame: Frame
    before: Sensor
    coarse: Sensor
    fine: Correction
    record: dict[str, Any]  # all of registration.json
    regrid: Sensor | None = None  # flat, from the pixels of `fine` to those of another image

    def project(self, xyz_m: np.ndarray, stage: str = "fine") -> np.ndarray:
        """Project (n, 3) local points to (n, 2) pixels, by the mapping of one of the STAGES."""
        if stage != "fine":
            return (self.before if stage == "before" else self.coarse).to_pixels(xyz_m)
        pixels = self.fine.project(xyz_m)
        return self.regrid.to_pixels(np.insert(pixels, 2, 0, axis=1)) if self.regrid else pixels

    def to_ground(self, pixels: np.ndarray, z_m: np.ndarray | float) -> np.ndarray:
        """Find the (n, 2) local positions whose points at `z_m` project onto (n, 2) pixels."""
        z_m = np.broadcast_to(z_m, len(pixels))
        xy_m = target_m = self.coarse.to_ground(pixels, z_m)
        for _ in range(12):
            reached = self.project(np.column_stack([xy_m, z_m]))
            step_m = target_m - self.coarse.to_ground(reached, z_m)
            xy_m = xy_m + step_m
            if not (np.abs(step_m) > 1e-3).any():
                break
        return xy_m
