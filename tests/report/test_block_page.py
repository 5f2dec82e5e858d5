"""One whole run of a small block with every product, and its page."""

import json
import shutil

import laspy
import numpy as np
import pytest
import rasterio

import aerolign
from aerolign.cli.outputs import outputs_text
from aerolign.io.atomic import read_json
from aerolign.io.rasters import open_raster
from aerolign.io.results.folders import folder_name, image_folder
from aerolign.quality.block import judge_block
from aerolign.report.block import MOST_CHIPS, ImageRow, chosen_for_chips
from aerolign.runner.protection import OUTPUTS_FILE, RUN_FILES, product_patterns
from aerolign.stages.calling import call, find
from aerolign.stages.prepare.town import write_flight
from aerolign.synthetic.flight import FlightPlan

ODD = "<img src=x onerror=alert(1)> & {it}"


@pytest.fixture(scope="module")
def block(once, cli):
    """Two photographs, and a file that is none."""

    def make(folder):
        write_flight(FlightPlan(2, (480, 360), 0.25), folder, density_per_m2=4)
        (folder / f"images/{ODD}.tif").write_bytes(b"II*\0")
        shutil.copy(folder / "orientations.csv", folder / "starts.csv")
        inputs = "--lidar", folder / "lidar", "--image", folder / "images"
        inputs += "--set", f"image.orientations={folder / 'starts.csv'}"
        said = cli("run", *inputs, "--checks", folder / "checks.csv", "-o", folder / "out").stdout
        (folder / "said.txt").write_text(said)

    return once("small-block", make)


def test_a_block_gets_its_products_by_default(block):
    out, said = block / "out", (block / "said.txt").read_text()
    assert "report.html, colorized, true_ortho.tif, orientations" in said and "left out" not in said
    assert set(laspy.read(out / "colorized/cloud.laz")["view"]) == {0, 1, 2}
    with rasterio.open(out / "true_ortho.tif") as ortho:
        assert ortho.res == (0.25, 0.25) and (ortho.read_masks(1) > 0).mean() > 0.9
    true, given, refined = (
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 4))
        for path in (block / "true.csv", block / "starts.csv", out / "orientations/opk.csv")
    )
    assert np.abs(refined - true).mean() < np.abs(given - true).mean() / 2


def test_the_protection_knows_every_file_of_a_block(block):
    out, inputs = block / "out", (list(block.glob(f"{name}/*")) for name in ("lidar", "images"))
    patterns = RUN_FILES + product_patterns(*inputs) + ["logs/*.log", ".*"]
    known = {path for pattern in patterns for path in out.glob(pattern)}
    files = {path for path in out.glob("[!.]*/**/*") if path.is_file()} | set(out.glob("*.*"))
    assert files - known == {out / "orientations/as_given/starts.csv"}  # named after a setting
    assert OUTPUTS_FILE.read_text() == outputs_text(), "run `make format`"


def test_each_image_gets_what_a_lone_one_gets_but_for_the_heavy_rasters(block):
    out, xyz = block / "out", laspy.read(block / "lidar/cloud.laz").xyz[::500]
    assert not (out / "images" / folder_name(ODD) / "registration.json").exists()
    for stem in ("photo_001", "photo_002"):
        own = out / "images" / stem
        assert {path.name for path in own.glob("*.tif")} == {"reliability.tif"}
        assert len((own / "ties/ties.csv").read_text().splitlines()) > 5
        with rasterio.open(own / "reliability.tif") as reliability:
            grades = reliability.read(1)
            assert np.mean(grades[np.isfinite(grades)] > 0) > 0.9
        assert read_json(own / "evaluation.json")["check_points"]["fine"]["mean_m"] < 0.2
        alone, among = aerolign.load_registration(own), aerolign.load_registration(out, stem)
        assert alone.project(xyz) == pytest.approx(among.project(xyz), abs=1e-6, nan_ok=True)
        assert alone.estimated_error_m == among.estimated_error_m


def test_heavy_rasters_come_when_named_and_checks_may_have_kinds(block, cli, tmp_path):
    out = shutil.copytree(block / "out", tmp_path / "out")
    header, *rows = (block / "checks.csv").read_text().splitlines()
    rows = [row for row in rows if row.startswith("photo_002")]
    lines = [
        f"{header},feature,kind",
        *(f"{row},wall,line" for row in rows[:2]),
        f"{rows[-1]},a,ground",
    ]
    (tmp_path / "checks.csv").write_text("\n".join(lines))
    given = "--checks", tmp_path / "checks.csv", "--set", "products=[lidar_images, corrected]"
    cli("run", "--config", out / ".snakemake/config.json", *given, "-o", out)
    own = out / "images/photo_002"
    found = read_json(own / "evaluation.json")
    assert found["lines_hausdorff"]["fine"]["n"] == found["check_points"]["fine"]["n"] == 1
    assert found["lines_hausdorff"]["fine"]["mean_m"] < 0.3 and not (own / "ties").exists()
    ground = np.array([row.split(",")[1:6] for row in rows[-8:]], float)
    with open_raster(own / "z_image.tif") as z_image:
        heights = z_image.read(1)[ground[:, 4].astype(int), ground[:, 3].astype(int)]
    assert np.median(np.abs(heights - ground[:, 2])) < 0.1
    with rasterio.open(own / "corrected.tif") as corrected:
        assert all(pixel.any() for pixel in corrected.sample(ground[:, :2]))


def test_apply_takes_one_image_of_a_block(block, cli, tmp_path):
    lidar, image = ("--lidar", block / "lidar"), ("--image", block / "images/photo_002.tif")
    said = cli("apply", block / "out", *lidar, "-o", tmp_path / "a", status=2)
    assert "images/NAME" in said.stderr and not (tmp_path / "a").exists()
    cli("apply", block / "out/images/photo_002", *lidar, "-o", tmp_path / "a")
    cli("apply", block / "out", *image, "--set", "products=[colorized]", "-o", tmp_path / "b")
    whole, alone, by_stem = (
        laspy.read(folder / "colorized/cloud.laz")
        for folder in (block / "out", tmp_path / "a", tmp_path / "b")
    )
    own = (whole["view"] == 2) & (alone.visibility == 0)
    assert own.sum() > 5000 and np.mean(alone.red[own] == whole.red[own]) > 0.99
    assert np.array_equal(alone.red, by_stem.red)


def test_the_page_lists_every_image_and_keeps_names_as_text(block, browser):
    browser.open(block / "out/report.html")
    assert browser.complaints() == []
    assert browser.texts("#images .stem") == [ODD, "photo_001", "photo_002"]
    assert browser.texts("#images .stem + td") == ["unusable", "registered", "registered"]
    assert ODD in browser.texts("#images .reason .text")[0]
    checks = read_json(block / "out/evaluation.json")["images"]
    assert browser.texts("#images td:nth-child(13)")[1:] == [
        f"{each['fine_m']:.2f}" for each in checks.values()
    ]
    stated = read_json(block / "out/evaluation.json")["accuracy"]["all"]
    assert f"<td>{stated['rmse_h_m']:.2f}</td>" in (block / "out/report.html").read_text()
    assert 'id="statement"' in (block / "out/report.html").read_text()
    assert browser.value("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3


def test_a_refused_block_is_shown_as_given(block, browser, tmp_path):
    out = block / "out"
    failure = {"registered": False, "status": "not registered", "reason": "Nothing fits."}
    images = read_json(out / "verdict.json")["images"]
    images |= {stem: images[stem] | failure for stem in ("photo_001", "photo_002")}
    values = {"cloud": out / "prepare/cloud.json", "verdict": judge_block(images), "folder": out}
    values |= {name: out / f"block/{name}.json" for name in ("layout", "candidate")}
    values |= {name: list(out.glob(f"coarse/tiles/*.{name}.npy")) for name in ("edges", "slopes")}
    values |= {"images": [out / image_folder(stem) / "prepare/image.json" for stem in images]}
    values |= {"evaluation": tmp_path / "evaluation.json", "page": tmp_path / "report.html"}
    values |= {"used": json.dumps([None, None, {}]), "unseen": "black", "has_checks": False}
    values |= {"adjusted": out / "block/adjusted.json", "evaluations": [{"features": []}] * 2}
    for stage in ("block.results.evaluate_block", "report.block_report.write_block_report"):
        call(find(stage), values)
    browser.open(tmp_path / "report.html")
    assert browser.texts("h1") == ["Not registered"] and browser.complaints() == []
    assert browser.texts("#images .reason .text")[1:] == ["Nothing fits."] * 2
    assert len(browser.texts(".chips figure")) == 2 and not browser.texts(".figures")


def test_of_many_images_the_failed_and_the_worst_get_the_few_chips():
    rows = [
        ImageRow(n, str(n), {"registered": n != 7, "estimated_error_m": n % 100}, None, np.ones(2))
        for n in range(1, 301)
    ]
    numbers = [row.number for row in chosen_for_chips(rows)]
    assert numbers[:4] == [7, 99, 199, 299] and len(set(numbers)) == MOST_CHIPS
    assert max(numbers[4:]) > 250
