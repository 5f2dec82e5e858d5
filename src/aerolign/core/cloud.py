"""What was understood of the cloud's files: all that later jobs need to read them alike."""

from dataclasses import dataclass, field

from aerolign.core.frame import Frame
from aerolign.core.grid import Box

MAX_SIDE_M = 100_000.0  # of a cloud, so no point of it is farther from the local origin


@dataclass(frozen=True)
class TextField:
    """A named column of a text cloud, which its coloured file keeps."""

    name: str
    column: int
    extra_type: str | None = None  # of an extra field; None for LAS's own field of that name
    greatest: float | None = None


@dataclass(frozen=True)
class TextFormat:
    """How the lines of a text cloud are read."""

    encoding: str
    skipped_lines: int
    delimiter: str | None  # None for runs of blanks
    decimal_comma: bool
    columns: dict[str, int]  # those that the registration reads
    fields: list[TextField] = field(default_factory=list)  # all that are kept but x, y and z
    left_out: list[str] = field(default_factory=list)  # the other columns


@dataclass(frozen=True)
class RasterFormat:
    """How the cells of a surface model are read as points."""

    band: int
    cols: int  # of points
    rows: int
    step: int  # cells from one point to the next
    scale: float  # height = value * scale + offset
    offset: float
    voids: list[float]  # values that are no heights, though the file does not say so


@dataclass(frozen=True)
class IntensityFile:
    """One raster of intensity."""

    path: str
    box: Box  # in the cloud's CRS
    crs: str | None  # WKT; None for the cloud's
    void: float | None  # no data, though the file does not say so


@dataclass(frozen=True)
class IntensityRasters:
    """The intensity that goes with a surface model."""

    files: list[IntensityFile]
    limits: tuple[float, float]  # are spread over 16 bits
    usual: float  # stands in where no raster has a value


@dataclass(frozen=True)
class CloudFile:
    """One file of a cloud."""

    path: str
    point_count: int  # of a surface model, with its voids
    box: Box  # local
    text: TextFormat | None = None  # LAS and LAZ have neither this
    raster: RasterFormat | None = None  # nor this
    brightest: int = 0  # of the colours that a sample of its points has


@dataclass(frozen=True)
class CloudMetadata:
    """What is known of a cloud before its points are read.

    Extent, density and the three flags are estimates from headers and samples.
    """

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
    intensity: IntensityRasters | None = None
    spacing_m: float | None = None  # of a surface model's points; the widest of its tiles
    vertical_crs: str | None = None  # WKT, if lidar.crs names one
    footprint: str | None = None  # WKT, local: the ground that has points

    @property
    def is_surface_model(self) -> bool:
        """Whether the points are the cells of rasters."""
        return any(file.raster for file in self.files)
