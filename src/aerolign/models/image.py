"""What was understood of the image's files: all that later jobs need to read them alike."""

from dataclasses import dataclass, field

from aerolign.core.datums import Transformation
from aerolign.core.grid import Box
from aerolign.models.sensor import Sensor


@dataclass(frozen=True)
class Bands:
    """The roles of an image's bands, which are counted from 1."""

    count: int
    colour: list[int]  # red, green and blue; or one grey or palette band
    alpha: int | None = None  # true transparency only
    palette: bool = False
    nodata: float | None = None  # NaN and infinities are never data
    masked: bool = False  # a mask band hides pixels

    def __str__(self) -> str:
        names = ["red", "green", "blue"] if len(self.colour) == 3 else ["grey"]
        roles = list(zip(["palette"] if self.palette else names, self.colour, strict=True))
        roles += [("alpha", self.alpha)] if self.alpha else []
        return ", ".join(f"{name} {band}" for name, band in roles)


@dataclass(frozen=True)
class OrientationPrior:
    """Where a photograph's starting camera comes from, and its likely standard deviations.

    They leave out an offset between the heights' datums, which all photographs of a flight share.
    """

    source: str  # tags, table, reconstruction, pose or control points
    sigma_position_m: float  # east, and north
    sigma_height_m: float
    sigma_angle_rad: float
    relative_altitude_m: float | None = None  # above the place of take-off
    stated_height_m: float | None = None  # the camera starts elsewhere if this is implausible


@dataclass(frozen=True)
class ImageMetadata:
    """An image's size, bands and georeferencing. Of several tiles, they are the mosaic's."""

    files: list[str]
    width: int
    height: int
    kind: str  # of georeferencing: map, rpc or frame
    sensor: Sensor
    pixel_m: float
    box: Box  # local footprint, at most 1 km beyond the cloud's box
    crs: str | None  # WKT, of a map
    transform: list[float] | None  # of a map: x = a col + b row + c, y = d col + e row + f
    bands: Bands
    dtype: str
    stretch: list[list[float]] | None  # for each colour band, the values shown as 0 and 255
    vrt: str
    crs_name: str | None = None  # for people; of an image without one, what it has in its place
    overlap: float = 1.0  # share of the cloud's ground inside the footprint
    assumptions: list[str] = field(default_factory=list)
    prior: OrientationPrior | None = None  # of a FrameCamera
    transformation: Transformation | None = None  # from the map CRS to that of a map or of RPCs
    is_raw: bool = False  # its sensor is a physical model: RPCs, or a camera with a known lens

    @property
    def size(self) -> tuple[int, int]:
        """Width and height in pixels."""
        return self.width, self.height
