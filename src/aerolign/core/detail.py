"""How fine a detail both sensors resolve, which sizes the fine stage's cells."""

from typing import NamedTuple

import numpy as np

from aerolign.core.edges import FINEST_CELL_M


class Detail(NamedTuple):
    """The image's pixel, and the side of a cell that seldom lacks a LiDAR return."""

    pixel_m: float
    spacing_m: float = 0.5

    @property
    def coarseness(self) -> float:
        """The factor, from 1 for usual data to 3, by which a measurement takes more ground.

        Coarser data has fewer edges.
        """
        return float(np.clip(max(self.spacing_m, 0.75 * self.pixel_m), 1, 3))

    @property
    def tie_cell_m(self) -> float:
        """The cell of the rectified image on which ties are measured.

        Squaring the gradient needs cells finer than pixels, and a sparse cloud's ragged edges
        need an image as soft as they are.
        """
        of_image_m = min(self.pixel_m / 1.5, max(self.pixel_m / 3, 0.67))
        return max(of_image_m, 0.7 * self.spacing_m - 0.45, FINEST_CELL_M)

    @property
    def initial_cell_m(self) -> float:
        """The cell of the rectified image on which the initial estimate is sought.

        The ties search around that estimate, so a finer cell would only cost time.
        """
        return max(min(self.pixel_m, max(self.pixel_m / 2, 1)), self.spacing_m / 2, 0.75)
