"""Settings of the registration's stages."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from aerolign.settings.base import Group


class BuildingSettings(Group):
    """Buildings in the LiDAR."""

    min_height_m: float = Field(2.5, gt=0, le=50, description="Lowest roof.")
    min_area_m2: float = Field(10, gt=0, description="Smallest building.")
    height_above: Literal["terrain", "mean_ground"] = Field(
        "terrain", description="What a roof's height is measured from."
    )
    reject_vegetation: bool = Field(True, description="Leave out rough and penetrable surfaces.")
    faces: bool = Field(
        False, description="Also match each plane of a roof. On where `coarse.search` is off."
    )


class SegmentSettings(Group):
    """Buildings in the image."""

    bandwidth: float | None = Field(
        None, gt=0, le=50, description="Mean-shift colour radius in L*a*b* units; null chooses it."
    )
    further_bandwidths: bool = Field(
        False, description="Also segment at 0.5 and 1.6 times it. On where `coarse.search` is off."
    )
    min_area_m2: float = Field(20, gt=0, description="Smallest segment.")
    max_area_m2: float = Field(2000, gt=0, description="Largest segment.")
    min_filling: float = Field(
        0.5, ge=0, le=1, description="Share of its minimal bounding rectangle that a segment fills."
    )

    @model_validator(mode="after")
    def _ordered(self) -> "SegmentSettings":
        if self.min_area_m2 >= self.max_area_m2:
            raise ValueError("min_area_m2 must be below max_area_m2")
        return self


class MatchingSettings(Group):
    """Pairing of the two sets of buildings."""

    guide: Literal["vote", "largest"] = Field(
        "vote", description="Source of the guiding translation."
    )
    filter: Literal["gtm", "ransac"] = Field("gtm", description="How wrong pairs are removed.")
    neighbours: int = Field(5, ge=2, le=20, description="K of Graph Transformation Matching.")
    area_tolerance: float = Field(0.15, gt=0, le=1, description="Relative difference of areas.")
    direction_tolerance_deg: float = Field(2, gt=0, le=90, description="Difference of directions.")
    scale_tolerances: bool = Field(
        True, description="Widen both tolerances by what the resolution cannot resolve."
    )
    weigh_votes: bool = Field(True, description="A pair counts for more if its shape is rare.")
    lean: bool = Field(True, description="Find the roofs' lean first, and pair them along it.")


class CoarseSettings(Group):
    """The global model."""

    max_offset_m: float = Field(60, ge=5, le=500, description="Reach of the first search.")
    wide_offset_m: float = Field(
        500,
        ge=5,
        le=500,
        description="Reach of the wider search that follows if the first finds nothing. It is "
        "`max_offset_m` where you set that.",
    )
    max_turn_deg: float = Field(10, ge=0, le=20, description="Most rotation in the wider search.")
    max_scale_change: float = Field(
        0.05, ge=0, le=0.1, description="Largest change of scale in the wider search."
    )
    model: Literal["guarded", "camera"] = Field(
        "guarded", description="An affine correction, or the 11-parameter camera."
    )
    prior: bool = Field(
        True, description="Hold the camera to the image's georeferencing where pairs do not fix it."
    )
    search: bool = Field(
        True, description="Check or replace the building result by a whole-scene search."
    )


class SuperResolutionSettings(Group):
    """FISTA propagation to the z- and i-images."""

    iterations: int = Field(600, ge=1, le=100_000, description="Most iterations.")
    l1_weight: float = Field(0.001, ge=0, description="Lambda, the weight of the L1 term.")
    step: float = Field(1 / 16, gt=0, le=1 / 16, description="Gamma, the gradient step.")
    tolerance: float = Field(
        1e-5, ge=0, description="Stop once the root-mean-square change of a pixel is below this."
    )


class FineSettings(Group):
    """Registration of each patch, and the join."""

    measure: Literal["edges", "mi", "ncmi"] | str = Field(
        "edges",
        description="Edges give fields of shift and lean; MI and NCMI, camera poses. So does "
        "`module:function`, which runs your own code as the measure.",
    )
    patch_px: tuple[
        Annotated[int, Field(ge=100, le=2000)], Annotated[int, Field(ge=100, le=2000)]
    ] = Field((500, 550), description="Width and height of a patch; for edges, 48 to 200 m.")
    max_lean: float = Field(0.8, ge=0.1, le=2, description="Largest lean looked for, in m per m.")
    max_evaluations: int = Field(
        200, ge=15, le=10_000, description="Nelder-Mead evaluations for a camera pose."
    )
    guard: bool = Field(
        True, description="Refuse an unusable result, and keep georeferencing that does as well."
    )
    keep_patches: bool = Field(
        False, description="Write each camera pose's z- and i-image and the optimiser's trace."
    )

    @field_validator("measure")
    @classmethod
    def _named(cls, measure: str) -> str:
        """By its form alone: reading settings must never import a module that they name."""
        if not re.fullmatch(r"edges|mi|ncmi|\w+(\.\w+)*:\w+", measure):
            raise ValueError("should be 'edges', 'mi', 'ncmi' or your own module:function")
        return measure


class PatchPoseSettings(Group):
    """Repairs to the published fine stage, which every measure but edges uses."""

    bounded_patches: bool = Field(
        True, description="Keep patches within 75 to 150 m, and shrink pixels finer than 0.125 m."
    )
    above_terrain: bool = Field(
        True, description="In an orthophoto, lean follows the height above the terrain."
    )
    colour: bool = Field(True, description="Compare the image's colours, not only its grey.")
    local_histograms: bool = Field(
        True, description="A histogram of a few equally full bins for each ninth of a patch."
    )
    scan: bool = Field(True, description="Start Nelder-Mead from the best of a grid of poses.")
    prior: bool = Field(True, description="Pull each pose toward the global model.")
    weigh_evidence: bool = Field(
        True, description="Multiply a patch's IDW weight by the sharpness of its optimum."
    )
    warm_start: bool = Field(
        True, description="Start FISTA near its solution, and stop it after a few iterations."
    )
