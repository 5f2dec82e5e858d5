"""The table of docs/accuracy.md: python benchmarks/accuracy.py WORK [--seeds 0 1 2]

Real scenes go through their own scorer, and are left out where they are absent. Each seed plants
another error in them, and generates other towns.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

from measuring import SCENES, check_error_m, generated, measure, print_table, register

SETTINGS = ("products=[]", "patches_per_job=100")
PLANTED = ("shifted", "warped", "bare", "dark")
TOWNS = [(0.15, 2, 1), (0.15, 8, 1), (0.5, 2, 43), (0.5, 8, 43)]  # pixel, density, shift


def span(values: list[float]) -> str:
    low, high = f"{min(values):.2f}", f"{max(values):.2f}"
    return low if low == high else f"{low} to {high}"


def estimate_m(results: Path) -> float:
    return json.loads((results / "verdict.json").read_text())["estimated_error_m"]


def real_rows(work: Path, seeds: list[int]) -> Iterator[list[str]]:
    for scene in (SCENES / name for name in ("autzen", "versailles", "madrid")):
        lines = []
        for seed in seeds:
            options = ["--work", work, "--seed", seed, *(f"--set={each}" for each in SETTINGS)]
            cases = ("published", *PLANTED, *(["unrelated"] if seed == seeds[0] else []))
            output = measure(sys.executable, SCENES.parent / "score.py", scene, *cases, *options)
            print(output.output, end="", file=sys.stderr)
            lines += map(json.loads, output.output.splitlines())
        row = [scene.name, *(f"{lines[0][stage]:.2f}" for stage in ("before", "coarse", "fine"))]
        row.append(f"{estimate_m(work / f'{scene.name}-published/results'):.2f}")
        for case in PLANTED:
            drifts = [line.get("drift") for line in lines if line["case"] == case]
            row.append("refused" if None in drifts else span(drifts))
        yield [*row, *(f"exit {line['exit']}" for line in lines if line["case"] == "unrelated")]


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
        rows = list(real_rows(args.work, args.seeds))
        print_table(["Real", *errors, *(f"Drift, {case}" for case in PLANTED), "Unrelated"], rows)
    rows = list(generated_rows(args.work, args.seeds))
    print_table(["Generated", *errors, "Estimate / fine"], rows)


if __name__ == "__main__":
    main()
