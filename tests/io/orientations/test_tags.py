"""EXIF and XMP as each maker writes them: read, refined and read again."""

import re

import numpy as np
import pytest

from aerolign.errors import InputError
from aerolign.io.atomic import write_json
from aerolign.io.images.georeferencing.kinds import is_raw
from aerolign.io.orientations.refined import write_orientations
from aerolign.io.results.records import read_record
from aerolign.models.image import ImageMetadata
from aerolign.settings.inputs import ImageSettings, TableSettings

from .planted import (
    DJI,
    FOCAL_PLANE,
    FULL_SIZE,
    LENS,
    TERMS,
    X,
    Y,
    Z,
    assert_same,
    bearing_and_tilt,
    photograph,
    refined,
)

DIALECTS = {
    "DJI": {"drone-dji": DJI},
    "Parrot": {"drone-parrot": {"CameraYawDegree": 90, "CameraPitchDegree": -60}},
    "senseFly": {"Camera": {"Yaw": 90, "Pitch": "60/2", "Roll": 0}},
}


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
@pytest.mark.parametrize("maker", DIALECTS)
def test_tags_count_from_true_north_and_come_back_in_a_sidecar(
    tmp_path, start, lidar, maker, suffix
):
    path = photograph(tmp_path / f"a{suffix}", DIALECTS[maker], FULL_SIZE | FOCAL_PLANE)
    image, content = start(path), path.read_bytes()
    camera = image.sensor
    assert lidar.frame.to_cloud(camera.position_m[None])[0] == pytest.approx([X, Y, Z], abs=0.01)
    assert bearing_and_tilt(-camera.rotation[:, 2]) == pytest.approx((90, 30), abs=1e-3)
    assert bearing_and_tilt(camera.rotation[:, 0]) == pytest.approx((180, 90), abs=1e-3)
    assert camera.lens.focal_px[0] == pytest.approx(150)
    assert "2.12° west of grid north" in image.assumptions[0]
    assert image.prior.source == "tags" and is_raw(path, ImageSettings())

    moved = refined(tmp_path / "out", path, lidar, image)
    assert path.read_bytes() == content
    assert_same(start(path, orientations=str(tmp_path / "out/opk.csv")).sensor, moved)
    (tmp_path / "out/as_given/a.xmp").rename(tmp_path / "a.xmp")
    assert_same(start(path).sensor, moved)


def test_roll_lowers_the_right_side(tmp_path, start):
    """Of a gimbal's image, and of an aircraft, whose camera then looks to the left."""
    gimbal = photograph(tmp_path / "a.jpg", {"drone-dji": DJI | {"GimbalRollDegree": 10}})
    assert start(gimbal).sensor.rotation[2, 0] == pytest.approx(-np.sin(np.radians(10)) / 2)
    tags = {"Camera": {"Yaw": 0, "Pitch": 0, "Roll": 10}}
    axis = -start(photograph(tmp_path / "b.jpg", tags), lens=LENS).sensor.rotation[:, 2]
    assert bearing_and_tilt(axis) == pytest.approx((270, 10), abs=1e-3)


def test_a_sidecar_holds_a_view_straight_down(tmp_path, start, lidar):
    path = photograph(tmp_path / "a.jpg", {"drone-dji": DJI | {"GimbalPitchDegree": -90}})
    camera, given = start(path).sensor, ImageSettings(files=[path])
    write_orientations(tmp_path, {"a": camera}, lidar.frame, given, TableSettings(), [path])
    (tmp_path / "as_given/a.xmp").rename(tmp_path / "a.xmp")
    assert_same(start(path).sensor, camera)


NADIR = {"Yaw": 0, "Pitch": 0, "Roll": 0}
PIX4D = {"PerspectiveFocalLength": 6.2, "PrincipalPoint": "4.2,2.8"}
PIX4D["PerspectiveDistortion"] = "-0.1,0.02,0.003,0.001,0.002"
NONE, REDUCED = (0,) * 5, {0xA002: 200, 0xA003: 150}
LENSES = {
    "DewarpData": ({"drone-dji": DJI}, FULL_SIZE, (150, 151, 98, 76, *TERMS)),
    "size rewritten": ({"drone-dji": DJI}, REDUCED, (150, 151, 98, 76, *TERMS)),
    "dewarped": ({"drone-dji": DJI | {"DewarpFlag": 1}}, {}, (155, 155, 100, 75, *NONE)),
    "Pix4D": ({"Camera": NADIR | PIX4D}, FULL_SIZE | FOCAL_PLANE, (155, 155, 105, 70, *TERMS)),
    "35 mm": ({"Camera": NADIR}, FULL_SIZE | {0xA405: 26}, (150.23, 150.23, 100, 75, *NONE)),
    "stale focal plane": (
        {"Camera": NADIR},
        REDUCED | FOCAL_PLANE | {0xA405: 26},
        (150.23, 150.23, 100, 75, *NONE),
    ),
}


@pytest.mark.parametrize("name", LENSES)
def test_lenses_at_a_twentieth_of_their_size(tmp_path, start, name):
    xmp, exif, expected = LENSES[name]
    lens = start(photograph(tmp_path / "a.jpg", xmp, exif)).sensor.lens
    assert (*lens.focal_px, *lens.principal_px) == pytest.approx(expected[:4], abs=0.01)
    assert lens.distortion == expected[4:]


@pytest.mark.parametrize(
    ("absolute", "relative", "height_m", "note"),
    [
        (140, 100, 140, None),
        (185, 100, 135, "put the take-off at 85 m.*relative altitude"),
        (-15, 40, 75, "under or near the ground.*relative altitude"),
        (10, "", 85, "under or near the ground.*starts at 50 m"),
    ],
)
def test_another_datum_is_not_refused(tmp_path, start, absolute, relative, height_m, note):
    tags = DJI | {"AbsoluteAltitude": absolute, "RelativeAltitude": relative, "RtkFlag": 50}
    image = start(photograph(tmp_path / "a.jpg", {"drone-dji": tags | {"RtkStdLon": 0.08}}))
    write_json(tmp_path / "image.json", image)
    prior = read_record(tmp_path / "image.json", ImageMetadata).prior
    assert image.sensor.position_m[2] == pytest.approx(height_m, abs=0.5)
    assert (prior.stated_height_m, prior.relative_altitude_m) == (absolute, relative or None)
    assert (prior.sigma_position_m, prior.sigma_height_m > 1) == (0.08, bool(note))
    assert bool(note) == any(re.search(note or "starts at", text) for text in image.assumptions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "has no georeferencing.*image.orientations.*camera's angles"),
        ({"xmp": {"Camera": NADIR}, "gps": False}, "has no georeferencing"),
        ({"xmp": {"Camera": NADIR | {"Model": "<"}}}, "(cannot be read|has no georef)"),  # by GDAL
        ({"xmp": {"Camera": NADIR}}, "no focal length.*image.lens"),
        ({"xmp": {"Camera": NADIR | {"ModelType": "fisheye"}}}, "fisheye"),
        ({"xmp": {"drone-dji": DJI}, "size": (200, 120)}, "cropped or turned"),
        ({"xmp": {"drone-dji": DJI | {"GimbalPitchDegree": -5}}}, "85° off nadir"),
        ({"xmp": {"drone-dji": DJI | {"GpsLatitude": 46}}}, "does not overlap"),
    ],
)
def test_tags_that_do_not_serve(tmp_path, start, options, message):
    with pytest.raises(InputError, match=f"a.jpg: .*{message}"):
        start(photograph(tmp_path / "a.jpg", **options))
