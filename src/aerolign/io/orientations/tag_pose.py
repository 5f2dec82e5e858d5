"""The position and attitude in a photograph's tags, and the same as an XMP sidecar.

Every maker gives yaw, pitch and roll, which rotate north, east and down to a body's front, right
and down, in that order and from true north. They differ in how the camera sits in that body.
"""

import math
from typing import NamedTuple

import numpy as np

from aerolign.core.frame import Frame
from aerolign.io.orientations.exif import Tags, xmp_packet
from aerolign.io.orientations.stated import WGS84, Space, Stated
from aerolign.models.frame_camera import FrameCamera, euler_angles, rotation_matrix
from aerolign.models.image import OrientationPrior

REFINED = "aerolign:HeightDatum"  # marks a sidecar whose height is on the cloud's datum
_GNSS_M = 3.0, 5.0  # standard deviations without corrections: across, and in height
_LEVER_M = 0.05  # what timing and the antenna's offset add to a receiver's own figure
_RTK_FIXED, _RTK_FLOAT = 50, 32  # values of RtkFlag
_NED_TO_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
# Columns are the camera's right, up and backward, in the body's front, right and down.
_LOOKING_AHEAD = np.array([[0.0, 0, -1], [1, 0, 0], [0, -1, 0]])
_LOOKING_DOWN = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


class _Dialect(NamedTuple):
    name: str
    pattern: str  # of its three tags
    mounting: np.ndarray
    sigma_deg: float

    @property
    def keys(self) -> list[str]:
        return [self.pattern.format(angle) for angle in ("Yaw", "Pitch", "Roll")]


_DIALECTS = (
    _Dialect("DJI's gimbal angles", "drone-dji:Gimbal{}Degree", _LOOKING_AHEAD, 2),
    _Dialect("Parrot's camera angles", "drone-parrot:Camera{}Degree", _LOOKING_AHEAD, 2),
    _Dialect("the XMP Camera angles", "Camera:{}", _LOOKING_DOWN, 5),
)


def has_pose(tags: Tags) -> bool:
    """Whether a photograph's tags hold both a position and the camera's angles."""
    return _lon_lat(tags) is not None and _dialect(tags) is not None


def relative_altitude_m(tags: Tags) -> float | None:
    """The height above the place of take-off, or above the ground."""
    return tags.number("drone-dji:RelativeAltitude", "Camera:AboveGroundAltitude")


def tagged_pose(tags: Tags, frame: Frame) -> Stated | None:
    """None unless `has_pose`. The height is NaN if they hold none."""
    lon_lat, dialect, height_m = _lon_lat(tags), _dialect(tags), _altitude_m(tags)
    if lon_lat is None or dialect is None:
        return None
    space = Space.of_crs(WGS84, 1, frame)
    position_m = space.placed(np.array([*lon_lat, 0]), str(tags.path), "Check lidar.crs.")
    north = space.rotation_at(position_m)
    position_m[2] = np.nan if height_m is None else height_m
    yaw, pitch, roll = (math.radians(tags.number(key) or 0) for key in dialect.keys)
    about_x, about_y, about_z = map(rotation_matrix, np.diag([roll, pitch, yaw]))
    rotation = north @ _NED_TO_ENU @ about_z @ about_y @ about_x @ dialect.mounting
    sigma_deg = tags.positive("Camera:IMUYawAccuracy") or dialect.sigma_deg
    prior = OrientationPrior("tags", *_sigmas_m(tags), math.radians(sigma_deg))
    where = f"its tags and {tags.sidecar.name}" if tags.sidecar else "its tags"
    convergence_deg = math.degrees(math.atan2(north[0, 1], north[1, 1]))
    note = (
        f"{where}: the GPS position and {dialect.name}, counted from true north, which lies "
        f"{abs(convergence_deg):.2f}° {'east' if convergence_deg > 0 else 'west'} of grid north"
    )
    return Stated(position_m, rotation, prior, note)


def sidecar_text(camera: FrameCamera, frame: Frame, tags: Tags) -> str:
    """XMP with the camera's pose, as Camera tags and in the dialect of the photograph's own."""
    space = Space.of_crs(WGS84, 1, frame)
    lon, lat, height_m = space.from_local(camera.position_m[None])[0]
    texts = {
        "exif:GPSLatitude": f"{int(abs(lat))},{abs(lat) % 1 * 60:.8f}{'S' if lat < 0 else 'N'}",
        "exif:GPSLongitude": f"{int(abs(lon))},{abs(lon) % 1 * 60:.8f}{'W' if lon < 0 else 'E'}",
        "exif:GPSAltitude": f"{round(abs(height_m) * 10_000)}/10000",
        "exif:GPSAltitudeRef": "1" if height_m < 0 else "0",
        REFINED: "LiDAR",
    }
    dji = {"GpsLatitude": lat, "GpsLongitude": lon, "GpsLongtitude": lon}
    for name, value in (dji | {"AbsoluteAltitude": height_m}).items():
        if f"drone-dji:{name}" in tags.texts:
            texts[f"drone-dji:{name}"] = f"{value:+.{10 if name in dji else 4}f}"
    in_ned = (space.rotation_at(camera.position_m) @ _NED_TO_ENU).T @ camera.rotation
    for dialect in _DIALECTS:
        if dialect.keys[0] in tags.texts or dialect is _DIALECTS[-1]:
            angles = np.degrees(euler_angles(in_ned @ dialect.mounting.T, "ZYX"))
            texts |= {key: f"{angle:+.6f}" for key, angle in zip(dialect.keys, angles, strict=True)}
    return xmp_packet(texts)


def _dialect(tags: Tags) -> _Dialect | None:
    for dialect in _DIALECTS:
        angles = [tags.number(key) for key in dialect.keys]
        # Without a gimbal's reading DJI writes three zeros, which would look at the horizon.
        if None not in angles[:2] and (any(angles) or dialect.mounting is _LOOKING_DOWN):
            return dialect
    return None


def _lon_lat(tags: Tags) -> tuple[float, float] | None:
    dji = (
        tags.number("drone-dji:GpsLongitude", "drone-dji:GpsLongtitude"),  # as DJI long spelt it
        tags.number("drone-dji:GpsLatitude"),
    )
    xmp, exif = (
        (_degrees(tags, f"{prefix}GPSLongitude"), _degrees(tags, f"{prefix}GPSLatitude"))
        for prefix in ("exif:", "")
    )
    for lon, lat in (xmp, dji, exif) if tags.sidecar else (dji, exif, xmp):
        # A receiver without a fix gives zeros.
        if lon is not None and lat is not None and (lon or lat) and abs(lat) <= 90:
            return lon, lat
    return None


def _degrees(tags: Tags, name: str) -> float | None:
    """EXIF has the hemisphere in a tag of its own, and XMP at the end of the text."""
    text = tags.texts.get(name, "") + tags.texts.get(f"{name}Ref", "").strip()
    parts = tags._replace(texts={name: text.upper().rstrip("NSEW")}).numbers(name)
    if not 0 < len(parts) <= 3:
        return None
    degrees = sum(abs(part) / 60**place for place, part in enumerate(parts))
    return -degrees if text.upper().endswith(("S", "W")) or parts[0] < 0 else degrees


def _altitude_m(tags: Tags) -> float | None:
    dji, exif, xmp = "drone-dji:AbsoluteAltitude", "GPSAltitude", "exif:GPSAltitude"
    for name in (xmp, dji, exif) if tags.sidecar else (dji, exif, xmp):
        if (height_m := tags.number(name)) is not None:
            is_below = tags.texts.get(f"{name}Ref", "").strip() in ("1", "0x01")
            return -abs(height_m) if is_below else height_m
    return None


def _sigmas_m(tags: Tags) -> tuple[float, float]:
    across_m = tags.positive("Camera:GPSXYAccuracy")
    height_m = tags.positive("Camera:GPSZAccuracy")
    if (flag := tags.number("drone-dji:RtkFlag") or 0) >= _RTK_FLOAT:
        least_m = _LEVER_M if flag == _RTK_FIXED else 0.5
        stated_m = [tags.positive(f"drone-dji:RtkStd{axis}") or 0 for axis in ("Lon", "Lat", "Hgt")]
        across_m, height_m = max(*stated_m[:2], least_m), max(stated_m[2], least_m)
    return max(across_m or _GNSS_M[0], _LEVER_M), max(height_m or _GNSS_M[1], _LEVER_M)
