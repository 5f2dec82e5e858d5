"""Whole runs on blocks of raw images."""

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

import aerolign
from aerolign.cli.view import app_of
from aerolign.io.results.logs import read_logs
from aerolign.io.results.solution import read_solution
from aerolign.io.vectors.checks import read_block_checks
from aerolign.settings.inputs import TableSettings
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_flight, write_town
from aerolign.synthetic.flight import FlightPlan

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLAN = FlightPlan(photographs=5, size_px=(560, 420), pixel_m=0.25, tilt_deg=25, datum_error_m=32)
NO_PRODUCTS = "--set", "products=[]"
ROOT = Path(__file__).parents[2]


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def inputs_of(flight, *images):
    table = f"image.orientations={flight / 'orientations.csv'}"
    return "--lidar", flight / "lidar", "--image", *images, "--set", table, *NO_PRODUCTS


@pytest.fixture(scope="module")
def flight(once):
    """The last photograph shows only cloud."""

    def make(folder):
        write_flight(PLAN, folder, density_per_m2=8)
        with rasterio.open(folder / "images/photo_005.tif", "r+") as image:
            image.write(np.full((image.count, *image.shape), 230, np.uint8))

    return once("block_flight", make)


@pytest.fixture(scope="module")
def block(once, cli, flight):
    def make(folder):
        shutil.copytree(flight / "images", folder / "images")
        (folder / "images/a {cut}-copy.tif").write_bytes(b"II*\0")
        inputs = inputs_of(flight, folder / "images")
        cli("run", *inputs, "--checks", flight / "checks.csv", "-o", folder / "out")

    return once("block", make) / "out"


def test_a_block_is_registered_and_knows_how_well_despite_its_datum(block):
    verdict, checks = read(block, "verdict"), read(block, "evaluation")
    assert checks["before_m"] > 10 and checks["fine_m"] < 0.1
    assert checks["fine_m"] < verdict["estimated_error_m"] < 0.15  # it allows for a shared bias


def test_a_faulty_image_stops_no_other_and_keeps_its_start(block, cli, flight):
    images = read(block, "verdict")["images"]
    statuses = [each["status"] for each in images.values()]
    assert statuses == ["unusable", *["registered"] * 4, "not registered"]
    kept = aerolign.load_registration(block, image="photo_005")
    xyz = np.loadtxt(flight / "checks.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert not kept.is_registered and np.isnan(kept.estimated_error_m)
    assert np.array_equal(kept.project(xyz), kept.project(xyz, "before"), equal_nan=True)
    warned = cli("project", block, flight / "checks.csv", "--image", "photo_005")
    assert "not registered" in warned.stderr


def test_the_viewer_shows_each_image_of_a_block_and_saves_its_checks(block, tmp_path):
    out = shutil.copytree(block, tmp_path / "out")
    client, evaluation = app_of(out).test_client(), read(block, "evaluation")
    assert evaluation["accuracy"]["all"]["rmse_h_m"] < 0.15
    stems = client.get("/run").json["stems"]
    assert client.get(f"/images/{stems.index('photo_005')}").json["stages"] == ["before"]
    for layer in ("image", "outlines", "heights", "ties"):
        assert len(client.get(f"/images/1/{layer}/fine/-2/0/0.png").data) > 1500, layer
    errors_m = [row["errors_m"]["fine"] for row in client.get("/images/1/places").json["checks"]]
    own = evaluation["images"][stems[1]]
    assert np.mean(errors_m) == pytest.approx(own["fine_m"], rel=0.3)
    check = own["features"][0]
    mark = {"name": "a", "role": "check", "kind": "ground", "image": 1, "pixels": check["pixels"]}
    marks = [mark | {"xy_m": [check["xyz_m"][0][:2]]}]
    client.post("/save", json={"role": "check", "name": "a.csv", "marks": marks})
    frame = read_solution(out, stem=stems[1]).frame
    [(stem, [saved])] = read_block_checks(out / "a.csv", frame, stems, TableSettings()).items()
    assert stem == stems[1] and np.allclose(saved.pixels, check["pixels"], atol=0.01)


def test_an_image_is_chosen_by_its_stem(block, cli, flight):
    given = list(csv.DictReader((flight / "checks.csv").read_text().splitlines()))
    lines = cli("project", block, flight / "checks.csv", "--image", "photo_002").stdout
    moves_px = [
        float(found["col"]) - float(row["col"])
        for row, found in zip(given, csv.DictReader(lines.splitlines()), strict=True)
        if row["image"] == "photo_002"
    ]
    assert len(moves_px) > 10 and np.abs(moves_px).mean() < 0.4
    for stem, cause in [(None, "holds 5 images"), ("x", "photo_001"), ("a {cut}-copy", "cut")]:
        with pytest.raises(aerolign.InputError, match=cause):
            aerolign.load_registration(block, image=stem)


def test_one_oblique_photograph_finds_its_own_height(cli, flight, tmp_path):
    cli(
        "run",
        *inputs_of(flight, flight / "images/photo_002.tif"),
        "-o",
        tmp_path,
        "--set",
        "patches_per_job=100",
    )
    rows = [
        row
        for row in csv.reader((flight / "checks.csv").read_text().splitlines())
        if row[0] == "photo_002"
    ]
    table = np.array(rows)[:, 1:].astype(float)
    found = aerolign.load_registration(tmp_path).project(table[:, :3])
    assert (np.hypot(*(found - table[:, 3:5]).T) * table[:, 5]).mean() < 0.2
    assert read(tmp_path, "verdict")["correction"] == "physical"


def test_adding_a_satellite_image_reruns_no_other_images_jobs(cli, town_settings, tmp_path):
    town, out = tmp_path / "town", tmp_path / "out"
    write_town(
        town_settings.model_copy(update={"sensor": "rpc", "pixel_m": 0.5, "warp_m": 0}), town
    )
    (images := tmp_path / "images").mkdir()
    for name in ("b", "c", "a"):
        shutil.copy(town / "image.tif", images / f"{name}.tif")
        before = read_logs(out) if name == "a" else {}
        if name != "b":
            cli("run", "--lidar", town / "lidar", "--image", images, "-o", out, *NO_PRODUCTS)
    rerun = {path: job["rule"] for path, job in read_logs(out).items() if before.get(path) != job}
    by_image = {stem: {r for p, r in rerun.items() if p.parents[2].name == stem} for stem in "abc"}
    assert {"orient_block_image", "register_patches"} <= by_image["a"]
    assert by_image["b"] | by_image["c"] == {"place_image"}
    table = np.loadtxt(town / "checks.csv", delimiter=",", skiprows=1, usecols=range(2, 7))
    found = aerolign.load_registration(out, image="a").project(table[:, :3])
    assert np.hypot(*(found - table[:, 3:]).T).mean() * 0.5 < 0.2


@pytest.mark.thorough
def test_an_image_that_its_rpcs_cannot_fit_gets_fields_on_a_cluster_too(cli, tmp_path):
    settings = TownSettings(size_m=(260, 240), sensor="rpc", pixel_m=0.5, warp_wavelength_m=300)
    (images := tmp_path / "images").mkdir()
    for stem, warp_m in (("rigid", 0), ("warped", 2)):
        write_town(settings.model_copy(update={"warp_m": warp_m}), tmp_path / stem)
        shutil.copy(tmp_path / stem / "image.tif", images / f"{stem}.tif")
    words = "run", "--lidar", tmp_path / "rigid/lidar", "--image", images, "-o", tmp_path / "out"
    cli(*words, *NO_PRODUCTS)
    verdicts = read(tmp_path / "out", "verdict")["images"]
    assert [each["correction"] for each in verdicts.values()] == ["physical", "fields"]
    table = np.loadtxt(
        tmp_path / "warped/checks.csv", delimiter=",", skiprows=1, usecols=range(2, 7)
    )
    warped = aerolign.load_registration(tmp_path / "out", "warped")
    coarse_m, fine_m = (
        np.hypot(*(warped.project(table[:, :3], stage) - table[:, 3:]).T).mean() * 0.5
        for stage in ("coarse", "fine")
    )
    assert coarse_m > 1 and fine_m < 0.4

    # A submitted job gets its wildcards as text, and that of the whole block is empty.
    (tmp_path / "submit").write_text('sh "$1" >>jobs.log 2>&1 & echo $!\n')
    environment = os.environ | {"AEROLIGN_SUBMIT": f"sh {tmp_path / 'submit'}"}
    (tmp_path / "out/images/warped/reliability.tif").unlink()
    config = "--configfile", ".snakemake/config.json", "--seconds-between-status-checks", "1"
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "true_ortho.tif",
        *config,
    ]
    command += ["--profile", ROOT / "workflow/profiles/generic"]
    subprocess.run(command, cwd=tmp_path / "out", env=environment, check=True, capture_output=True)
    assert read(tmp_path / "out", "verdict")["images"] == verdicts
    assert "join_ortho" in (tmp_path / "out/jobs.log").read_text()


def test_a_block_in_which_nothing_registers_is_refused(cli, flight, tmp_path):
    for name in ("photo_001", "photo_002"):
        shutil.copy(flight / "images/photo_005.tif", tmp_path / f"{name}.tif")
    inputs = *inputs_of(flight, tmp_path), "--set", "coarse.max_offset_m=20"
    assert "None of the 2" in cli("run", *inputs, "-o", tmp_path / "out", status=3).stderr
    assert not (tmp_path / "out/registration.json").exists()


def breaking(plan):
    """The environment in which these jobs fail."""
    hooks = Path(__file__).with_name("hooks")
    return os.environ | {"PYTHONPATH": str(hooks), "BREAK_PLAN": json.dumps(plan)}


def test_a_bug_or_a_crash_marks_one_image_until_a_repeat_succeeds(cli, flight, tmp_path):
    words = "run", *inputs_of(flight, *flight.glob("images/*[1-4].tif")), "-o", tmp_path
    words += "--set", "products=[report, true_ortho, orientations]"
    plan = {
        "photo_001/logs/survey_image": "bug",
        "photo_002/logs/find_features": "crash",
        "photo_003/logs/smooth_block": "bug",
    }
    said = cli(*words, env=breaking(plan)).stdout
    images = read(tmp_path, "verdict")["images"]
    assert [each["status"] for each in images.values()] == [*["failed"] * 3, "registered"]
    for job, harm in plan.items():
        own = images[job.split("/")[0]]
        assert own["log"].startswith(f"images/{job}/") and "bug" in own["reason"]
        assert own["reason"] in said
        assert ("Traceback" in (tmp_path / own["log"]).read_text()) == (harm == "bug")
    assert [path.parent.name for path in tmp_path.glob("images/*/reliability.tif")] == ["photo_004"]
    assert "ZeroDivisionError: planted" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "true_ortho.tif").exists()
    said = cli(*words).stdout
    assert "4 of 4 images are registered" in said
    assert said.count("Assumed: The position and angles of photo_001") == 1
    assert "Likewise for 3 more" in said and "Assumed: The unit of heights" in said


def test_bugs_in_every_image_are_no_refusal(cli, flight, tmp_path):
    words = "run", *inputs_of(flight, *flight.glob("images/*[12].tif")), "-o", tmp_path
    plan = {f"photo_00{n}/logs/find_features": "bug" for n in (1, 2)}
    said = cli(*words, status=1, env=breaking(plan)).stderr
    assert "A bug in aerolign" in said and "Check that they show" not in said


def test_a_crash_marks_its_image_in_a_script_as_on_a_cluster(flight, tmp_path):
    """A module's jobs are not forked."""
    images = [str(path) for path in flight.glob("images/*[12].tif")]
    image = {"files": images, "orientations": str(flight / "orientations.csv")}
    config = {"lidar": str(flight / "lidar"), "image": image}
    (tmp_path / "Snakefile").write_text(
        f'module aerolign:\n    snakefile: "{ROOT}/workflow/Snakefile"\n    config: {config}\n'
        "use rule * from aerolign as aerolign_*\n"
    )
    target = "results/scene/images/photo_001/coarse/features.npz"
    command = [sys.executable, "-m", "snakemake", "-c2", target]
    environment = breaking({"photo_001/logs/find_features": "crash"})
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert "crashed" in json.loads((tmp_path / target).read_text())["fault"]["reason"]
