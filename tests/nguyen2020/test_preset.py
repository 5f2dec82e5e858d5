"""`method=paper` and its measures through the command, beside the tables' whole run."""

import json

import numpy as np
import pyogrio.raw
import pytest
import rasterio


def run(cli, lidar, image, folder, *settings, checks=None, status=0):
    settings = "products=[]", "patches_per_job=100", *settings
    options = [*(f"--set={each}" for each in settings), *(["--checks", checks] if checks else [])]
    cli("run", "--lidar", lidar, "--image", image, "-o", folder, *options, status=status)
    return [json.loads((folder / f"{name}.json").read_text()) for name in ("verdict", "evaluation")]


def test_a_mirrored_image_is_refused(cli, town, refused, tmp_path):
    verdict, _ = run(cli, town / "lidar", refused / "image.tif", tmp_path, "method=paper", status=3)
    assert "set coarse.search=true" in verdict["summary"][0]
    assert not (tmp_path / "registration.json").exists()


def test_ncmi_follows_the_search_and_leaves_excluded_ground_out(cli, town, tmp_path):
    with rasterio.open(town / "image.tif") as image:
        west, south, east, north = image.bounds
        place = image.crs, rasterio.Affine((east - west) / 3, 0, west, 0, south - north, north)
    with rasterio.open(tmp_path / "mask.tif", "w", "GTiff", 3, 1, 1, *place, "uint8") as mask:
        mask.write(np.array([[[1, 0, 0]]], np.uint8))
    inputs = town / "lidar", town / "image.tif", tmp_path / "out"
    settings = "fine.measure=ncmi", "fine.patch_px=[100, 100]", f"exclude={tmp_path / 'mask.tif'}"
    verdict, evaluation = run(cli, *inputs, *settings, checks=town / "checks.csv")
    assert verdict["coarse"]["source"] == "search"
    assert evaluation["check_points"]["fine"]["mean_m"] < 0.5
    patches = tmp_path / "out/patches.gpkg"
    [evaluations] = pyogrio.raw.read(patches, columns=["evaluations"])[3]
    is_excluded = pyogrio.read_bounds(patches)[1][2] < west + (east - west) / 3
    assert is_excluded.any() and np.isnan(evaluations[is_excluded]).all()
    assert np.isfinite(evaluations).sum() >= 6


@pytest.mark.thorough
def test_madrid_is_registered_from_its_buildings(cli, shared, tmp_path):
    scene = shared / "scenes/madrid"
    inputs = scene / "cloud.laz", scene / "image.tif", tmp_path
    verdict, evaluation = run(cli, *inputs, "method=paper", checks=scene / "checks.csv")
    assert verdict["coarse"]["source"] == "buildings"
    assert evaluation["check_points"]["fine"]["mean_m"] < 1.25
    for kind in ("check_points", "lines_hausdorff"):
        assert evaluation[kind]["fine"]["mean_m"] < 0.8 * evaluation[kind]["coarse"]["mean_m"]
