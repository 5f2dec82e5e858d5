"""What every kind of georeferencing offers, and what the kinds share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from aerolign.core.cloud import CloudMetadata
from aerolign.core.datums import Transformation
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.images.mosaic import ImageTile, Mosaic
from aerolign.models.image import ImageMetadata, OrientationPrior
from aerolign.models.rational import RationalSensor
from aerolign.models.sensor import Sensor
from aerolign.models.solution import Solution
from aerolign.settings.inputs import ImageSettings, TableSettings

MARGIN_M = 1000.0  # how far beyond the cloud the image is modelled
MAX_COPY_ERROR_PX = 0.1  # well below what a registration resolves


class Control(NamedTuple):
    """Control points: places in the cloud, and the pixels that show them."""

    xyz_m: np.ndarray  # (n, 3) local
    pixels: np.ndarray  # (n, 2)


class Given(NamedTuple):
    """The image, cloud and settings from which an image is placed. `notes` gains assumptions."""

    mosaic: Mosaic
    image: ImageSettings
    cloud: CloudMetadata
    control: Control | None
    notes: list[str]
    tables: TableSettings

    @property
    def tile(self) -> ImageTile:
        """The image's file, or the first of its tiles."""
        return self.mosaic.tiles[0]


class Placement(NamedTuple):
    """Where an image's own georeferencing puts it."""

    sensor: Sensor
    footprint: shapely.Polygon  # local, at the height `ground_m`, within the margin; may be empty
    ground_m: float
    whereabouts: str  # completes "The image ..."
    crs: CRS | None = None  # of a map
    prior: OrientationPrior | None = None  # of a FrameCamera
    setting: str | None = None  # the key to check if it lies elsewhere, if not that of its kind
    transformation: Transformation | None = None  # from the map CRS to that of a map or of RPCs
    is_raw: bool = False  # the sensor is a physical model: RPCs, or a camera with a known lens


class Registered(NamedTuple):
    """An image with its registration, to which a corrected georeferencing is fitted."""

    image: ImageMetadata
    solution: Solution
    ground: Callable[[int], np.ndarray]  # n gives up to n² local ground points on the image
    geoid_height_m: float


class Georeferencing(NamedTuple):
    """One kind of georeferencing: how it is recognised, read as a Sensor, and written back."""

    name: str  # completes "The image has no ..."
    setting: str  # the key to check if the image lies elsewhere
    is_present: Callable[[Given], bool]
    place: Callable[[Given], Placement]
    corrected_vrt: Callable[[Registered], str]
    # Only of a raw image's kind: whether a file holds it, whatever the settings say.
    is_in_file: Callable[[ImageTile], bool] | None = None
    is_set: Callable[[ImageSettings], bool] = lambda _: False  # by settings that only it reads
    # Only of a kind that control points orient: what the image has without them, if anything.
    rough_sensor: Callable[[Given], Sensor | None] | None = None
    # Only of a kind that has RPCs to refine: the texts of their three files, and their misfit.
    refined_rpc: Callable[[Registered], tuple[str, str, str, dict[str, float]]] | None = None
    # Whether another file of a registered acquisition is placed by its own georeferencing, and
    # not as a scaled copy of the registered frame.
    places_itself: Callable[[ImageTile], bool] = lambda _: False
    in_place_of_crs: str = ""  # what the report names for an image that has no CRS
    note_if_unused: str = ""  # for an image that also has a kind that comes before it


def up_to_roofs(ground_m: np.ndarray) -> np.ndarray:
    """Repeat (n, 3) ground points at 0, 10 and 25 m above them, which gives (3 n, 3) points."""
    return np.vstack([np.add(ground_m, (0, 0, height_m)) for height_m in (0, 10, 25)])


def misfit_of(residuals_px: np.ndarray, pixel_m: float) -> dict[str, float]:
    """Measure the mean and greatest distance in metres of a simpler model from the registration.

    `residuals_px` is (n, 2), and `pixel_m` is the size of a pixel on the ground.
    """
    away_m = np.hypot(*residuals_px.T) * pixel_m
    return {"mean_misfit_m": round(away_m.mean(), 3), "max_misfit_m": round(away_m.max(), 3)}


def chosen_crs(stated: CRS | None, given: Given) -> CRS:
    """Choose the image's CRS: that of `image.crs`, else the `stated` one, else the cloud's."""
    crs = crs_io.parse_setting(given.image.crs, "image.crs").crs if given.image.crs else stated
    if crs is None:
        given.notes.append("The image states no CRS and is taken to share the cloud's (image.crs).")
    return crs or CRS(given.cloud.frame.cloud_crs)


def ground_level_m(cloud: CloudMetadata) -> float:
    """Guess the height of the ground; most of a town's range of heights lies above it."""
    low_m, high_m = cloud.z_range_m
    return low_m + (high_m - low_m) / 4


def samples_around(cloud: CloudMetadata, heights_m: list[float]) -> np.ndarray:
    """Spread (n, 3) local points at each height over the region in which images are modelled."""
    region = cloud.box.grown(MARGIN_M)
    axes = np.linspace(region[:2], region[2:], 11).T
    return np.stack(np.meshgrid(*axes, heights_m), -1).reshape(-1, 3)


def copied_sensor(
    mosaic: Mosaic, cloud: CloudMetadata, xyz_m: np.ndarray, pixels: np.ndarray, *, flat: bool
) -> tuple[Sensor, shapely.Polygon]:
    """Fit a sensor to (n, 3) points and their (n, 2) pixels, and outline its footprint.

    The footprint is empty if the image lies elsewhere. Raises InputError if no cubic fits.
    """
    image = Box(0, 0, mosaic.width, mosaic.height)
    if not (np.abs(pixels) < 1e12).all() or not Box.around(pixels).clipped(image).area:
        return RationalSensor.from_matrix(np.eye(4)[[0, 1, 3]]), shapely.Polygon()
    sensor = RationalSensor.fit(xyz_m, pixels, flat=flat)
    residual_px = np.abs(sensor.to_pixels(xyz_m) - pixels).max()
    is_off = residual_px > MAX_COPY_ERROR_PX
    if is_off and residual_px * sensor.pixel_size_m(sensor.centre_m) > 0.05:
        raise InputError(
            f"{mosaic.tiles[0].path}: its georeferencing is not smooth over the cloud (a cubic "
            f"misses it by {residual_px:.2g} pixels). Check image.crs, or name fewer tiles in "
            "lidar.files."
        )
    region, ground_m = shapely.box(*cloud.box.grown(MARGIN_M)), ground_level_m(cloud)
    border_m = shapely.get_coordinates(region.segmentize(region.length / 64))
    border = sensor.to_pixels(np.insert(border_m, 2, ground_m, axis=1))
    common = shapely.Polygon(border).convex_hull & shapely.box(*image)
    if not common.area:
        return sensor, shapely.Polygon()
    outline = shapely.get_coordinates(common.segmentize(common.length / 32))
    return sensor, shapely.Polygon(sensor.to_ground(outline, ground_m)).convex_hull & region
