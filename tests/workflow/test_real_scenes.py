"""Real small scenes and raw images, with the default settings."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image

import aerolign

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
NO_PRODUCTS = "--set", "products=[]"


def errors_px(results, rows, stage, image=None):
    table = np.array([[row[key] for key in ("x", "y", "z", "col", "row")] for row in rows], float)
    found = aerolign.load_registration(results, image).project(table[:, :3], stage)
    return np.hypot(*(found - table[:, 3:]).T)


def test_tuniu_is_registered_despite_a_shot_from_the_launch_pad(cli, shared, tmp_path):
    scene, out = shared / "scenes/tuniu", tmp_path / "out"
    images = shutil.copytree(scene / "images", tmp_path / "images")
    with rasterio.open(images / "100_0005_0142.tif") as source:
        (xmp,) = source.tags(ns="xml:XMP").values()
        blurred = source.read(window=((400, 430), (600, 645)), out_shape=(3, *source.shape))
    low = {"AbsoluteAltitude": "86.9", "RelativeAltitude": "0.3", "GimbalPitchDegree": "-90"}
    for key, value in low.items():
        xmp = xmp.replace(f'{key}="', f'{key}="{value}" drone-dji:Old{key}="')
    Image.fromarray(np.dstack(blurred)).save(images / "pad.tif", tiffinfo={700: xmp.encode()})
    cli("run", "--lidar", scene / "dsm.tif", "--image", images, "-o", out, *NO_PRODUCTS)
    verdicts = json.loads((out / "verdict.json").read_text())["images"]
    assert verdicts.pop("pad")["status"] == "not registered"
    assert [each["status"] for each in verdicts.values()] == ["registered"] * 4
    checks = list(csv.DictReader((scene / "checks.csv").read_text().splitlines()))
    for stem in verdicts:
        rows = [row for row in checks if row["image"] == stem]
        pixel_m = np.array([row["pixel_m"] for row in rows], float)
        before_m, fine_m = (
            errors_px(out, rows, stage, stem) * pixel_m for stage in ("before", "fine")
        )
        assert before_m.mean() > 1 and fine_m.mean() < 0.3


def test_toulouse_is_brought_back_from_30_pixels_away(cli, shared, tmp_path):
    scene, image = shared / "scenes/toulouse", tmp_path / "image.tif"
    with rasterio.open(scene / "image.tif") as source:
        rpcs, values = source.rpcs, source.read()
    rpcs.samp_off, rpcs.line_off = rpcs.samp_off + 24, rpcs.line_off - 18
    with rasterio.open(
        image, "w", "GTiff", *values.shape[::-1], dtype=values.dtype, rpcs=rpcs
    ) as moved:
        moved.write(values)
    cli(
        "run",
        "--lidar",
        scene / "cloud.laz",
        "--image",
        image,
        "-o",
        tmp_path / "out",
        *NO_PRODUCTS,
    )
    rows = list(csv.DictReader((scene / "checks.csv").read_text().splitlines()))
    assert errors_px(tmp_path / "out", rows, "before").mean() == pytest.approx(30, abs=0.5)
    assert errors_px(tmp_path / "out", rows, "fine").mean() * 0.5 < 0.24


def scored(shared, work, scene, *cases):
    """The last line of the scenes' own scorer."""
    command = [sys.executable, shared / "score.py", shared / "scenes" / scene, *cases]
    command += ["--work", work, "--set=products=[]", "--set=patches_per_job=100"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    lines = subprocess.check_output(command, env=os.environ | {"PATH": path}).splitlines()
    return json.loads(lines[-1])


@pytest.mark.parametrize(
    ("scene", "case", "most_m", "most_claimed_m"),
    [
        ("vermont", "published", 1.2, 2),
        ("maras", "published", 0.6, 1),
        pytest.param("blois", "published", 0.22, 0.35, marks=pytest.mark.thorough),
        pytest.param("cuenca", "shifted", 0.07, 0.25, marks=pytest.mark.thorough),
        pytest.param("cuenca", "torn", 1.5, 2, marks=pytest.mark.thorough),
    ],
)
def test_a_small_scene_is_registered_with_an_honest_error(
    shared, tmp_path, scene, case, most_m, most_claimed_m
):
    line = scored(shared, tmp_path, scene, case)
    assert line["fine"] < most_m and not line["misled"]
    assert line["fine"] / 2 < line["estimate"] < most_claimed_m


@pytest.mark.thorough
def test_tuniu_keeps_the_orientations_of_its_own_adjustment(cli, shared, tmp_path):
    scene = shared / "scenes/tuniu"
    inputs = "--lidar", scene / "dsm.tif", "--image", scene / "images", "-o", tmp_path
    cli("run", *inputs, "--set", f"image.orientations={scene}/reconstruction.json", *NO_PRODUCTS)
    verdict = json.loads((tmp_path / "verdict.json").read_text())
    assert "orientations are kept" in verdict["summary"][0]
    checks = list(csv.DictReader((scene / "checks.csv").read_text().splitlines()))
    for stem in verdict["images"]:
        rows = [row for row in checks if row["image"] == stem]
        assert errors_px(tmp_path, rows, "fine", stem).mean() < 0.1
