"""What each repair of method=paper contributes: python benchmarks/paper_repairs.py WORK [SCENE...]

Turns off one at a time. A repair of the fine stage gives the mean error at the check points. One
of the coarse stage gives that of the global model, its pairs, and the peak ratio of its guide.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from measuring import SCENES, check_error_m, measure

from aerolign.core.checks import CheckFeature
from aerolign.evaluate.checks import measure_feature
from aerolign.io.atomic import read_json
from aerolign.io.results.records import read_record
from aerolign.models.global_model import GlobalModel
from aerolign.prepare.layout import Start
from aerolign.runner.digests import workflow_folder
from aerolign.settings.root import UNREPAIRED

REPAIRS = {
    f"{group}.{key}": {group: {key: value}}
    for group, keys in UNREPAIRED.items()
    for key, value in keys.items()
    if group != "fine"  # the acceptance test changes no figure
} | {"nothing": {}}


def make(scene: Path, folder: Path, changes: dict, *targets: str) -> None:
    files = read_json(scene / "scene.json")
    config = {"lidar": [str(scene / name) for name in files["lidar"]], "results_dir": None}
    config |= {"image": str(scene / files["image"]), "checks": str(scene / "checks.csv")}
    folder.mkdir(parents=True, exist_ok=True)
    config |= {"method": "paper", "patches_per_job": 8} | changes
    (folder / "config.json").write_text(json.dumps(config))
    command = sys.executable, "-m", "snakemake", "-s", workflow_folder() / "Snakefile", *targets
    options = "--directory", folder, "--configfile", folder / "config.json", "--cores", "all"
    measure(*command, *options, "--quiet", "all")


def coarse_figures(scene: Path, folder: Path, changes: dict) -> str:
    make(scene, folder, changes, "coarse/model.json", "prepare/checks.json")
    model = read_record(folder / "coarse/model.json", GlobalModel)
    pairs = read_json(folder / "coarse/pairs.json")
    sensor = read_record(folder / "prepare/start.json", Start).sensor
    checks = read_record(folder / "prepare/checks.json", list[CheckFeature])
    offsets_m = [
        measure_feature(c, model.coarse.to_pixels(c.xyz_m), sensor).offset_m for c in checks
    ]
    vote = pairs["vote"]
    error = "refused" if model.refusal else f"{np.linalg.norm(offsets_m, axis=1).mean():.2f}"
    return f"{error} ({len(pairs['xyz_m'])}; {vote['strength'] / vote['second_peak']:.1f})"


def fine_figure(scene: Path, folder: Path, changes: dict) -> str:
    make(scene, folder, changes, "evaluation.json")
    is_registered = read_json(folder / "verdict.json")["registered"]
    return f"{check_error_m(folder):.2f}" if is_registered else "refused"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("scenes", nargs="*", default=["autzen", "versailles", "madrid"])
    parser.add_argument("--without", nargs="+", choices=REPAIRS, default=list(REPAIRS))
    given = parser.parse_args()
    print("| Without |", " | ".join(given.scenes), "|\n" + "|---" * (len(given.scenes) + 1) + "|")
    for name in given.without:
        figure = fine_figure if name.startswith("poses.") else coarse_figures
        cells = (figure(SCENES / s, given.work.absolute() / s, REPAIRS[name]) for s in given.scenes)
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
