"""What the viewer shows. Large files are read through callables, a bounded part at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Box, Raster, even_places
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution
from aerolign.prepare.layout import Layout

_MARGIN_M = 15.0  # for a correction that bends or jumps between the probes
_SAMPLE = 20_000  # points that set the colours of the whole scene


class FlaggedPlace(NamedTuple):
    """A place with a quality flag, which the page offers to jump to."""

    title: str
    xy_m: np.ndarray


@dataclass(frozen=True, eq=False)
class ViewedImage:
    """One image of a run. A refused correction is not among its `stages`."""

    stem: str
    metadata: ImageMetadata
    solution: Solution
    stages: tuple[str, ...]
    summary: list[str]
    checks: list[CheckFeature]
    ground_at: Callable[[np.ndarray, np.ndarray], np.ndarray]
    # RGBA, from col, row and side in pixels that are smaller by the last number.
    read: Callable[[int, int, int, int], np.ndarray]
    ties_in: Callable[[Box], tuple[np.ndarray, np.ndarray]]  # (n, 3) local, and (n, 2) pixels

    def on_ground(self, pixels: np.ndarray, stage: str) -> np.ndarray:
        """(n, 3) points of the terrain that a stage puts at (n, 2) pixels; NaN for the sky."""
        z_m = np.full(len(pixels), self.solution.before.centre_m[2])
        for _ in range(3):
            z_m = self.ground_at(*np.nan_to_num(self.at_height(pixels, z_m, stage)).T)
        return np.column_stack([self.at_height(pixels, z_m, stage), z_m])

    def at_height(self, pixels: np.ndarray, z_m: np.ndarray, stage: str) -> np.ndarray:
        """(n, 2) local positions that a stage puts at (n, 2) pixels."""
        solution = self.solution
        models: Any = {"before": solution.before, "coarse": solution.coarse, "fine": solution}
        try:
            return models[stage].to_ground(pixels, z_m)
        except np.linalg.LinAlgError:  # far outside the region in which the sensor holds
            return np.full(pixels.shape, np.nan)

    def ground_under(self, window: Box, stage: str, layout: Layout) -> Box:
        """Holds all the LiDAR that a stage puts in a window of pixels."""
        window = window.clipped(Box(0, 0, *self.metadata.size))
        if not window.area:
            return Box(0, 0, 0, 0)
        pixels = np.tile(np.vstack([window.corners, even_places(window, 2)]), (2, 1))
        xy_m = self.at_height(pixels, np.repeat(layout.z_range_m, len(pixels) // 2), stage)
        if not np.isfinite(xy_m).all():  # a ray passes over the scene
            return layout.box.clipped(self.metadata.box.grown(_MARGIN_M))
        return Box.around(xy_m).grown(_MARGIN_M).clipped(layout.box)


@dataclass(frozen=True, eq=False)
class ViewedRun:
    """A results folder that has come to a verdict."""

    name: str
    version: str  # changes when the run is repeated
    registered: bool
    is_block: bool
    stems: list[str]
    image: Callable[[int], ViewedImage]
    layout: Layout
    spacing_m: float
    reliability: Callable[[], Raster] | None  # its classes
    flagged_places: Callable[[], list[FlaggedPlace]]  # the worst first
    edges_in: Callable[[Box], np.ndarray]
    points_in: Callable[[Box, int], np.ndarray]  # thinned to about so many

    @cached_property
    def ranges(self) -> dict[str, list[float]]:
        """The values of z and of intensity at the two ends of their colours."""
        points = self.points_in(self.layout.box, _SAMPLE)
        ends = {"z": (0.5, 99.8), "intensity": (2, 98)}
        return {key: np.percentile(points[key], both).tolist() for key, both in ends.items()}
