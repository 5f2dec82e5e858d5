"""Generated towns of 1 and 25 km²: python benchmarks/scale.py WORK

Each is one LAZ file of 4 points/m² and one image of 50 cm. The larger needs about 8 GB of disk.
"""

import argparse
import shutil
from pathlib import Path

from measuring import check_error_m, generated, print_table, register

from aerolign.io.results.logs import read_logs

AREAS_KM2 = 1, 25
STEPS = {"Registration": ["products=[]"], "Products": [], "Nothing to do": []}


def gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    work, rows = parser.parse_args().work.absolute(), []
    largest: dict[str, list[str]] = {}
    for area_km2 in AREAS_KM2:
        size_m, results = (1000 * area_km2**0.5,) * 2, work / str(area_km2)
        scene = generated(work / f"town-{area_km2}", size_m=size_m, density_per_m2=4, pixel_m=0.5)
        shutil.rmtree(results, ignore_errors=True)
        for step, settings in STEPS.items():
            before_gb, before_jobs = gigabytes(results), len(read_logs(results))
            run = register(scene, results, *settings)
            added = len(read_logs(results)) - before_jobs, f"{gigabytes(results) - before_gb:.2f}"
            costs = (f"{value:.0f}" for value in run[:3])
            rows.append([f"{area_km2} km²", step, *costs, *added, f"{check_error_m(results):.2f}"])
        logs = sorted(read_logs(results).values(), key=lambda job: job["started"])
        for rule in dict.fromkeys(job["rule"] for job in logs):
            own = [job for job in logs if job["rule"] == rule]
            seconds, peak_mb = (max(job[key] for job in own) for key in ("cpu_seconds", "peak_mb"))
            largest.setdefault(rule, []).append(f"{seconds:.1f} s, {peak_mb} MiB")
    costs = ["Seconds", "CPU seconds", "Peak MiB", "Jobs", "GB"]
    print_table(["Scene", "Step", *costs, "Check error, m"], rows)
    header = ["Largest job", *(f"{area_km2} km²" for area_km2 in AREAS_KM2)]
    print_table(header, ([rule, *cells] for rule, cells in largest.items()))


if __name__ == "__main__":
    main()
