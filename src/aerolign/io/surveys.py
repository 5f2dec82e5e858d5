"""What was understood of the input files: all that later jobs need to read them alike."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from aerolign.geometry.frame import Frame
from aerolign.geometry.grid import Box
from aerolign.geometry.sensor import Sensor

MAX_SIDE_M = 100_000.0  # of a cloud, so no point of it is farther from the local origin


@dataclass(frozen=True)
class TextLayout:
    """How the lines of a text cloud are read."""

    encoding: str
    skipped_lines: int
    delimiter: str | None  # None for runs of blanks
    decimal_comma: bool
    columns: dict[str, int]  # x, y, z and, where present, intensity and class


@dataclass(frozen=True)
class CloudFile:
    path: str
    point_count: int
    box: Box  # local
    text: TextLayout | None = None  # None for LAS and LAZ

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "CloudFile":
        text = record["text"] and TextLayout(**record["text"])
        return cls(record["path"], record["point_count"], Box(*record["box"]), text)


@dataclass(frozen=True)
class CloudSurvey:
    """Extent, density and the three flags are estimates from headers and samples."""

    frame: Frame
    files: list[CloudFile]  # those that hold points
    point_count: int
    box: Box  # local; leaves out stray points
    density_per_m2: float
    z_range_m: tuple[float, float]
    has_intensity: bool
    has_ground_class: bool
    has_returns: bool
    crs_name: str
    assumptions: list[str] = field(default_factory=list)
    dropped_classes: list[int] = field(default_factory=list)
    text_intensity_range: tuple[float, float] = (0, 65535)  # is spread over 16 bits

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "CloudSurvey":
        typed: dict[str, Any] = {
            "frame": Frame(**record["frame"] | {"origin": tuple(record["frame"]["origin"])}),
            "files": [CloudFile.from_json(file) for file in record["files"]],
            "box": Box(*record["box"]),
            "z_range_m": tuple(record["z_range_m"]),
            "text_intensity_range": tuple(record["text_intensity_range"]),
        }
        return cls(**record | typed)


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
class ImageSurvey:
    """For several tiles, sizes and pixel positions are those of their mosaic."""

    files: list[str]
    width: int
    height: int
    kind: Literal["map", "rpc", "frame"]
    sensor: Sensor
    pixel_m: float
    box: Box  # local footprint, at most 1 km beyond the cloud's box
    crs: str | None  # WKT, of a map
    transform: list[float] | None  # of a map: x = a col + b row + c, y = d col + e row + f
    bands: Bands
    dtype: str
    stretch: list[list[float]] | None  # for each colour band, the values shown as 0 and 255
    vrt: str
    crs_name: str | None = None
    overlap: float = 1.0  # share of the cloud's box inside the footprint
    assumptions: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"sensor": self.sensor.to_json(), "bands": asdict(self.bands)}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "ImageSurvey":
        typed: dict[str, Any] = {
            "sensor": Sensor.from_json(record["sensor"]),
            "box": Box(*record["box"]),
            "bands": Bands(**record["bands"]),
        }
        return cls(**record | typed)
