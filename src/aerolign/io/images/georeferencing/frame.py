"""A raw photograph, oriented by control points, a pose, a file of orientations, GCPs or tags."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS

from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.images import vrt
from aerolign.io.images.georeferencing import placement
from aerolign.io.images.georeferencing.placement import Georeferencing, Given, Placement, Registered
from aerolign.io.images.mosaic import ImageTile
from aerolign.io.orientations.exif import read_tags
from aerolign.io.orientations.start import Started, starting_camera
from aerolign.io.orientations.tag_pose import has_pose
from aerolign.models.image import OrientationPrior
from aerolign.models.rational import RationalSensor
from aerolign.models.sensor import Sensor
from aerolign.orientation.resection import focal_px_of, orient, pose_camera, pose_matrix
from aerolign.settings.inputs import ImageSettings

MAX_TILT_DEG = 60.0  # 45° is supported, and the start may be well off
_POSE = OrientationPrior("pose", 10.0, 10.0, np.radians(2).item())
_MARKED = {"sigma_position_m": 2.0, "sigma_height_m": 2.0, "sigma_angle_rad": np.radians(1).item()}
_TILE_REACH_M, _SEARCH_REACH_M = 500.0, 100.0  # beyond the footprint, and beyond the cloud


def _is_in_file(tile: ImageTile) -> bool:
    """Whether the file has GCPs, or a pose in its tags."""
    try:
        return bool(tile.gcps) or has_pose(read_tags(Path(tile.path)))
    except InputError:  # tags that cannot be read are no reason to refuse a map
        return False


def _place(given: Given) -> Placement:
    started = _started(given)
    return _place_camera(given, started) if started else _place_matrix(given)


def _started(given: Given) -> Started | None:
    """None where a plain matrix serves, as it does for points alone and for a level pose."""
    tile, image, cloud, control = given.tile, given.image, given.cloud, given.control
    ground_m = placement.ground_level_m(cloud)
    if control is not None and not (control.xyz_m[:, 2].any() and len(control.xyz_m) >= 3):
        return None
    if image.pose:
        camera = pose_camera(image.pose, cloud.frame, (tile.width, tile.height), ground_m)
        if camera.position_m[2] <= ground_m:
            return None  # and is refused
        started = Started(camera, replace(_POSE, stated_height_m=float(camera.position_m[2])))
        is_needed = image.pose.distortion or (control is None and _is_oblique(given, started))
        return started if is_needed else None
    if image.orientations or (control is None and not tile.gcps):
        return starting_camera(Path(tile.path), cloud, image, given.tables, ground_m, given.notes)
    return None


def _is_oblique(given: Given, started: Started) -> bool:
    """Whether it sees the horizon, or ground that is worked on lies behind it."""
    camera, cloud = started.camera, given.cloud
    corners_m = camera.to_ground(camera.image_box.corners, camera.centre_m[2])
    if np.isnan(corners_m).any():
        return True
    near = Box.around(corners_m).grown(_TILE_REACH_M).clipped(cloud.box.grown(_SEARCH_REACH_M))
    pixels = camera.to_pixels(np.insert(near.corners, 2, camera.centre_m[2], axis=1))
    return bool(near.area and np.isnan(pixels).any())


def _place_camera(given: Given, started: Started) -> Placement:
    (camera, prior), cloud, path = started, given.cloud, given.tile.path
    ground_m = float(camera.centre_m[2])
    key = "image.pose" if given.image.pose else "image.orientations"
    if control := given.control:
        camera = camera.resected(control.xyz_m, control.pixels)
        squares = np.sum((camera.to_pixels(control.xyz_m) - control.pixels) ** 2, 1)
        if np.isnan(squares).any() or camera.position_m[2] <= ground_m:
            raise InputError(f"{path}: no camera near its start fits control_points. Check {key}.")
        given.notes.append(
            f"The camera is then fitted to {len(squares)} points, to {squares.mean() ** 0.5:.1f} "
            "pixels (control_points)."
        )
        camera = camera.above(ground_m, camera.position_m, camera.rotation, camera.lens)
        prior = replace(prior, source="control points", **_MARKED)
    if camera.tilt_deg > MAX_TILT_DEG:
        raise InputError(
            f"{path}: as oriented, the camera looks {camera.tilt_deg:.0f}° off nadir, toward the "
            f"horizon; the limit is {MAX_TILT_DEG:.0f}°. Leave it out, or check {key}."
        )
    whole = shapely.Polygon(camera.footprint_m(ground_m))
    whole = whole if whole.is_valid else whole.convex_hull
    footprint = whole & shapely.box(*cloud.box.grown(placement.MARGIN_M))
    centre = crs_io.place_name(cloud.frame.to_map(camera.centre_m[:2]), cloud.frame.map_crs)
    key = "image.orientations_crs" if prior.source in ("table", "reconstruction") else key
    where = f"shows the ground at {centre}"
    return Placement(camera, footprint, ground_m, where, prior=prior, setting=key, is_raw=True)


def _place_matrix(given: Given) -> Placement:
    image, cloud, control, notes = given.image, given.cloud, given.control, given.notes
    path, size = given.tile.path, (given.mosaic.width, given.mosaic.height)
    ground_m = placement.ground_level_m(cloud)
    if image.pose and control is None:
        matrix = pose_matrix(image.pose, cloud.frame, size)
    else:
        xyz_m, pixels = _gcps(given) if control is None else control
        focal_px = focal_px_of(image.pose) if image.pose else None
        try:
            matrix, model, residual_px = orient(xyz_m, pixels, size, cloud.z_range_m, focal_px)
        except ValueError as error:
            raise InputError(
                f"{path}: {error}. Give better control_points or image.pose."
            ) from None
        notes.append(
            f"The image is oriented from {len(pixels)} points as {model}, which fits them to "
            f"{residual_px:.1f} pixels (control_points)."
        )

    plane = np.column_stack([matrix[:, :2], matrix[:, 2:] @ [ground_m, 1]])
    rays = np.linalg.pinv(plane) @ np.insert(Box(0, 0, *size).corners, 2, 1, axis=1).T
    if not (rays[2] > 0).all():
        raise InputError(
            f"{path}: as oriented, the camera is below the ground or sees the horizon. "
            "Check image.pose or control_points."
        )
    whole = shapely.Polygon((rays[:2] / rays[2]).T)
    footprint = whole & shapely.box(*cloud.box.grown(placement.MARGIN_M))
    # Centred on the footprint, where inverting the sensor starts.
    centre_m = np.append((footprint if footprint.area else whole).centroid.coords[0], ground_m)
    centred = np.column_stack([matrix @ np.append(centre_m, 1), matrix[:, :3]])
    centred /= centred[2, 0]
    sensor = RationalSensor(centre_m, 1.0, centred[:2].T.copy(), centred[2])
    centre = crs_io.place_name(cloud.frame.to_map(centre_m[:2]), cloud.frame.map_crs)
    return Placement(sensor, footprint, ground_m, f"shows the ground at {centre}")


def _rough_sensor(given: Given) -> Sensor | None:
    if not (_is_set(given.image) or given.tile.gcps):
        return None
    try:
        return _place(given._replace(control=None, notes=[])).sensor
    except InputError:  # control points may be given for that very reason
        return None


def _gcps(given: Given) -> placement.Control:
    tile, frame, notes = given.tile, given.cloud.frame, given.notes
    stated = crs_io.split(CRS(tile.gcp_crs)) if tile.gcp_crs else crs_io.Reference()
    crs = placement.chosen_crs(stated.crs, given)
    table = np.array([[gcp.x, gcp.y, gcp.z or 0, gcp.col, gcp.row] for gcp in tile.gcps])
    xy_m = crs_io.to_local(table[:, :2], crs, frame)
    if not (np.abs(xy_m) < 1e8).all():
        raise InputError(f"{tile.path}: its GCPs cannot be placed near the cloud. Set image.crs.")
    z_unit_m = stated.z_unit_m or crs_io.usual_z_unit_m(crs)
    if not stated.z_unit_m and crs_io.same_coordinates(crs, CRS(frame.cloud_crs), table[0, :2]):
        z_unit_m = frame.z_unit_m
    if table[:, 2].any():
        notes.append(f"GCP heights are taken as {crs_io.unit_name(z_unit_m)} on the cloud's datum.")
    return placement.Control(np.column_stack([xy_m, table[:, 2] * z_unit_m]), table[:, 3:])


def _corrected_vrt(registered: Registered) -> str:
    return vrt.with_gcps(registered.image, registered.solution, registered.ground(20))


def _is_set(image: ImageSettings) -> bool:
    return bool(image.pose or image.orientations)


def _is_present(given: Given) -> bool:
    return _is_set(given.image) or given.control is not None or _is_in_file(given.tile)


FRAME = Georeferencing(
    name="GCPs, pose in its tags, image.orientations, control_points or image.pose",
    setting="image.pose",
    is_present=_is_present,
    place=_place,
    corrected_vrt=_corrected_vrt,
    is_in_file=_is_in_file,
    is_set=_is_set,
    rough_sensor=_rough_sensor,
    in_place_of_crs="a frame camera",
)
