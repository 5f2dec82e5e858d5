"""What an image holds and where it lies against the cloud."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import StrPath
from aerolign.io.images.control.evidence import Evidence
from aerolign.io.images.control.marks import Marks
from aerolign.io.images.control.screening import hold_against_pose, screen_marks
from aerolign.io.images.georeferencing.kinds import KINDS, kind_of
from aerolign.io.images.georeferencing.placement import Control, Given, Placement
from aerolign.io.images.mosaic import ImageTile, Mosaic
from aerolign.io.images.pixels import ImageReader
from aerolign.io.rasters import open_raster
from aerolign.io.sources import IMAGE_SUFFIXES, unpacked
from aerolign.models.image import Bands, ImageMetadata
from aerolign.models.sensor import Sensor
from aerolign.settings.inputs import ImageSettings, TableSettings

MAX_SIDE_PIXELS = 2_000_000  # beyond these four, a header or a CRS is taken to be wrong
MAX_PIXELS = 200_000_000_000
MAX_BANDS = 64
PIXEL_RANGE_M = (0.005, 30.0)
STRETCH_PERCENTILES = (0.5, 99.5)  # so that glints and deep shade do not use up 8 bits
_BORDER_PX = 8  # the side of the squares in which a collar is looked for
_COLOURS = ("red", "green", "blue")


def read_image_metadata(
    paths: Sequence[StrPath],
    image: ImageSettings,
    cloud: CloudMetadata,
    control: Marks | tuple[np.ndarray, np.ndarray] | None = None,
    max_offset_m: float = 60.0,
    wide_offset_m: float = 0.0,
    tables: TableSettings | None = None,
) -> ImageMetadata:
    """Read what an image or its tiles hold, and place the image against the cloud.

    `control` holds (n, 3) local positions in metres and their (n, 2) pixels. It orients an image
    that is read as a frame photograph. A user's Marks are screened, whatever the image. The image
    must come within `max_offset_m` of the cloud, or else within `wide_offset_m`.

    Raises InputError if it does not, or is unreadable, beyond the limits, without georeferencing,
    or without data over the cloud.
    """
    if not paths:
        raise InputError("No image is given. Set image.files.")
    files = unpacked([Path(path).absolute() for path in paths], IMAGE_SUFFIXES)
    mosaic = Mosaic.of([ImageTile.read(str(path)) for path in files], image.nodata)
    first, width, height = mosaic.tiles[0], mosaic.width, mosaic.height
    too_many = max(width, height) > MAX_SIDE_PIXELS or width * height > MAX_PIXELS
    if too_many or len(first.tags) > MAX_BANDS:
        raise InputError(
            f"{first.path}: the image has {width:,} x {height:,} pixels in {len(first.tags)} "
            f"bands; the limits are {MAX_SIDE_PIXELS:,} a side, {MAX_PIXELS:,} in all and "
            f"{MAX_BANDS} bands. Crop it, or name fewer tiles in image.files."
        )
    notes = list(mosaic.notes)
    marks = control if isinstance(control, Marks) else None
    points = (control.xyz_m, control.pixels) if isinstance(control, Marks) else control
    tables = tables or TableSettings()
    given = Given(mosaic, image, cloud, Control(*points) if points else None, notes, tables)
    kind_name = kind_of(given)
    kind = KINDS[kind_name]
    if marks and kind.rough_sensor:
        given = _oriented_by(marks, given, kind.rough_sensor(given))
    placement = kind.place(given)
    sensor, footprint = placement.sensor, placement.footprint
    covered = shapely.union_all([shapely.box(*file.box.grown(0.01)) for file in cloud.files])
    reach = footprint & covered.buffer(max_offset_m, join_style="mitre")
    reach = reach if reach.area else footprint & covered.buffer(wide_offset_m, join_style="mitre")
    if not reach.area:
        raise _no_overlap(mosaic, placement, cloud, placement.setting or kind.setting)
    # Most of an oblique footprint is far away, where few of the pixels are.
    middle_m = np.append(reach.centroid.coords[0], placement.ground_m)
    pixel_m = sensor.pixel_size_m(sensor.centre_m if sensor.image_box else middle_m)
    if not PIXEL_RANGE_M[0] <= pixel_m <= PIXEL_RANGE_M[1]:
        raise InputError(
            f"{first.path}: a pixel covers {pixel_m:.3g} m, outside the range of "
            f"{PIXEL_RANGE_M[0]} to {PIXEL_RANGE_M[1]:g} m. Check image.crs, or use another image."
        )
    if marks and not kind.rough_sensor:
        notes += screen_marks(marks, Evidence(cloud, (width, height), sensor)).notes

    border_m = shapely.get_coordinates(reach)
    border = sensor.to_pixels(np.insert(border_m, 2, placement.ground_m, axis=1))
    bands, stretch = read_radiometry(mosaic, image, Box.around(np.nan_to_num(border)), notes)
    notes += _white_collar(mosaic, bands)
    if way := placement.transformation:
        lon_lat = crs_io.from_local(cloud.box.centre[None], "EPSG:4326", cloud.frame)[0]
        way = way.with_missing_grid(lon_lat)
    ground = shapely.make_valid(shapely.from_wkt(cloud.footprint)) if cloud.footprint else covered
    ground = ground if ground.area else covered
    transform = mosaic.transform if placement.crs else None
    crs = placement.crs.to_wkt() if placement.crs else None
    return ImageMetadata(
        files=[tile.path for tile in mosaic.tiles],
        width=width,
        height=height,
        kind=kind_name,
        sensor=sensor,
        pixel_m=pixel_m,
        box=Box(*footprint.bounds),
        crs=crs,
        transform=None if transform is None else transform[:2].ravel().tolist(),
        bands=bands,
        dtype=first.dtype,
        stretch=stretch,
        vrt=mosaic.vrt(crs, bands.alpha),
        crs_name=crs_io.describe(placement.crs) if placement.crs else kind.in_place_of_crs,
        overlap=min((footprint & ground).area / ground.area, 1.0),
        assumptions=notes,
        prior=placement.prior,
        transformation=way,
        is_raw=placement.is_raw,
    )


def _white_collar(mosaic: Mosaic, bands: Bands) -> list[str]:
    """A note if a tile's border is pure white somewhere, and yet counts as data."""
    dtype = np.dtype(mosaic.tiles[0].dtype)
    if dtype.kind != "u" or bands.palette:
        return []
    white = np.iinfo(dtype).max
    for tile in mosaic.tiles[:: len(mosaic.tiles) // 12 + 1] + mosaic.tiles[1:][-1:]:
        rows, cols = (np.linspace(0, side - _BORDER_PX, 3) for side in (tile.height, tile.width))
        places = [(int(col), int(row)) for row in rows for col in cols]
        with open_raster(tile.path) as dataset:
            reader = ImageReader(dataset, tile.path, replace(bands, masked=tile.masked))
            for place in places[:4] + places[5:]:
                values, valid = reader.read_raw(*place, _BORDER_PX, _BORDER_PX)
                if (valid & (values[np.subtract(bands.colour, 1)] == white).all(0)).mean() > 0.9:
                    return [
                        f"{Path(tile.path).name} is pure white at its border, which is taken as "
                        f"data. If that is a collar, set image.nodata={white}."
                    ]
    return []


def _oriented_by(marks: Marks, given: Given, rough: Sensor | None) -> Given:
    """With the marks that are fit to orient a photograph."""
    evidence = Evidence(given.cloud, (given.mosaic.width, given.mosaic.height), None)
    if rough:
        hold_against_pose(marks, evidence, rough)
    marks = screen_marks(marks, evidence)
    if not rough and (marks.pixels.max(0) <= np.divide(evidence.size, 2)).all():
        marks = marks.noted(
            "All control points lie in the top-left quarter of the photograph, and are taken not "
            "to come from a reduced copy"
        )
    given.notes.extend(marks.notes)
    return given._replace(control=Control(marks.xyz_m, marks.pixels))


def _no_overlap(mosaic: Mosaic, placement: Placement, cloud: CloudMetadata, key: str) -> InputError:
    frame = cloud.frame
    cloud_place = crs_io.place_name(frame.to_map(cloud.box.centre), frame.map_crs)
    return InputError(
        f"{mosaic.tiles[0].path}: does not overlap the cloud. The image {placement.whereabouts}; "
        f"the cloud ({cloud.files[0].path}, {cloud.crs_name}) lies at {cloud_place}. If one is "
        f"misplaced, check {key}, lidar.crs, lidar.xy_unit and lidar.swap_xy."
    )


def read_radiometry(
    mosaic: Mosaic, image: ImageSettings, area: Box, notes: list[str]
) -> tuple[Bands, list[list[float]] | None]:
    """Find the roles of an image's bands and their stretch, from a sample of the pixels in `area`.

    The stretch holds the values shown as 0 and 255 for each colour band, and is None for 8 bits or
    a palette. Adds to `notes`. Raises InputError if `image.bands` names a missing band, or the
    sample holds no data.
    """
    first, count = mosaic.tiles[0], len(mosaic.tiles[0].tags)
    colour = _colour_bands(first, image, notes)
    nodata = mosaic.nodata if mosaic.nodata is not None and abs(mosaic.nodata) < 1e30 else None
    palette = first.palette is not None and colour == [1]
    source = first.path if len(mosaic.tiles) == 1 else mosaic.vrt(None, None)
    with open_raster(source, first.path) as dataset:
        reader = ImageReader(
            dataset, first.path, Bands(count, colour, None, palette, nodata, mosaic.masked)
        )
        values = _sample(reader, area.clipped(Box(0, 0, mosaic.width, mosaic.height)))
        if len(mosaic.tiles) == 1:  # a copy that stopped short fails here, not in mid-run
            reader.read_raw(mosaic.width - 1, mosaic.height - 1, 1, 1)

    alpha = first.tags.index("alpha") + 1 if "alpha" in first.tags else None
    if alpha and (alpha in colour or image.alpha is False):
        alpha = None
    if alpha and image.alpha is None and not _is_transparency(values[alpha - 1]):
        notes.append(
            f"Band {alpha} is tagged as alpha but varies like a picture, so it is taken as data, "
            "such as near infrared (image.alpha)."
        )
        alpha = None
    values = values[:, values[alpha - 1] > 0] if alpha else values
    if not values.size:
        raise InputError(
            f"{first.path}: has only no-data or black pixels over the cloud. "
            "Check image.files, image.nodata, image.alpha and image.bands."
        )
    bands = Bands(count, colour, alpha, palette, nodata, mosaic.masked and not alpha)
    if first.dtype == "uint8" or palette:
        return bands, None
    limits = np.percentile(values[np.subtract(colour, 1)].astype(float), STRETCH_PERCENTILES, 1)
    return bands, [[low, high if high > low else low + 1] for low, high in limits.T.tolist()]


def _colour_bands(tile: ImageTile, image: ImageSettings, notes: list[str]) -> list[int]:
    if image.bands:
        if max(image.bands) > len(tile.tags):
            raise InputError(
                f"{tile.path}: has {len(tile.tags)} bands, so no band {max(image.bands)}. "
                "Check image.bands."
            )
        return list(image.bands)
    for names in (tile.descriptions, tile.tags):  # writers tag the first three as RGB by default
        if set(_COLOURS) <= set(names):
            return [names.index(name) + 1 for name in _COLOURS]
    numbers = [number for number, tag in enumerate(tile.tags, 1) if tag != "alpha"] or [1]
    if len(numbers) >= 3:
        notes.append(
            "No band is tagged red, green or blue; the first three are used (image.bands)."
        )
    return numbers[: 3 if len(numbers) >= 3 else 1]


def _is_transparency(values: np.ndarray) -> bool:
    """Alpha is mostly at one top value where it is not zero; near infrared is not."""
    shown = values[values > 0]
    return not shown.size or bool(np.mean(shown >= 0.98 * shown.max()) > 0.5)


def _sample(reader: ImageReader, area: Box) -> np.ndarray:
    """(bands, n) pixels that are data: from spread windows, or else the first that are found."""

    def data_in(window: tuple[int, int, int, int]) -> np.ndarray:
        values, valid = reader.read_raw(*window)
        if not reader.bands.palette:
            valid &= values[np.subtract(reader.bands.colour, 1)].any(0)
        return values[:, valid]

    values = np.hstack([data_in(window) for window in _windows(area, 96, most=8)])
    if values.shape[1] < 100:
        found = map(data_in, _windows(area, 1024, most=32))
        return next((more for more in found if more.size), values)
    return values


def _windows(area: Box, side: int, most: int) -> Iterator[tuple[int, int, int, int]]:
    """Up to `most` squared windows that span the area, row by row as JPEG is decoded."""
    sizes = [min(side, max(math.ceil(size), 1)) for size in area.size]
    cols, rows = (
        np.linspace(low, max(high - size, low), min(math.ceil((high - low) / size) or 1, most))
        for low, high, size in zip(area[:2], area[2:], sizes, strict=True)
    )
    return ((int(col), int(row), sizes[0], sizes[1]) for row in rows for col in cols)
