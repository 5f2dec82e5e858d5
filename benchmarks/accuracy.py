"""The tables of docs/accuracy.md: python benchmarks/accuracy.py WORK [--seeds 0 1 2]

Real scenes go through their own scorer, and are left out where they are absent. Each seed plants
other errors in them, and generates other towns. Scores that WORK already holds are kept.
"""

import argparse
import csv
import json
import runpy
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from measuring import SCENES, check_error_m, generated, measure, print_table, register

import aerolign

SETTINGS = ("products=[]", "patches_per_job=100")
REAL = ("autzen", "versailles", "madrid", "blois", "vermont", "cuenca")
RAW = ("maras", "toulouse")
PLANTED = [
    "shifted",
    "warped",
    "bare",
    "dark",
    "far",
    "turned",
    "stepped",
    "torn",
    "changed",
    "coarse",
    "sparse",
    "dsm",
]
# What a scene's files do not allow.
LEFT_OUT = {"vermont": ("bare", "dark", "sparse", "dsm"), "cuenca": ("dark",)}
TOWNS = [(0.15, 2, 1), (0.15, 8, 1), (0.5, 2, 43), (0.5, 8, 43)]  # pixel, density, shift


def span(values: list[float]) -> str:
    low, high = f"{min(values):.2f}", f"{max(values):.2f}"
    return low if low == high else f"{low} to {high}"


def estimate_m(results: Path) -> float:
    return json.loads((results / "verdict.json").read_text())["estimated_error_m"]


def scores(work: Path, name: str, seed: int) -> dict[str, dict[str, Any]]:
    """The scorer's line for each case, with each feature's error over its expected one."""
    work = work / f"seed-{seed}"
    if not (kept := work / f"{name}.json").exists():
        options = ["--work", work, "--seed", seed, *(f"--set={each}" for each in SETTINGS)]
        planted = [case for case in (*PLANTED, "unrelated") if case not in LEFT_OUT.get(name, ())]
        cases = "published", *(["shifted"] if name in RAW else planted)
        run = measure(sys.executable, SCENES.parent / "score.py", SCENES / name, *cases, *options)
        print(run.output, end="", file=sys.stderr)
        lines = {line["case"]: line for line in map(json.loads, run.output.splitlines())}
        for case, line in lines.items():
            results = work / f"{name}-{case}/results"
            line["ratios"] = [] if line["exit"] else ratios(SCENES / name, case, seed, results)
            shutil.rmtree(results.parent)
        kept.write_text(json.dumps(lines))
    return json.loads(kept.read_text())


def ratios(scene: Path, name: str, seed: int, results: Path) -> list[float]:
    """Of the features that the map vouches for, each against the band of its kind."""
    scorer = runpy.run_path(str(SCENES.parent / "score.py"))
    with tempfile.TemporaryDirectory() as scratch:
        case = scorer["Case"](scene, name, Path(scratch), seed)
    rows = list(csv.DictReader((scene / "checks.csv").read_text().splitlines()))
    table = np.array([[row[key] for key in ("x", "y", "z", "col", "row")] for row in rows], float)
    pixels = case.to_published(aerolign.load_registration(results).project(table[:, :3]))
    is_roof = [row["kind"] == "roof" for row in rows]
    is_gone = case.beyond(table[:, 3:], -25) & (name == "changed")
    columns = np.column_stack([table[:, :2], pixels - table[:, 3:], is_roof, is_gone])
    features = scorer["centroids"](np.array([row["feature"] for row in rows]), columns)
    with rasterio.open(results / "reliability.tif") as source:
        grade, ground_m, roof_m = np.array(list(source.sample(features[:, :2]))).T
    errors_m = np.hypot(*features[:, 2:4].T) * case.gsd
    counted = (grade > 0) & (features[:, 5] == 0)
    return (errors_m / np.where(features[:, 4], roof_m, ground_m))[counted].tolist()


def print_real(work: Path, seeds: list[int]) -> None:
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda name: [scores(work, name, seed) for seed in seeds], (*REAL, *RAW))
        found = dict(zip((*REAL, *RAW), runs, strict=True))

    def cell(name: str, case: str) -> str:
        lines = [each[case] for each in found[name] if case in each]
        if not lines or any(line["exit"] for line in lines):
            return ", ".join(sorted({f"exit {line['exit']}" for line in lines}))
        misled = max(line["misled"] for line in lines)
        return span([line["drift"] for line in lines]) + (f" ({misled})" if misled else "")

    keys = "before", "coarse", "fine", "median", "estimate", "misled"
    shown = [(name, "published") for name in found] + [(n, "shifted") for n in ("cuenca", *RAW)]
    rows = [[*each, *(f"{found[each[0]][0][each[1]][key]:.3g}" for key in keys)] for each in shown]
    header = ["Real", "Case", "Before", "Coarse", "Fine", "Median", "Own estimate", "Misled"]
    print_table(header, rows)
    rows = [[case, *(cell(name, case) for name in REAL)] for case in (*PLANTED, "unrelated")]
    print_table(["Drift (misled)", *REAL], rows)
    lines = [line for runs in found.values() for each in runs for line in each.values()]
    every = np.concatenate([line["ratios"] for line in lines])
    shares = [f"{np.mean(every <= times):.1%}" for times in (1, 2, 3)]
    print_table(["Features", "Within once", "twice", "three times"], [[len(every), *shares]])
    worst = max(
        (line for line in lines if not line["exit"]), key=lambda x: x["fine"] / x["estimate"]
    )
    times = worst["fine"] / worst["estimate"]
    print(f"\nThe error is at most {times:.2f} estimates, on {worst['scene']} {worst['case']}.")


def print_photographs(work: Path) -> None:
    """The figures of the run's own evaluation.json, which are distances on the ground."""
    scene, rows = SCENES / "tuniu", []
    starts = {
        "Tags": (),
        "reconstruction.json": (f"image.orientations={scene}/reconstruction.json",),
    }
    for start, settings in starts.items():
        register(scene, results := work / f"tuniu-{start}", *SETTINGS, *settings)
        checks = json.loads((results / "evaluation.json").read_text())
        figures = checks["before_m"], checks["fine_m"], estimate_m(results)
        rows.append([start, *(f"{each:.2f}" for each in figures)])
    print_table(["tuniu from", "Before", "Fine", "Own estimate"], rows)


def generated_rows(work: Path, seeds: list[int]) -> Iterator[list[str]]:
    for pixel_m, density, shift_m in TOWNS:
        figures = []
        for seed in seeds:
            name = f"town-{pixel_m * 100:.0f}cm-{density}-{seed}"
            settings = {"pixel_m": pixel_m, "density_per_m2": density, "shift_m": shift_m}
            town = generated(work / "towns" / name, seed=seed, size_m=(520, 520), **settings)
            register(town, work / name, *SETTINGS)
            errors_m = [check_error_m(work / name, stage) for stage in ("before", "coarse", "fine")]
            figures.append(
                [*errors_m, estimate_m(work / name), estimate_m(work / name) / errors_m[2]]
            )
        yield [
            f"{pixel_m * 100:.0f} cm, {density} points/m²",
            *map(span, zip(*figures, strict=True)),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args = parser.parse_args()
    errors = ["Before", "Coarse", "Fine", "Own estimate"]
    if SCENES.is_dir():
        print_real(args.work, args.seeds)
        print_photographs(args.work)
    rows = list(generated_rows(args.work, args.seeds))
    print_table(["Generated", *errors, "Estimate / fine"], rows)


if __name__ == "__main__":
    main()
