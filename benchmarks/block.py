"""Error, holes, time and memory of generated blocks of photographs, with every product.

python benchmarks/block.py WORK [--photographs 20 40] [--cores 1]
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

import laspy
import numpy as np
import rasterio
from measuring import measure, print_table, register
from rasterio.transform import rowcol

from aerolign.core.grid import Box, Grid
from aerolign.io.results.logs import read_logs
from aerolign.settings.town import TownSettings
from aerolign.synthetic.flight import FlightPlan, Shot, fly
from aerolign.synthetic.town import Town

DENSITY_PER_M2, STEP_M = 8, 0.5
PRODUCT_RULES = {"model_sight", "compare_views", "balance_views", "warp_image", "join_ortho"}
PRODUCT_RULES |= {"measure_colours", "colour_points", "join_colorized", "refine_rpc"}
PRODUCT_RULES |= {"refine_orientation", "export_ties", "list_images", "write_block_report"}


def shots_of(count: int) -> list[Shot]:
    plan = FlightPlan(count)
    keys = {"only_in_image": 0, "only_in_lidar": 0, "density_per_m2": DENSITY_PER_M2}
    return fly(Town(TownSettings(size_m=plan.town_size_m, **keys)), plan)


def sees(shot: Shot, xyz_map: np.ndarray) -> np.ndarray:
    """(n,) by the town's own rays, which buildings and trees stop."""
    seen = Box(0, 0, *shot.true.lens.size).holds(*shot.town.project(xyz_map).T)
    seen[seen] = shot.town.visible(xyz_map[seen])
    return seen


def holes(shots: list[Shot], results: Path) -> float:
    """The share of the ground that any photograph sees, and that the true orthophoto masks."""
    town = shots[0].town
    # Off the pixels' borders, and all inside the town.
    xy_map = Grid.covering(town.box_map.grown(-STEP_M), STEP_M).centres().reshape(-1, 2) + 0.01
    xyz_map = np.column_stack([xy_map, town.terrain_at(xy_map)])[town.building_at(xy_map) < 0]
    seen = np.zeros(len(xyz_map), bool)
    for shot in shots:
        seen[~seen] = sees(shot, xyz_map[~seen])
    with rasterio.open(results / "true_ortho.tif") as ortho:
        mask, cells = np.pad(ortho.read_masks(1), 1), rowcol(ortho.transform, *xyz_map[seen, :2].T)
    row, col = np.clip(np.transpose(cells) + 1, 0, np.subtract(mask.shape, 1)).T
    return float((mask[row, col] == 0).mean())


def wrong_views(shots: list[Shot], results: Path) -> float:
    """The share of the ground points flagged as seen that their view does not in truth see."""
    cloud, wrong = laspy.read(results / "colorized/cloud.laz"), []
    chosen = (cloud.classification == 2) & (cloud.visibility == 0)
    for number, shot in enumerate(shots, 1):
        wrong.append(~sees(shot, cloud.xyz[chosen & (cloud["view"] == number)]))
    return float(np.concatenate(wrong).mean())


def column(count: int, work: Path, cores: int) -> dict[str, str]:
    scene, results = work / f"block-{count}", work / f"results-{count}"
    if not (scene / "scene.json").exists():
        code = (
            "from aerolign.stages.prepare.town import FlightPlan, write_flight;"
            f"write_flight(FlightPlan({count}), {str(scene)!r}, density_per_m2={DENSITY_PER_M2})"
        )
        measure(sys.executable, "-c", code)
    shutil.rmtree(results, ignore_errors=True)
    run = register(scene, results, f"image.orientations={scene / 'orientations.csv'}", cores=cores)
    checks, verdict = (
        json.loads((results / f"{name}.json").read_text()) for name in ("evaluation", "verdict")
    )
    shots, jobs = shots_of(count), read_logs(results).values()
    products = [job for job in jobs if job["rule"] in PRODUCT_RULES]
    return {
        "Registered": str(sum(each["registered"] for each in verdict["images"].values())),
        "Mean error at checks": f"{checks['before_m']:.2f} m to {checks['fine_m']:.3f} m",
        "Holes in the ground that any photograph sees": f"{100 * holes(shots, results):.2f} %",
        "Ground points coloured by a view that does not see them": (
            f"{100 * wrong_views(shots, results):.2f} %"
        ),
        "Clock time": f"{run.seconds:.0f} s",
        "CPU time": f"{run.cpu_seconds:.0f} s",
        "CPU time of the products": f"{sum(job['cpu_seconds'] for job in products):.0f} s",
        "Largest process": f"{run.peak_mb:.0f} MB",
        "Largest job of the products": f"{max(job['peak_mb'] for job in products)} MB",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--photographs", type=int, nargs="+", default=[20, 40])
    parser.add_argument("--cores", type=int, default=1)
    args = parser.parse_args()
    columns = [column(count, args.work.absolute(), args.cores) for count in args.photographs]
    rows = ([name, *(each[name] for each in columns)] for name in columns[0])
    print_table(["Photographs", *map(str, args.photographs)], rows)


if __name__ == "__main__":
    main()
