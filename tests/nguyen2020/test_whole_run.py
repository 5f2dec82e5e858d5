"""`snakemake paper_tables` on one small town, which takes both presets end to end, unmodified."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from aerolign.io.results.folders import folder_name
from aerolign.io.results.solution import read_solution
from aerolign.runner.digests import workflow_folder

NAME = "=<b>{town}"
TOWN = {"seed": 2, "size_m": [260, 260], "pixel_m": 0.5, "density_per_m2": 2}
DATASET = {"generate": TOWN, "patches_per_job": 100}
VARIANT = f"results/.tables/{folder_name(NAME)}.{{}}"


@pytest.fixture(scope="module")
def folder(once):
    def make(folder):
        config = {"datasets": {NAME: DATASET}, "paper_tables": [NAME]}
        (folder / "config.json").write_text(json.dumps(config))
        command = [sys.executable, "-m", "snakemake", "-s", workflow_folder() / "Snakefile"]
        command += ["--configfile", "config.json", "--cores", "1", "paper_tables"]
        command += [VARIANT.format("ncmi") + "/registration.json"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    return once("paper_tables", make)


def table(folder, number):
    with (folder / f"results/table{number}.csv").open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if row["pairing"] == f"'{NAME}"]


def of_method(rows, method="paper"):
    return [row for row in rows if row["method"] == method]


@pytest.mark.parametrize("number", [4, 5])
def test_mi_and_ncmi_gain_a_fifth_on_the_coarse_result_by_points_and_by_lines(folder, number):
    mean_m = {row["stage"]: float(row["mean_m"] or "nan") for row in table(folder, number)}
    assert mean_m["Before"] == pytest.approx(20, abs=2)
    assert mean_m["Coarse"] < 2
    assert max(mean_m["Paper MI"], mean_m["Paper NCMI"]) < 0.8 * mean_m["Coarse"]
    assert mean_m["Paper NCMI"] < 0.5
    assert mean_m["Paper MI"] != mean_m["Paper NCMI"]


def test_the_preset_rests_on_buildings_and_weighted_poses_and_knows_its_error(folder):
    record = json.loads((folder / VARIANT.format("ncmi") / "registration.json").read_text())
    coarse, fine = record["verdict"]["coarse"], record["fine"]
    assert coarse["source"] == "buildings" and "search" not in coarse
    assert (record["format_version"], fine["kind"], fine["above_terrain"]) == (2, "poses", True)
    assert len(set(fine["weights"])) == len(fine["poses"]) == 4
    [row] = [row for row in table(folder, 4) if row["stage"] == "Paper NCMI"]
    assert 0.6 < record["verdict"]["estimated_error_m"] / float(row["mean_m"]) < 1.6


def test_the_saved_poses_give_the_tabulated_error(folder):
    results = folder / VARIANT.format("ncmi")
    solution = read_solution(results)
    residuals_px = [
        (solution.project(np.array(check["xyz_m"])) - check["pixels"]).mean(0)
        for check in json.loads((results / "evaluation.json").read_text())["features"]
    ]
    [row] = [row for row in table(folder, 4) if row["stage"] == "Paper NCMI"]
    error_m = TOWN["pixel_m"] * np.linalg.norm(residuals_px, axis=1).mean()
    assert error_m == pytest.approx(float(row["mean_m"]), abs=0.002)


def test_table_5_has_each_variants_own_line_distances(folder):
    rows = {row["stage"]: row for row in table(folder, 5)}
    stages = {"mi": "Paper MI", "ncmi": "Paper NCMI", "default": "Default method"}
    for variant, stage in stages.items():
        evaluation = json.loads((folder / VARIANT.format(variant) / "evaluation.json").read_text())
        for column, kind in (("mean_m", "hausdorff"), ("end_point_mean_m", "end_point")):
            expected_m = evaluation[f"lines_{kind}"]["fine"]["mean_m"]
            assert float(rows[stage][column]) == pytest.approx(expected_m, abs=0.001)


def test_every_patch_gains_information_and_every_match_is_in_one(folder):
    *patches, _ = of_method(table(folder, 3))
    assert len(patches) >= 4
    assert all(float(row["gain_percent"]) > 0 for row in patches)
    verdict = json.loads((folder / VARIANT.format("mi") / "verdict.json").read_text())
    kept = verdict["coarse"]["buildings"]["pairs"]
    assert sum(int(row["correspondences"]) for row in patches) == kept >= 6


def test_most_of_the_true_buildings_are_recognised_on_both_sides(folder):
    [path] = folder.glob("resources/town-*/buildings.geojson")
    buildings = [one["properties"] for one in json.loads(path.read_text())["features"]]
    for step, side in (("LiDAR", "in_lidar"), ("Mean shift", "in_image")):
        rows = [row for row in of_method(table(folder, 2)) if row["step"] == step]
        right, missed = (sum(int(row[key]) for row in rows) for key in ("true_positives", "misses"))
        assert right + missed == sum(one[side] for one in buildings)
        assert right > missed


def test_the_page_marks_the_published_figures_and_keeps_names_as_text(folder):
    page = (folder / "results/paper_tables.html").read_text(encoding="utf-8")
    assert NAME not in page and "=&lt;b&gt;{town}" in page
    assert page.count('<div class="published">') == page.count("published, from other data") == 10
