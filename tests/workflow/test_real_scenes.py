"""Real raw images, with the default settings. The limits are a tenth above docs/accuracy.md."""

import csv
import json
import shutil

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
        assert before_m.mean() > 1 and fine_m.mean() < 0.38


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
    assert errors_px(tmp_path / "out", rows, "fine").mean() * 0.5 < 0.5
