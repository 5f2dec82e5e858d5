"""A town of several tiles and smoothing blocks, and the three real scenes."""

import json

import numpy as np
import pytest

import aerolign
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town
from aerolign.synthetic.town import Town

QUICK = "--set", "products=[]", "--set", "patches_per_job=100"
STRIP = TownSettings(seed=4, size_m=(1650, 200), pixel_m=0.5, density_per_m2=2, tile_m=600)


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def strip(once, cli):
    def make(folder):
        write_town(STRIP, folder)
        inputs = "--lidar", folder / "lidar", "--image", folder / "image.tif"
        cli("run", *inputs, "--checks", folder / "checks.csv", "-o", folder / "results", *QUICK)

    return once("strip", make) / "results"


def test_every_tile_and_block_is_registered(strip):
    layout, features = read(strip, "prepare/layout"), read(strip, "evaluation")["features"]
    assert len(layout["tiles"]) >= 3 and len(layout["windows"]) >= 2
    east_m = np.array([np.mean(feature["xyz_m"], 0)[0] for feature in features])
    errors_m = np.array([np.hypot(*feature["offset_m"]["fine"]) for feature in features])
    for west, _, east, _ in layout["tiles"] + layout["windows"]:
        assert errors_m[(east_m > west) & (east_m < east)].mean() < 0.25  # half a pixel


def test_the_mapping_has_no_step_where_tiles_and_blocks_meet(strip):
    town = Town(STRIP)
    xy = np.linspace(*town.box_map.grown(-20).corners[::2], 3000)
    for height_m in (0, 10):
        xyz = np.column_stack([xy, town.terrain_at(xy) + height_m])
        errors_px = aerolign.load_registration(strip).project(xyz) - town.project(xyz)
        assert np.abs(np.diff(errors_px, axis=0)).max() < 0.1  # over half a metre


@pytest.mark.parametrize(
    ("name", "released_m"), [("autzen", 0.478), ("versailles", 0.553), ("madrid", 0.713)]
)
def test_a_real_scene_is_as_accurate_as_when_released(cli, shared, tmp_path, name, released_m):
    scene = shared / "scenes" / name
    inputs = "--lidar", scene / "cloud.laz", "--image", scene / read(scene, "scene")["image"]
    cli("run", *inputs, "--checks", scene / "checks.csv", "-o", tmp_path, *QUICK)
    error_m = read(tmp_path, "evaluation")["check_points"]["fine"]["mean_m"]
    assert error_m < released_m + 0.005
    assert read(tmp_path, "verdict")["estimated_error_m"] > error_m / 2
