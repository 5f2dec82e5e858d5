"""What was understood of the cloud's files: all that later jobs need to read them alike."""

from dataclasses import dataclass, field

from aerolign.core.frame import Frame
from aerolign.core.grid import Box

MAX_SIDE_M = 100_000.0  # of a cloud, so no point of it is farther from the local origin


@dataclass(frozen=True)
class TextFormat:
    """How the lines of a text cloud are read."""

    encoding: str
    skipped_lines: int
    delimiter: str | None  # None for runs of blanks
    decimal_comma: bool
    columns: dict[str, int]  # x, y, z and, where present, intensity and class


@dataclass(frozen=True)
class CloudFile:
    """One file of a cloud."""

    path: str
    point_count: int
    box: Box  # local
    text: TextFormat | None = None  # None for LAS and LAZ


@dataclass(frozen=True)
class CloudMetadata:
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
