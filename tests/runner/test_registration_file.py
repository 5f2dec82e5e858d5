"""Format version 1, written out here as released. Never change it: add the next version."""

import json
import os

import numpy as np
import pyproj
import pytest
import rasterio

import aerolign

WKT = pyproj.CRS(2992).to_wkt()  # international feet
SENSOR = {"centre_m": [0, 0, 0], "scale_m": 1, "denominator": [1, 0, 0, 0]}
VERSION_1 = {
    "format_version": 1,
    "verdict": {"registered": True, "estimated_error_m": 0.4},
    "image": {"width": 300, "height": 200, "pixel_m": 0.5},
    "frame": {
        "cloud_crs": WKT,
        "map_crs": WKT,
        "map_unit_m": 0.3048,
        "z_unit_m": 0.3048,
        "origin": [1000, 2000],
        "swap_xy": False,
    },
    "before": SENSOR | {"numerator": [[100, 100], [2, 0], [0, -2], [0, 0]]},
    "coarse": SENSOR | {"numerator": [[110, 100], [2, 0], [0, -2], [0, 0]]},
    "fine": {"kind": "shift_lean", "field": "model/field.tif", "terrain": "model/terrain.tif"},
}
POINT = [1100, 2000, 100]  # 30.48 m east of the origin, and 10.48 m above the terrain


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "registration.json").write_text(json.dumps(VERSION_1))
    place = WKT, rasterio.Affine(100, 0, 1000, 0, -100, 2100), "float32"
    for name, values in {"field": [1, 0, 0, 0.5], "terrain": [20]}.items():
        with rasterio.open(
            tmp_path / f"model/{name}.tif", "w", "GTiff", 2, 2, len(values), *place
        ) as file:
            file.write(np.tile(np.reshape(values, (-1, 1, 1)), (2, 2)))
    return tmp_path


def test_version_1_projects_as_documented(folder):
    registration = aerolign.load_registration(folder)
    assert registration.project(POINT, "before") == pytest.approx([160.96, 100])
    assert registration.project(POINT, "coarse") == pytest.approx([170.96, 100])
    assert registration.project(POINT) == pytest.approx([172.96, 89.52])
    assert (registration.estimated_error_m, registration.image_size) == (0.4, (300, 200))


def test_version_1_with_poses(folder):
    pose = [2000, 2000, 0, 150, 100, 0, 0, 1030.48, np.pi, 0, 0]
    fine = {"kind": "poses", "centres_m": [[0, 0]], "poses": [pose]}
    (folder / "registration.json").write_text(json.dumps(VERSION_1 | {"fine": fine}))
    assert aerolign.load_registration(folder).project(POINT) == pytest.approx([210.96, 100])


def test_far_points_get_numbers_and_missing_ones_do_not(folder):
    registration = aerolign.load_registration(folder / "registration.json")
    pixels = registration.project([[[1e6, -1e6, 0], [np.nan, 0, 0]]])
    assert np.isfinite(pixels).tolist() == [[[True, True], [False, False]]]
    assert registration.project(np.zeros((0, 3))).shape == (0, 2)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "model/field.tif").unlink(), "model folder"),
        (lambda f: (f / "registration.json").write_text("{"), "no whole registration"),
        (lambda f: (f / "registration.json").write_text('{"format_version": 3}'), "Upgrade"),
        (lambda f: (f / "registration.json").unlink(), "no such file"),
    ],
)
def test_a_damaged_or_newer_registration_is_named(folder, damage, message):
    damage(folder)
    with pytest.raises(aerolign.InputError, match=message):
        aerolign.load_registration(folder)


def test_the_command_reads_a_spreadsheets_table_and_keeps_its_text_harmless(folder, cli):
    table = folder / "points.csv"
    table.write_text("Survey 7\r\nName;X;Y;Z;col\r\n=1+é;1100,0;2000;100;9\r\n\r\n", "utf-16")
    lines = cli(
        "project",
        folder,
        table,
        "--stage",
        "coarse",
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    ).stdout.splitlines()
    assert lines == ["Name,X,Y,Z,col,row", '\'=1+é,"1100,0",2000,100,170.96,100.0']


def test_the_public_names():
    names = ["AerolignError", "InputError", "RefusalError", "Registration", "load_registration"]
    names += ["register"]
    assert all(callable(getattr(aerolign, name)) for name in names)
    assert sorted(aerolign.__all__) == names
