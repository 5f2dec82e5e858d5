"""A generated block shows what its truth says, and its table is off by what was planted."""

import csv

import numpy as np
import pytest

from aerolign.core.grid import bilinear, even_places
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.images.pixels import open_image
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings
from aerolign.stages.prepare.town import write_flight
from aerolign.synthetic.fields import ORIGIN, Terrain
from aerolign.synthetic.flight import FlightPlan

PLAN = FlightPlan(4, (200, 150), 0.6, tilt_deg=25, position_error_m=0.5, datum_error_m=20)


@pytest.fixture(scope="module")
def block(once):
    folder = once("flight", lambda folder: write_flight(PLAN, folder, density_per_m2=0.5))
    cloud = read_cloud_metadata([folder / "lidar/cloud.laz"], LidarSettings(), TableSettings())

    def images(table):
        settings, paths = ImageSettings(orientations=str(folder / table)), folder.glob("images/*")
        return {path.stem: read_image_metadata([path], settings, cloud) for path in sorted(paths)}

    return folder, cloud, images("true.csv"), images("orientations.csv")


def test_the_checks_and_the_planted_errors(block):
    folder, cloud, true, stated = block
    rows = list(csv.reader((folder / "checks.csv").read_text().splitlines()))[1:]
    assert len(true) == 4
    for stem, image in true.items():
        checks = np.array([row[1:] for row in rows if row[0] == stem], float)
        pixels = image.sensor.to_pixels(cloud.frame.to_local(checks[:, :3]))
        assert len(checks) > 10
        np.testing.assert_allclose(pixels, checks[:, 3:5], atol=0.01)
        assert image.sensor.tilt_deg == pytest.approx(25, abs=4)
        error_m = stated[stem].sensor.position_m - image.sensor.position_m
        assert 0.05 < np.abs(error_m - [0, 0, 20]).max() < 2


def test_two_photographs_show_the_same_ground_at_their_true_pixels(block):
    _, cloud, true, _ = block
    first, second = true["photo_001"], true["photo_002"]
    xy_m = even_places(cloud.box, 150)
    xyz_m = np.column_stack([xy_m, Terrain(1)(cloud.frame.to_map(xy_m) - ORIGIN[:2])])

    def greys(image, shift_px=0):
        pixels = image.sensor.to_pixels(xyz_m) + shift_px
        with open_image(image) as reader:
            grey = reader.read_rgba(0, 0, *image.size)[..., 1].astype(float)
        shown = image.sensor.image_box.holds(*pixels.T)
        return np.where(shown, bilinear(grey, *np.nan_to_num(pixels).T[::-1] - 0.5), np.nan)

    shifts_px = [(0, 0), (0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5)]
    differences = [np.abs(greys(first) - greys(second, shift)) for shift in shifts_px]
    assert np.nanmedian(differences, 1).argmin() == 0
    shared = np.isfinite(differences[0]).sum() / np.isfinite(greys(first)).sum()
    assert 0.5 < shared < 0.8
