"""Is the default on a knife's edge? python benchmarks/robustness.py WORK [--trials 6]

Each trial moves all tuned constants at random by up to 20 %, in a copy of the checkout, and crops
and shifts each real scene a little. Trial 0 changes nothing. The scenes' own scorers measure the
errors. Scores that WORK already holds are kept.
"""

import argparse
import ast
import csv
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from measuring import SCENES, print_table
from rasterio.windows import Window

ROOT = Path(__file__).resolve().parents[1]
NAMES = (
    "autzen",
    "versailles",
    "madrid",
    "blois",
    "vermont",
    "cuenca",
    "maras",
    "toulouse",
    "tuniu",
)
TUNED = ("edges/*.py", "quality/*.py", "orientation/*.py", "prepare/edges.py", "prepare/surface.py")
# Grids that must divide each other, and what a file format or a promise fixes.
FIXED = {"NODE_M", "PARTITION_CELL_M", "INITIAL_CELL_M", "TYPICAL_ROOF_M", "_LARGEST_ERROR_M"}
LARGEST_MOVE = 0.2
LARGEST_CROP = 0.02  # of the image, on each side
SHIFT_M = 3.0


def tuned_numbers(tree: ast.Module) -> Iterator[ast.Constant]:
    """The decimal numbers in a module's constants. Whole numbers are counts and indices."""
    for statement in tree.body:
        if isinstance(statement, ast.Assign):
            names = {n.id for n in ast.walk(statement.targets[0]) if isinstance(n, ast.Name)}
            numbers = (n for n in ast.walk(statement.value) if isinstance(n, ast.Constant))
            yield from (n for n in numbers if isinstance(n.value, float) and not names & FIXED)


def write_package(folder: Path, trial: int) -> int:
    """Copy the checkout with its constants moved, and return how many there are."""
    chance, count = np.random.default_rng(trial), 0
    for name in ("src", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Snakefile", folder)
    package = folder / "src/aerolign"
    for path in sorted(path for pattern in TUNED for path in package.glob(pattern)):
        tree = ast.parse(path.read_text())
        for number in tuned_numbers(tree):
            number.value *= 1 + chance.uniform(-LARGEST_MOVE, LARGEST_MOVE) * bool(trial)
            count += 1
        path.write_text(ast.unparse(tree))
    return count


def write_scene(name: str, folder: Path, trial: int) -> Path:
    """A scene whose image is cropped and shifted, with its checks to match."""
    scene = SCENES / name
    spec = json.loads((scene / "scene.json").read_text())
    if not trial or (scene / spec["image"]).is_dir():  # a photograph's tags describe all of it
        return scene
    chance = np.random.default_rng([trial, NAMES.index(name)])
    folder.mkdir(parents=True, exist_ok=True)
    with rasterio.open(scene / spec["image"]) as image:
        size = np.array(image.shape[::-1])
        first, last = (chance.uniform(0, LARGEST_CROP, (2, 2)) * size).astype(int)
        bands = image.read(window=Window(*first, *(size - first - last)))
        pixel_m = spec.get("pixel_m") or image.res[0] * spec["metres_per_unit"]
        angle = chance.uniform(0, 2 * np.pi)
        col, row = first + np.array([np.cos(angle), np.sin(angle)]) * SHIFT_M / pixel_m
        if rpcs := image.rpcs:
            rpcs.samp_off, rpcs.line_off = rpcs.samp_off - col, rpcs.line_off - row
            place = {"rpcs": rpcs}
        else:
            transform = image.transform * rasterio.Affine.translation(col, row)
            place = {"crs": image.crs, "transform": transform}
    with rasterio.open(
        folder / "image.tif", "w", "GTiff", *bands.shape[::-1], dtype=bands.dtype, **place
    ) as target:
        target.write(bands)
    header, *rows = csv.reader((scene / "checks.csv").read_text().splitlines())
    rows = [[*row[:-2], *(np.array(row[-2:], float) - first)] for row in rows]
    with (folder / "checks.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    spec |= {"image": "image.tif", "lidar": [str(scene / each) for each in spec["lidar"]]}
    (folder / "scene.json").write_text(json.dumps(spec))
    return folder


def error_m(work: Path, trial: int, name: str) -> float:
    """NaN if the scene is refused."""
    folder, kept = work / str(trial), work / f"{trial}-{name}.json"
    if not kept.exists():
        scene = write_scene(name, folder / "scenes" / name, trial)
        scorer = [SCENES.parent / "score.py", scene, "published"]
        if (scene / "images").is_dir():
            scorer = [SCENES.parent / "score_frames.py", scene]
        options = "--work", folder / "runs" / name, "--set=products=[]", "--set=patches_per_job=100"
        environment = os.environ | {"PYTHONPATH": str(folder.resolve() / "src")}
        kept.write_bytes(
            subprocess.check_output([sys.executable, *scorer, *options], env=environment)
        )
        shutil.rmtree(folder / "runs" / name)
    lines = map(json.loads, kept.read_text().splitlines())
    return float(np.mean([line.get("fine", np.nan) for line in lines]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--trials", type=int, default=6)
    args = parser.parse_args()
    trials = range(args.trials + 1)
    for trial in trials:
        shutil.rmtree(args.work / str(trial), ignore_errors=True)
        count = write_package(args.work / str(trial), trial)
    with ThreadPoolExecutor(2) as pool:
        errors_m = list(pool.map(lambda job: error_m(args.work, *job), product(trials, NAMES)))
    errors_m, rows = np.reshape(errors_m, (len(trials), -1)), []
    for n, name in enumerate(NAMES):
        own_m = errors_m[:, n]
        # The best trial's constants for the other scenes alone, which is a search at random.
        left_out_m = own_m[1 + np.nanargmin(np.delete(errors_m[1:], n, 1).sum(1))]
        figures = own_m[0], np.nanmin(own_m[1:]), np.nanmax(own_m[1:]), left_out_m
        rows.append([name, *(f"{each:.2f}" for each in figures), np.isnan(own_m).sum()])
    print(f"{count} numbers were moved.")
    print_table(["Scene", "Default", "Least", "Most", "Tuned on the others", "Refused"], rows)


if __name__ == "__main__":
    main()
