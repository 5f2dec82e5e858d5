"""Registers pairs that do not belong together: python benchmarks/false_alarms.py WORK [--pairs 200]

A pair is a crop of a real scene's reference, and a crop of an image laid over it: that of another
town, or its own mirrored or turned. A raw satellite image keeps its RPCs, and its pixels are
mirrored or turned. Each goes through `aerolign run`, which should refuse it. Pairs that WORK
already holds are kept.
"""

import argparse
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import rasterio
from measuring import SCENES, print_table
from rasterio.windows import Window, from_bounds

TOWNS = ("autzen", "versailles", "madrid", "blois", "cuenca", "vermont")
RAW = ("toulouse", "maras")
SIDES_M = (60, 100, 160, 240, 300)
SETTINGS = ("products=[]", "patches_per_job=100", "coarse.wide_offset_m=200")


def spec_of(name: str) -> dict[str, Any]:
    return json.loads((SCENES / name / "scene.json").read_text())


def rearranged(bands: np.ndarray, way: int) -> np.ndarray:
    """One of the eight ways to turn and mirror a square; 0 leaves it as it is."""
    return np.rot90(bands[..., ::-1] if way > 3 else bands, way % 4, (1, 2))


@cache
def cloud_of(name: str) -> laspy.LasData:
    return laspy.read(SCENES / name / spec_of(name)["lidar"][0])


def random_window(image: Any, side_px: int, chance: np.random.Generator) -> Window:
    side_px = min(side_px, *image.shape)
    return Window(
        *chance.integers(0, np.subtract(image.shape[::-1], side_px) + 1), side_px, side_px
    )


def write_reference(name: str, bounds: tuple[float, ...], folder: Path) -> Path:
    source = SCENES / name / spec_of(name)["lidar"][0]
    path = folder / source.name
    if source.suffix == ".tif":
        with rasterio.open(source) as surface:
            window = from_bounds(*bounds, surface.transform).round_offsets().round_lengths()
            heights = surface.read(window=window, boundless=True)
            write_image(
                path, heights, surface.window_transform(window), surface.crs, surface.nodata
            )
        return path
    cloud = cloud_of(name)
    x, y = np.asarray(cloud.x), np.asarray(cloud.y)
    inside = (x > bounds[0]) & (y > bounds[1]) & (x < bounds[2]) & (y < bounds[3])
    cloud[inside].write(path)
    return path


def write_image(
    path: Path, bands: np.ndarray, transform: Any, crs: Any, nodata: Any = None, rpcs: Any = None
) -> Path:
    size = bands.shape[::-1]
    with rasterio.open(
        path, "w", "GTiff", *size, crs, transform, bands.dtype, nodata, rpcs=rpcs
    ) as target:
        target.write(bands)
    return path


def write_pair(number: int, folder: Path) -> tuple[str, Path, Path]:
    """The pair's kind, reference and image."""
    chance = np.random.default_rng(number)
    if number % 25 == 24:
        name = RAW[number // 25 % 2]
        with rasterio.open(SCENES / name / "image.tif") as image:
            bands = rearranged(image.read(), 1 + number // 50 % 7)
            path = write_image(folder / "image.tif", bands, None, None, rpcs=image.rpcs)
        return "Raw, mirrored or turned", SCENES / name / "cloud.laz", path
    name, is_own = TOWNS[number % len(TOWNS)], chance.random() < 0.4
    other = name if is_own else chance.choice([each for each in TOWNS if each != name])
    side_m, unit_m = chance.choice(SIDES_M), spec_of(name)["metres_per_unit"]
    with rasterio.open(SCENES / name / spec_of(name)["image"]) as image:
        window = random_window(image, int(side_m / unit_m / image.res[0]), chance)
        bounds, crs = image.window_bounds(window), image.crs
    with rasterio.open(SCENES / other / spec_of(other)["image"]) as image:
        pixel_m = image.res[0] * spec_of(other)["metres_per_unit"]
        window = window if is_own else random_window(image, int(side_m / pixel_m), chance)
        bands = rearranged(image.read([1, 2, 3], window=window), chance.integers(is_own, 8))
    transform = rasterio.Affine(pixel_m / unit_m, 0, bounds[0], 0, -pixel_m / unit_m, bounds[3])
    path = write_image(folder / "image.tif", bands, transform, crs)
    kind = "Its own image, mirrored or turned" if is_own else "Another town"
    return kind, write_reference(name, bounds, folder), path


def outcome(number: int, work: Path) -> dict[str, Any]:
    """Whether the pair registered, and how near each test came to its threshold."""
    folder, kept = work / str(number), work / f"{number}.json"
    if not kept.exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        kind, lidar, image = write_pair(number, folder)
        command = [sys.executable, "-m", "aerolign", "run", "--lidar", lidar, "--image", image]
        command += ["-o", folder / "results", "--cores=1", *(f"--set={s}" for s in SETTINGS)]
        run = subprocess.run(command, capture_output=True, text=True)
        found = {"kind": kind, "exit": run.returncode, "said": run.stderr[-400:], "tests": {}}
        if run.returncode in (0, 3):
            evidence = json.loads((folder / "results/verdict.json").read_text())["coarse"]
            found["tests"] = {key: each for key, each in evidence.items() if "needed" in each}
        kept.write_text(json.dumps(found))
        if run.returncode == 3:
            shutil.rmtree(folder)
    return json.loads(kept.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--pairs", type=int, default=200)
    parser.add_argument("--cores", type=int, default=2)
    args = parser.parse_args()
    with ThreadPoolExecutor(args.cores) as pool:
        found = list(pool.map(lambda number: outcome(number, args.work), range(args.pairs)))
    rows = []
    for kind in sorted({each["kind"] for each in found}):
        exits = [each["exit"] for each in found if each["kind"] == kind]
        rows.append([kind, len(exits), exits.count(3), exits.count(2), exits.count(0)])
    print_table(["Image", "Pairs", "Refused", "Stopped as bad input", "Registered"], rows)
    rows = []
    for test in sorted({test for each in found for test in each["tests"]}):
        made = [each["tests"][test] for each in found if test in each["tests"]]
        shares = [figures["strength"] / figures["needed"] for figures in made]
        rows.append([test, len(shares), f"{np.median(shares):.2f}", f"{max(shares):.2f}"])
    print_table(["Test", "Made", "Strength over its threshold: median", "Highest"], rows)


if __name__ == "__main__":
    main()
