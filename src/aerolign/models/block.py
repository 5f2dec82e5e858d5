"""A block: many raw images over one reference."""

from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box

REGISTERED = "registered"  # by its own evidence
CARRIED = "carried"  # by its neighbours
NOT_REGISTERED = "not registered"  # it keeps its start
UNUSABLE = "unusable"  # the file gives no start or no pixels
FAILED = "failed"  # one of its jobs met a bug, or was killed


class BlockPlan(NamedTuple):
    """The usable images of a block, with the ground and the neighbours that their jobs read."""

    stems: list[str]
    boxes: np.ndarray  # (n, 4) ground that each may show, wherever the search finds it
    neighbours: list[list[int]]  # the photographs that overlap each most

    def near(self, box: Box) -> list[str]:
        """List the stems of the images that may show any of `box`."""
        return [self.stems[n] for n in np.flatnonzero(box.meets(self.boxes))]
