"""Settings of a generated town."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from aerolign.settings.base import Group

Side = Annotated[float, Field(ge=100, le=10_000)]


class TownSettings(Group):
    """A generated town with exact truth."""

    seed: int = Field(1, ge=0, description="Chooses the town and the directions of its errors.")
    size_m: tuple[Side, Side] = Field((360, 330), description="Width and height of the town.")
    buildings: int | None = Field(
        None, ge=0, description="Buildings, counting those of one date only; null fills the town."
    )
    only_in_image: int = Field(2, ge=0, description="Buildings that the LiDAR does not have.")
    only_in_lidar: int = Field(1, ge=0, description="Buildings that the image does not have.")

    sensor: Literal["ortho", "rpc", "frame"] = Field(
        "ortho", description="An orthophoto, a raw image with RPCs, or a raw photograph with GCPs."
    )
    pixel_m: float = Field(0.3, ge=0.05, le=2, description="Size of a pixel on the ground.")
    shift_m: float = Field(20, ge=0, le=500, description="Mean error of the georeferencing.")
    lean: float = Field(
        0.3, ge=0, le=0.6, description="Largest lean in m per m; a photograph's, at the corners."
    )
    warp_m: float = Field(0.5, ge=0, le=3, description="Root mean square of the non-rigid error.")
    warp_wavelength_m: float = Field(500, ge=100, description="Wavelength of the non-rigid error.")
    seam: bool = Field(False, description="Give the orthophoto a mosaic seam where the lean turns.")
    geoid_m: float = Field(
        30, ge=-110, le=110, description="RPC heights minus the LiDAR's heights."
    )
    gcp_noise_m: float = Field(1.5, ge=0, description="Noise of a photograph's GCPs, per axis.")

    density_per_m2: float = Field(4, ge=0.2, le=50, description="Laser pulses per square metre.")
    tile_m: float | None = Field(
        None, ge=50, description="Side of a LAZ tile; null writes one file."
    )
    classes: bool = Field(True, description="Classify the points.")
    return_numbers: bool = Field(True, description="Number the returns of each pulse.")
    intensity: bool = Field(True, description="Record laser intensity.")

    @model_validator(mode="after")
    def _seam_in_mosaic(self) -> "TownSettings":
        if self.seam and self.sensor != "ortho":
            raise ValueError("generate.seam needs generate.sensor=ortho: a raw image is no mosaic")
        return self
