"""What the report is drawn from. Nothing here grows with the cloud or the image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aerolign.core.grid import Box, Raster
from aerolign.models.solution import Solution
from aerolign.models.view import View
from aerolign.prepare.layout import Layout


class Buildings(NamedTuple):
    """The building matching within one box: rings, and (n, 2, 2) lines from LiDAR to image."""

    lidar_m: list[np.ndarray]
    image_m: list[np.ndarray]
    matches_m: np.ndarray
    kept: np.ndarray  # (n,)


class MatchSummary(NamedTuple):
    """The building matching of the whole scene."""

    lidar_buildings: int
    image_buildings: int
    reasons: dict[str, int]  # pairs by the test that rejected them; "" for those kept
    sample: Buildings  # matches from the whole scene, without rings
    within: Callable[[Box], Buildings]


@dataclass(frozen=True, eq=False)
class PicturedScene:
    """One image and the LiDAR, whose large files are read through the callables, box by box."""

    verdict: dict[str, Any]
    layout: Layout
    solution: Solution
    ground_at: Callable[[np.ndarray, np.ndarray], np.ndarray]
    view_of: Callable[[Box], View]  # by the image's own georeferencing
    edges_in: Callable[[Box], np.ndarray]
    points_in: Callable[[Box], np.ndarray]

    @property
    def registered(self) -> bool:
        return bool(self.verdict["registered"])

    @property
    def stages(self) -> dict[str, str]:
        """The stages that are pictured, by the word for each. A refused model is never shown."""
        return {"before": "before", "after": "fine"} if self.registered else {"given": "before"}

    @property
    def last_stage(self) -> str:
        """The stage of the result, or after a refusal that of the image as given."""
        return "fine" if self.registered else "before"


@dataclass(frozen=True, eq=False)
class ReportedScene(PicturedScene):
    """A finished run of one image."""

    evaluation: dict[str, Any]
    patches: dict[str, np.ndarray]  # the columns of patches.gpkg
    ties: np.ndarray  # a sample of the clear FITTED_TIEs
    tie_pixels: np.ndarray  # (n, 2) where they were found in the image
    reliability: Raster  # its classes, thinned for a large scene
    seamlines_m: list[np.ndarray]  # (n, 2) lines
    changed_m: list[np.ndarray]  # the outer rings of changed ground
    overview: Raster  # RGBA
    matching: MatchSummary | None  # None where control points took its place

    @property
    def tried_patches(self) -> bool:
        """Without a global model no patch is measured, and their statuses mean nothing."""
        return self.verdict["coarse"]["source"] != "none" or bool(self.patches["ties"].any())

    @property
    def rests_on_ties(self) -> bool:
        """Not after a refusal, nor where control points alone gave the result."""
        return self.verdict["held_out_residual_m"] is not None
