"""What users stored with release 4f4e7c0 still opens, and what they wrote against it still runs."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import aerolign
from aerolign.runner.project import read_config
from aerolign.settings.config import parse_config

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("version_1")
NAMES = [f"{image}-{fine}" for image in ("map", "rpc", "frame") for fine in ("shift_lean", "poses")]
TOLERANCE_PX = 0.01
# The default method places outlines, weighs walls and corrects RPCs otherwise than the release.
MOVES_PX = {"map-shift_lean": 1.3, "rpc-shift_lean": 2.5, "frame-shift_lean": 2.5}
RULES = """all check_masks colour_points correct_georeferencing evaluate_checks export_ties
extract_lidar_buildings fit_global_model generate_town guess_field ingest_points join_colorized
join_lidar_images join_ortho join_patches match_buildings measure_coverage model_sight model_terrain
paper_tables plan_layout prepare_image publish_registration read_checks refine_rpc register_patches
run_pdal search_offsets segment_image smooth_block super_resolve survey_cloud survey_image
warp_image write_report"""
FLAGS = {
    "run": "--lidar --image --checks --config --output --set --cores --profile",
    "inspect": "--lidar --image --checks --config --set",
    "project": "--stage --set",
    "apply": "--lidar --image --output --set",
}


def record_of(folder):
    return json.loads((folder / "registration.json").read_text())


def largest_move_px(folder, name):
    """Between what the release gave and what the registration in `folder` gives, at any stage."""
    table = np.loadtxt(STORED / name / "pixels.csv", delimiter=",", skiprows=1)
    registration = aerolign.load_registration(folder)
    pixels = [registration.project(table[:, :3], stage) for stage in ("before", "coarse", "fine")]
    return np.abs(np.hstack(pixels) - table[:, 3:]).max()


def holds(new, old):
    """Whether `new` has every key of `old`, at every depth, with the same value."""
    return all(holds(new[k], v) for k, v in old.items()) if isinstance(old, dict) else new == old


def snakemake(folder, *words):
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", *words]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-4000:]
    return result.stdout


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_result_gives_the_pixels_that_it_gave(name):
    record, registration = record_of(STORED / name), aerolign.load_registration(STORED / name)
    assert (record["format_version"], record["fine"]["kind"]) == (1, name.split("-")[1])
    assert largest_move_px(STORED / name, name) < TOLERANCE_PX
    assert registration.estimated_error_m == record["verdict"]["estimated_error_m"]
    assert registration.image_size == (record["image"]["width"], record["image"]["height"])


@pytest.mark.parametrize("name", ["rpc-shift_lean", "frame-poses"])
def test_the_command_gives_them_too(cli, name):
    lines = cli("project", STORED / name, STORED / name / "pixels.csv").stdout.splitlines()
    rows = list(csv.DictReader(lines))
    moves = [
        float(row[axis]) - float(row[f"fine_{axis}"]) for row in rows for axis in ("col", "row")
    ]
    assert len(rows) > 10 and np.abs(moves).max() < TOLERANCE_PX


@pytest.mark.parametrize("name", NAMES)
def test_the_config_and_every_stored_key_mean_what_they_meant(name):
    stored = record_of(STORED / name)["settings"]
    for group in ("lidar", "image"):  # the generated files
        stored[group]["files"] = []
    [again] = parse_config(stored).datasets.values()
    for settings in (again, parse_config(read_config(STORED / "config.yaml")).datasets[name]):
        assert holds(settings.model_dump(mode="json"), stored)


def test_the_released_flags_are_there(cli):
    for command, flags in FLAGS.items():
        assert set(flags.split()) <= set(cli(command, "--help").stdout.split())


@pytest.fixture(scope="module")
def rerun(once):
    """A folder in which today's code has run the release's config."""

    def make(folder):
        # What the release called `paper` is now `paper_literal`.
        text = (
            (STORED / "config.yaml").read_text().replace("method: paper", "method: paper_literal")
        )
        (folder / "config.yaml").write_text(text)
        snakemake(folder, "-c2", "--configfile", "config.yaml")

    return once("version_1", make)


def test_the_released_rules_are_there(rerun):
    listed = snakemake(rerun, "--list-rules", "--configfile", STORED / "config.yaml")
    assert set(RULES.split()) <= set(listed.split())


@pytest.mark.parametrize("name", NAMES)
def test_the_same_config_gives_the_same_pixels_and_keys(rerun, name):
    """A change of the method may move the pixels. Then it must state here by how much."""
    assert largest_move_px(rerun / "results" / name, name) < MOVES_PX.get(name, TOLERANCE_PX)

    def keys(record, path=()):
        items = record.items() if isinstance(record, dict) else ()
        return {path}.union(*(keys(value, (*path, key)) for key, value in items))

    assert keys(record_of(STORED / name)) <= keys(record_of(rerun / "results" / name))


@pytest.mark.parametrize("name", MOVES_PX)
def test_pixels_that_have_moved_are_still_within_half_a_pixel_of_the_truth(rerun, name):
    checks = json.loads((rerun / "results" / name / "evaluation.json").read_text())
    assert checks["check_points"]["fine"]["mean_m"] < 0.25


@pytest.mark.parametrize("name", ["map-poses", "rpc-shift_lean"])
def test_a_stored_result_is_applied_and_stored_checks_are_read(rerun, cli, name, tmp_path):
    town = (rerun / record_of(STORED / name)["image"]["files"][0]).parent
    inputs = "--lidar", town / "lidar", "--image", town / "image.tif"
    cli("apply", STORED / name, *inputs, "-o", tmp_path)
    summary = json.loads((tmp_path / "colorized/summary.json").read_text())
    assert summary["seen"] > 0.7 * summary["points"] and (tmp_path / "true_ortho.tif").exists()
    rows = csv.DictReader((STORED / "checks.csv").read_text().splitlines())
    count = len({row["feature"] for row in rows})
    assert f"{count} features" in cli("inspect", *inputs, "--checks", STORED / "checks.csv").stdout


@pytest.fixture(scope="module")
def written_by_the_release(once, town):
    """`run` and `applied` in this folder come from the release itself, out of the history."""
    archive = subprocess.run(["git", "archive", "4f4e7c0"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the history of this checkout lacks the release")

    def make(folder):
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        inputs = "--lidar", town / "lidar", "--image", town / "image.tif"
        for words in (["run", *inputs, "-o", "run"], ["apply", "run", *inputs, "-o", "applied"]):
            environment = os.environ | {"PYTHONPATH": str(folder / "src")}
            command = [sys.executable, "-m", "aerolign", *words]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        assert record_of(folder / "run")["aerolign_version"] == "0.1.0"

    return once("release", make)


def test_its_folders_can_be_run_into_again_and_keep_the_users_files(
    written_by_the_release, cli, town, tmp_path
):
    run, applied = (
        shutil.copytree(written_by_the_release / name, tmp_path / name)
        for name in ("run", "applied")
    )
    inputs = "--lidar", town / "lidar", "--image", town / "image.tif"
    page = (run / "report.html").read_bytes()
    own = [run / "ties/survey.csv", run / "colorized/2019.laz", applied / "colorized/2019.laz"]
    for path in (*own, run / "report.html"):
        path.write_text("the user's")
    assert "report.html: was not" in cli("run", *inputs, "-o", run, status=2).stderr
    (run / "report.html").write_bytes(page)
    shutil.copystat(written_by_the_release / "run/report.html", run / "report.html")
    cli("run", *inputs, "-o", run)
    cli("apply", run, *inputs, "-o", applied)
    assert record_of(run)["aerolign_version"] == aerolign.__version__
    assert all(path.read_text() == "the user's" for path in own)
