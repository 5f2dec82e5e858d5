"""Another image or cloud of the same acquisition, placed in a saved registration."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj.exceptions import ProjError

from aerolign.core.cloud import CloudMetadata
from aerolign.core.datums import Transformation
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.georeferencing.kinds import KINDS
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.images.mosaic import ImageTile
from aerolign.io.results.records import read_record, typed
from aerolign.io.results.stores import read_cells
from aerolign.io.sources import IMAGE_SUFFIXES, find_clouds, find_images, unpacked
from aerolign.models.global_model import ADJUSTED
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution
from aerolign.products import transfer
from aerolign.products.windows import FARTHEST_M
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings

_SAME_M = 0.02  # more than the stored sensor's own error in the middle of the cloud


def pinned(solution: Solution) -> Solution:
    """Fix the transformation to the image's datum as it was in the run.

    PROJ might choose another now. Raises InputError if the run's grid is needed and not installed.
    """
    frame, old = solution.frame, solution.record["image"]
    middle_m = np.append(Box(*solution.record["cloud"]["box_m"]).centre, 0)
    xy = frame.to_map(middle_m[:2])
    way = typed(Transformation, old.get("transformation"))
    try:
        is_usable = way and np.isfinite(way(xy[None])).all()
    except ProjError:  # its grid is not installed here
        is_usable = False
    if not is_usable and old["crs"] and old["transform"]:
        # The stored sensor holds what it did here, and datums differ little over a scene.
        way = Transformation.between(frame.map_crs, old["crs"], xy)
        pixel = solution.before.to_pixels(middle_m)
        matrix = np.reshape(old["transform"], (2, 3))
        away_px = np.linalg.solve(matrix[:, :2], way(xy[None])[0] - matrix[:, 2]) - pixel
        if np.hypot(*away_px) * old["pixel_m"] > _SAME_M:
            way = way.through(xy, matrix @ np.append(pixel, 1))
            way = replace(way, name=f"{way.name or 'No change of datum'}, shifted as in the run")
    elif way and not is_usable:
        raise InputError(
            f"registration.json: was made with the datum transformation {way.name}, whose grid is "
            "not installed here. Install it with `pyproj sync`, or repeat the run."
        )
    return replace(solution, frame=replace(frame, to_image_crs=way))


def stored_cloud(results: Path) -> tuple[CloudMetadata | None, list[Path]]:
    """Find the registered cloud's metadata and stored parts; None and [] if they are gone."""
    parts = sorted((results / "prepare/points").glob("*.bin"), key=lambda path: int(path.stem))
    if not (parts and (results / "prepare/cloud.json").is_file()):
        return None, []
    return read_record(results / "prepare/cloud.json", CloudMetadata), parts


def other_cloud(solution: Solution, lidar: LidarSettings, tables: TableSettings) -> CloudMetadata:
    """Describe another cloud in the registration's frame.

    Raises InputError if its CRS is unrelated, or it does not touch the registered cloud.
    """
    files = find_clouds(lidar.files, lidar.intensity)
    cloud = read_cloud_metadata(files, lidar, tables)
    try:
        cloud = transfer.in_frame(cloud, solution.frame)
    except ProjError:  # as between a site grid and the Earth
        raise InputError(
            f"{cloud.files[0].path}: is in {cloud.crs_name}, which has no relation to the CRS that "
            "was registered. Set lidar.crs."
        ) from None
    if not cloud.box.clipped(Box(*solution.record["cloud"]["box_m"]).grown(1)).area > 0:
        raise InputError(
            f"{cloud.files[0].path}: does not touch the cloud that was registered. Check "
            "lidar.crs and lidar.xy_unit, or register it with `aerolign run`."
        )
    return cloud


def other_image(
    solution: Solution, cloud: CloudMetadata, settings: ImageSettings
) -> tuple[Solution, ImageMetadata]:
    """Describe another image of the acquisition, and carry the solution over to its pixels.

    Raises InputError if it cannot be read, or is only a part of a registered raw frame.
    """
    files, old = unpacked(find_images(settings.files), IMAGE_SUFFIXES), solution.record["image"]
    frame = replace(cloud.frame, to_image_crs=solution.frame.to_image_crs)
    cloud = replace(cloud, frame=frame)
    first = ImageTile.read(str(files[0].absolute()))
    low_m, high_m = cloud.z_range_m
    coarse = solution.record["settings"]["coarse"]
    was_widened = solution.record["verdict"]["coarse"]["source"] in ("wider search", ADJUSTED)
    offset_m = coarse["wide_offset_m" if was_widened else "max_offset_m"]
    if KINDS[old["kind"]].places_itself(first):
        settings = settings.model_copy(update={"sensor": old["kind"]})
        image = read_image_metadata(files, settings, cloud, None, offset_m)
        places_m = transfer.places_in(image.box, low_m)
        same_m = places_m.copy()
        if frame.to_image_crs and image.transformation and not image.crs:  # RPCs take today's
            lon_lat = frame.to_image_crs(frame.to_map(places_m[:, :2]))
            same_m[:, :2] = frame.from_map(image.transformation.inverted()(lon_lat))
        regrid = transfer.regrid_between(solution.before, places_m, image.sensor.to_pixels(same_m))
    else:
        scales = np.array([first.width / old["width"], first.height / old["height"]])
        is_map = first.transform is not None and str(files[0].absolute()) not in old["files"]
        if is_map or np.ptp(scales) * min(old["width"], old["height"]) > max(scales[0], 1) * 1.5:
            raise InputError(
                f"{files[0]}: is not the whole raw frame that was registered ({old['width']} x "
                f"{old['height']} pixels), at any scale. Register it with `aerolign run`."
            )
        corners_m = solution.before.to_ground(Box(0, 0, old["width"], old["height"]).corners, low_m)
        box = solution.before.ground_box(low_m) or Box.around(corners_m)
        places_m = transfer.places_in(box.clipped(cloud.box.grown(FARTHEST_M)), low_m, high_m + 10)
        if shown := solution.before.image_box:
            places_m = places_m[shown.holds(*solution.before.to_pixels(places_m).T)]
        control = places_m, solution.before.to_pixels(places_m) * scales
        settings = settings.model_copy(
            update={"sensor": "frame", "pose": None, "orientations": None}
        )
        image = read_image_metadata(files, settings, cloud, control, offset_m)
        regrid = transfer.regrid_between(solution.before, *control)
    around_m = transfer.places_in(cloud.box.grown(FARTHEST_M), *np.linspace(low_m, high_m + 50, 4))
    return transfer.regridded(solution, image, regrid, around_m), image


def check_heights(cloud: CloudMetadata, parts: list[Path], registered: list[Path]) -> None:
    """Raise InputError unless the stored `parts` have the heights of the `registered` ones."""
    cells, others = (np.concatenate(list(map(read_cells, paths))) for paths in (parts, registered))
    if not transfer.heights_agree(cells, others):
        raise InputError(
            f"{cloud.files[0].path}: its heights are not those of the cloud that was registered. "
            "Set lidar.z_unit, or bring both to one vertical datum."
        )
