"""What users stored with release c7ca16d still opens, and what they wrote against it still runs."""

import csv
import inspect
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
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_flight, write_town
from aerolign.synthetic.flight import FlightPlan

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("version_2")
NAMES = ["weighted-poses", "frame-sensor", "photographs", "satellites"]
STAGES = "before", "coarse", "fine"
TOLERANCE_PX = 0.01
# The default method also has edges within roofs, and weighs a raw image's ties by their strength.
MOVES_PX = {"frame-sensor": 0.15, "photographs": 0.15, "satellites": 0.25}
# Those that version 1 lacked, less the block's twins of a lone image's rules, which serve both.
RULES = """adjust_block balance_views compare_views evaluate_block find_features measure_colours
orient_block_image orient_sensor plan_block plan_search refine_orientation search_again
widen_search write_block_report write_qgis_layers"""
FLAGS = {"project": "--image", "view": "--port --no-browser"}
ARGUMENTS = {
    aerolign.register: "lidar image output checks cores settings",
    aerolign.load_registration: "path image",
    aerolign.Registration.project: "self xyz stage",
}


def write_inputs(folder):
    plan = FlightPlan(photographs=3, size_px=(560, 420), pixel_m=0.25, tilt_deg=25)
    write_flight(plan, folder / "flight", density_per_m2=8)
    town = {"seed": 3, "size_m": (200, 180), "pixel_m": 0.5, "density_per_m2": 3}
    write_town(TownSettings(**town, sensor="rpc", warp_m=0), folder / "orbit")
    (folder / "orbit/images").mkdir()
    for stem in "ab":
        shutil.copy(folder / "orbit/image.tif", folder / f"orbit/images/{stem}.tif")
    for name in ("orientations.csv", "orientations.prj", "checks.csv"):  # as the release wrote them
        shutil.copy(STORED / name, folder / "flight")
    shutil.copy(STORED / "config.yaml", folder)


def record_of(folder):
    return json.loads((folder / "registration.json").read_text())


def largest_move_px(folder, name):
    """Between what the release gave and what `folder` gives, in any image and at any stage."""
    rows = np.loadtxt(STORED / name / "pixels.csv", str, delimiter=",", skiprows=1)
    moves = []
    for stem in set(rows[:, 0]):
        table = rows[rows[:, 0] == stem, 1:].astype(float)
        registration = aerolign.load_registration(folder, image=str(stem))
        pixels = np.hstack([registration.project(table[:, :3], stage) for stage in STAGES])
        moves.append(np.abs(pixels - table[:, 3:]).max())
    return np.max(moves)


def items_of(record, path=()):
    """Each value under the keys that lead to it."""
    if not isinstance(record, dict):
        return {path: record}
    return {k: v for key, item in record.items() for k, v in items_of(item, (*path, key)).items()}


def snakemake(folder, *words, root=ROOT):
    command = [sys.executable, "-m", "snakemake", "-s", root / "Snakefile", *words]
    command += ["--configfile", "config.yaml"]
    environment = os.environ | {"PYTHONPATH": str(root / "src")}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-4000:]
    return result.stdout


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_result_gives_the_pixels_and_errors_that_it_gave(name):
    record = record_of(STORED / name)
    assert record["format_version"] == 2 and largest_move_px(STORED / name, name) < TOLERANCE_PX
    for stem, verdict in record["verdict"].get("images", {None: record["verdict"]}).items():
        registration = aerolign.load_registration(STORED / name, image=stem)
        image = (record["images"][stem] if stem else record)["image"]
        assert registration.is_registered
        assert registration.estimated_error_m == verdict["estimated_error_m"]
        assert registration.image_size == (image["width"], image["height"])


def test_the_command_gives_them_too(cli):
    folder = STORED / "photographs"
    lines = cli("project", folder, folder / "pixels.csv", "--image", "photo_003").stdout
    rows = [row for row in csv.DictReader(lines.splitlines()) if row["image"] == "photo_003"]
    moves = [float(row[n]) - float(row[f"fine_{n}"]) for row in rows for n in ("col", "row")]
    assert len(rows) > 10 and np.abs(moves).max() < TOLERANCE_PX


@pytest.mark.parametrize("name", NAMES)
def test_the_config_and_every_stored_key_mean_what_they_meant(name):
    stored = record_of(STORED / name)["settings"]
    for group in ("lidar", "image") if stored["generate"] else ():
        stored[group]["files"] = []
    [again] = parse_config(stored).datasets.values()
    for settings in (again, parse_config(read_config(STORED / "config.yaml")).datasets[name]):
        assert items_of(stored).items() <= items_of(settings.model_dump(mode="json")).items()


def test_the_released_flags_and_arguments_are_there(cli):
    for command, flags in FLAGS.items():
        assert set(flags.split()) <= set(cli(command, "--help").stdout.split())
    for function, names in ARGUMENTS.items():
        assert " ".join(inspect.signature(function).parameters).startswith(names)


@pytest.fixture(scope="module")
def rerun(once):
    """Today's code has run the release's config here.

    Where the history has the release, its own results with every product were there first.
    """
    archive = subprocess.run(["git", "archive", "c7ca16d"], cwd=ROOT, capture_output=True)

    def make(folder):
        write_inputs(folder)
        if not archive.returncode:
            (release := folder / "release").mkdir()
            subprocess.run(["tar", "-x"], input=archive.stdout, cwd=release, check=True)
            products = "products=[report, colorized, true_ortho, rpc, orientations]"
            snakemake(folder, "-c2", "--config", products, root=release)
            shutil.copytree(folder / "results", folder / "released")
            (folder / "results/photographs/colorized/2019.laz").write_text("the user's")
        snakemake(folder, "-c2")

    return once("version_2", make)


@pytest.fixture
def released(rerun):
    if not (rerun / "released").exists():
        pytest.skip("the history of this checkout lacks the release")
    return rerun / "released"


def test_the_released_rules_are_there(rerun):
    assert set(RULES.split()) <= set(snakemake(rerun, "--list-rules").split())


@pytest.mark.parametrize("name", NAMES)
def test_the_same_config_gives_the_same_pixels_and_keys(rerun, name):
    """A change of the method may move the pixels. Then it must state here by how much."""
    assert largest_move_px(rerun / "results" / name, name) < MOVES_PX.get(name, TOLERANCE_PX)
    assert set(items_of(record_of(STORED / name))) <= set(
        items_of(record_of(rerun / "results" / name))
    )


def test_a_run_into_its_folder_replaces_its_files_and_keeps_the_users(rerun, released):
    old, new = released / "photographs", rerun / "results/photographs"
    assert (old / "true_ortho.tif").exists() and not (new / "true_ortho.tif").exists()
    assert [path.read_text() for path in new.glob("colorized/*")] == ["the user's"]
    assert (new / "verdict.json").stat().st_mtime > (old / "verdict.json").stat().st_mtime
    assert json.loads((new / "evaluation.json").read_text())["fine_m"] < 0.1


@pytest.mark.parametrize("name", NAMES)
def test_its_folders_open_in_the_viewer(released, name):
    from aerolign.cli.view import app_of

    client = app_of(released / name).test_client()
    assert len(client.get("/images/0/outlines/fine/-2/0/0.png").data) > 1000


@pytest.mark.parametrize("name", ["weighted-poses", "frame-sensor"])
def test_a_stored_result_is_applied(rerun, cli, name, tmp_path):
    options = "--set", "products=[colorized, true_ortho]", "-o", tmp_path
    cli("apply", STORED / name, *options, cwd=rerun)
    summary = json.loads((tmp_path / "colorized/summary.json").read_text())
    assert summary["seen"] > 0.3 * summary["points"] and (tmp_path / "true_ortho.tif").exists()
