"""Settings of the registration's stages."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from aerolign.settings.base import Group


class BuildingSettings(Group):
    """Buildings in the LiDAR."""

    min_height_m: float = Field(2.5, gt=0, le=50, description="Lowest roof.")
    min_area_m2: float = Field(10, gt=0, description="Smallest building.")
    height_above: Literal["terrain", "mean_ground"] = Field(
        "terrain", description="What a roof's height is measured from."
    )
    reject_vegetation: bool = Field(True, description="Leave out rough and penetrable surfaces.")


class SegmentSettings(Group):
    """Buildings in the image."""

    bandwidth: float | None = Field(
        None, gt=0, le=50, description="Mean-shift colour radius in L*a*b* units; null chooses it."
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


class CoarseSettings(Group):
    """The global model."""

    max_offset_m: float = Field(60, ge=5, le=500, description="Largest offset that is looked for.")
    model: Literal["guarded", "camera"] = Field(
        "guarded", description="An affine correction, or the 11-parameter camera."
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

    measure: Literal["edges", "mi", "ncmi"] = Field(
        "edges", description="Edges give fields of shift and lean; MI and NCMI, camera poses."
    )
    patch_px: tuple[
        Annotated[int, Field(ge=100, le=2000)], Annotated[int, Field(ge=100, le=2000)]
    ] = Field((500, 550), description="Width and height of a patch; for edges, at most 200 m.")
    max_lean: float = Field(0.8, ge=0.1, le=2, description="Largest lean looked for, in m per m.")
    max_evaluations: int = Field(
        200, ge=15, le=10_000, description="Nelder-Mead evaluations for a camera pose."
    )
