"""An image's own georeferencing, of whichever kind, as a Sensor and a footprint."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import shapely
from pyproj import CRS
from rasterio.transform import RPCTransformer

from aerolign.errors import InputError
from aerolign.geometry.grid import Box
from aerolign.geometry.sensor import Sensor
from aerolign.io import crs as crs_io
from aerolign.io.mosaic import Mosaic
from aerolign.io.orientation import focal_px_of, orient, pose_matrix
from aerolign.io.rasters import named_failures
from aerolign.io.surveys import CloudSurvey

if TYPE_CHECKING:
    from aerolign.settings.inputs import ImageSettings

MARGIN_M = 1000.0  # how far beyond the cloud the image is modelled
MAX_COPY_ERROR_PX = 0.1

Control = tuple[np.ndarray, np.ndarray]


class Placement(NamedTuple):
    kind: Literal["map", "rpc", "frame"]
    sensor: Sensor
    footprint: shapely.Polygon  # local, at the height `ground_m`, within the margin; may be empty
    ground_m: float
    whereabouts: str  # completes "The image ..."
    crs: CRS | None = None  # of a map


def place(
    mosaic: Mosaic,
    image: "ImageSettings",
    cloud: CloudSurvey,
    control: Control | None,
    notes: list[str],
) -> Placement:
    first = mosaic.tiles[0]
    present = {
        "map": mosaic.transform is not None,
        "rpc": first.rpcs is not None and len(mosaic.tiles) == 1,
        "frame": bool(image.pose or first.gcps or control is not None),
    }
    kind: str = image.sensor
    if kind == "auto":
        kind = "frame" if image.pose else next((kind for kind in present if present[kind]), "")
        if kind == "map" and present["rpc"]:
            notes.append("The image has a map position and RPCs; the first is used (image.sensor).")
    if not kind:
        raise InputError(
            f"{first.path}: has no georeferencing. Put its world file or RPC file beside it, "
            "or give control_points or image.pose."
        )
    if not present[kind]:
        needs = {
            "map": "map position",
            "rpc": "RPCs",
            "frame": "GCPs, control_points or image.pose",
        }
        raise InputError(f"{first.path}: has no {needs[kind]}. Check image.sensor.")
    if kind == "map":
        return _map(mosaic, image, cloud, notes)
    if kind == "rpc":
        return _rpc(mosaic, image, cloud, notes)
    return _frame(mosaic, image, cloud, control, notes)


def _map(mosaic: Mosaic, image: "ImageSettings", cloud: CloudSurvey, notes: list[str]) -> Placement:
    assert mosaic.transform is not None
    centre = (mosaic.transform @ [mosaic.width / 2, mosaic.height / 2, 1])[:2]
    stated = {tile.crs: tile.path for tile in mosaic.tiles if tile.crs and not image.crs}
    known = [(crs, path) for wkt, path in stated.items() if (crs := crs_io.split(CRS(wkt)).crs)]
    for other, path in known[1:]:
        if not crs_io.same_coordinates(other, known[0][0], centre):
            raise InputError(
                f"{path}: is in {crs_io.describe(other)}, but {known[0][1]} is in "
                f"{crs_io.describe(known[0][0])}. Join them with gdalwarp, or set image.crs if "
                "only a label is wrong."
            )
    crs = _chosen_crs(known[0][0] if known else None, image, cloud, notes)
    whereabouts = f"({crs_io.describe(crs)}) lies at {crs_io.place_name(centre, crs)}"
    if not (known or image.crs):
        whereabouts = f"states no CRS, and in the cloud's it {whereabouts}"

    xyz_m = _lattice(cloud, [0.0])
    xy = crs_io.transform(cloud.frame.to_map(xyz_m[:, :2]), cloud.frame.map_crs, crs)
    xy = np.where(np.isfinite(xy), xy, np.nan)
    pixels = (xy - mosaic.transform[:2, 2]) @ np.linalg.inv(mosaic.transform[:2, :2]).T
    sensor, footprint = _copied(mosaic, cloud, xyz_m, pixels, flat=True)
    return Placement("map", sensor, footprint, _ground_m(cloud), whereabouts, crs)


def _rpc(mosaic: Mosaic, image: "ImageSettings", cloud: CloudSurvey, notes: list[str]) -> Placement:
    tile = mosaic.tiles[0]
    low_m, high_m = cloud.z_range_m
    xyz_m = _lattice(cloud, np.linspace(low_m - 100, high_m + 100, 6).tolist())
    lon, lat = crs_io.lon_lat(cloud.frame.to_map(xyz_m[:, :2]), cloud.frame.map_crs).T
    with named_failures(tile.path), RPCTransformer(tile.rpcs) as transformer:
        rows, cols = transformer.rowcol(
            lon, lat, xyz_m[:, 2] + image.geoid_height_m, op=np.positive
        )
    sensor, footprint = _copied(mosaic, cloud, xyz_m, np.column_stack([cols, rows]), flat=False)
    if not image.geoid_height_m:
        notes.append(
            "LiDAR heights are given to the RPCs as heights above the ellipsoid; the registration "
            "absorbs the shift that the geoid causes (image.geoid_height_m)."
        )
    centre = crs_io.place_name(np.array([tile.rpcs.long_off, tile.rpcs.lat_off]), "EPSG:4326")
    return Placement("rpc", sensor, footprint, _ground_m(cloud), f"has RPCs centred at {centre}")


def _frame(
    mosaic: Mosaic,
    image: "ImageSettings",
    cloud: CloudSurvey,
    control: Control | None,
    notes: list[str],
) -> Placement:
    path, size = mosaic.tiles[0].path, (mosaic.width, mosaic.height)
    ground_m = _ground_m(cloud)
    if image.pose and control is None:
        matrix = pose_matrix(image.pose, cloud.frame, size)
    else:
        xyz_m, pixels = _gcps(mosaic, image, cloud, notes) if control is None else control
        focal_px = focal_px_of(image.pose) if image.pose else None
        try:
            matrix, model, miss_px = orient(xyz_m, pixels, size, cloud.z_range_m, focal_px)
        except ValueError as error:
            raise InputError(
                f"{path}: {error}. Give better control_points or image.pose."
            ) from None
        notes.append(
            f"The image is oriented from {len(pixels)} points as {model}, which fits them to "
            f"{miss_px:.1f} pixels (control_points)."
        )

    plane = np.column_stack([matrix[:, :2], matrix[:, 2:] @ [ground_m, 1]])
    rays = np.linalg.pinv(plane) @ np.insert(Box(0, 0, *size).corners, 2, 1, axis=1).T
    if not (rays[2] > 0).all():
        raise InputError(
            f"{path}: as oriented, the camera is below the ground or sees the horizon. "
            "Check image.pose or control_points."
        )
    whole = shapely.Polygon((rays[:2] / rays[2]).T)
    footprint = whole & shapely.box(*cloud.box.grown(MARGIN_M))
    # Centred on the footprint, where inverting the sensor starts.
    centre_m = np.append((footprint if footprint.area else whole).centroid.coords[0], ground_m)
    centred = np.column_stack([matrix @ np.append(centre_m, 1), matrix[:, :3]])
    centred /= centred[2, 0]
    sensor = Sensor(centre_m, 1.0, centred[:2].T.copy(), centred[2])
    centre = crs_io.place_name(cloud.frame.to_map(centre_m[:2]), cloud.frame.map_crs)
    return Placement("frame", sensor, footprint, ground_m, f"shows the ground at {centre}")


def _gcps(mosaic: Mosaic, image: "ImageSettings", cloud: CloudSurvey, notes: list[str]) -> Control:
    tile, frame = mosaic.tiles[0], cloud.frame
    stated = crs_io.split(CRS(tile.gcp_crs)) if tile.gcp_crs else crs_io.Reference()
    crs = _chosen_crs(stated.crs, image, cloud, notes)
    table = np.array([[gcp.x, gcp.y, gcp.z or 0, gcp.col, gcp.row] for gcp in tile.gcps])
    xy_m = frame.from_map(crs_io.transform(table[:, :2], crs, frame.map_crs))
    if not (np.abs(xy_m) < 1e8).all():
        raise InputError(f"{tile.path}: its GCPs cannot be placed near the cloud. Set image.crs.")
    z_unit_m = stated.z_unit_m or (1.0 if crs.is_geographic else crs_io.unit_m(crs))
    if not stated.z_unit_m and crs_io.same_coordinates(crs, CRS(frame.cloud_crs), table[0, :2]):
        z_unit_m = frame.z_unit_m
    if table[:, 2].any():
        notes.append(f"GCP heights are taken as {crs_io.unit_name(z_unit_m)} on the cloud's datum.")
    return np.column_stack([xy_m, table[:, 2] * z_unit_m]), table[:, 3:]


def _chosen_crs(
    stated: CRS | None, image: "ImageSettings", cloud: CloudSurvey, notes: list[str]
) -> CRS:
    crs = crs_io.parse_setting(image.crs, "image.crs").crs if image.crs else stated
    if crs is None:
        notes.append("The image states no CRS and is taken to share the cloud's (image.crs).")
    return crs or CRS(cloud.frame.cloud_crs)


def _ground_m(cloud: CloudSurvey) -> float:
    """A likely height of the ground: most of a town's range of heights lies above it."""
    low_m, high_m = cloud.z_range_m
    return low_m + (high_m - low_m) / 4


def _lattice(cloud: CloudSurvey, heights_m: list[float]) -> np.ndarray:
    region = cloud.box.grown(MARGIN_M)
    axes = np.linspace(region[:2], region[2:], 11).T
    return np.stack(np.meshgrid(*axes, heights_m), -1).reshape(-1, 3)


def _copied(
    mosaic: Mosaic, cloud: CloudSurvey, xyz_m: np.ndarray, pixels: np.ndarray, *, flat: bool
) -> tuple[Sensor, shapely.Polygon]:
    """The sensor that gives these samples, and its footprint; empty if the image is elsewhere."""
    image = Box(0, 0, mosaic.width, mosaic.height)
    if not (np.abs(pixels) < 1e12).all() or not Box.around(pixels).clipped(image).area:
        return Sensor.from_matrix(np.eye(4)[[0, 1, 3]]), shapely.Polygon()
    sensor = Sensor.fit(xyz_m, pixels, flat=flat)
    miss_px = np.abs(sensor.to_pixels(xyz_m) - pixels).max()
    if miss_px > MAX_COPY_ERROR_PX and miss_px * sensor.pixel_size_m(sensor.centre_m) > 0.05:
        raise InputError(
            f"{mosaic.tiles[0].path}: its georeferencing is not smooth over the cloud (a cubic "
            f"misses it by {miss_px:.2g} pixels). Check image.crs, or name fewer tiles in "
            "lidar.files."
        )
    region, ground_m = shapely.box(*cloud.box.grown(MARGIN_M)), _ground_m(cloud)
    border_m = shapely.get_coordinates(region.segmentize(region.length / 64))
    border = sensor.to_pixels(np.insert(border_m, 2, ground_m, axis=1))
    common = shapely.Polygon(border).convex_hull & shapely.box(*image)
    if not common.area:
        return sensor, shapely.Polygon()
    outline = shapely.get_coordinates(common.segmentize(common.length / 32))
    return sensor, shapely.Polygon(sensor.to_ground(outline, ground_m)).convex_hull & region
