"""aerolign and its peers, as whole processes: python benchmarks/speed.py WORK [--scene DIR]

Use an idle machine. SimpleITK comes with `pip install '.[benchmark]'`.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from measuring import SCENES, Measured, check_error_m, measure, print_table, register

from aerolign.io.logs import read_logs

BATCHED = "patches_per_job=16"
RUNS = {
    "aerolign, a job a patch": (2, "products=[]"),
    "aerolign, batched": (2, "products=[]", BATCHED),
    "aerolign, batched, one core": (1, "products=[]", BATCHED),
    "aerolign, a job a patch, all products": (2,),
    "aerolign, batched, all products": (2, BATCHED),
}


def row(name: str, runs: list[Measured], error_m: float) -> list[str]:
    seconds = statistics.median(run.seconds for run in runs)
    return [name, f"{seconds:.1f}", f"{max(run.peak_mb for run in runs):.0f}", f"{error_m:.2f}"]


def stage_rows(results: Path) -> Iterator[list[str]]:
    records = sorted(read_logs(results).values(), key=lambda record: record["started"])
    for rule in dict.fromkeys(record["rule"] for record in records):
        jobs = [record for record in records if record["rule"] == rule]
        seconds, peak_mb = sum(j["cpu_seconds"] for j in jobs), max(j["peak_mb"] for j in jobs)
        yield [f"`{rule}`", str(len(jobs)), f"{seconds:.1f}", str(peak_mb)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--scene", type=Path, default=SCENES / "autzen")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--arosics-python", default=sys.executable, help="a Python that has it")
    args = parser.parse_args()
    rows = []
    for peer, python in (("SimpleITK", sys.executable), ("arosics", args.arosics_python)):
        if subprocess.run([python, "-c", f"import {peer}"], capture_output=True).returncode:
            print(f"{peer} is not installed.")
            continue
        command = python, Path(__file__).with_name("peers.py"), peer.lower(), args.scene
        runs = [measure(*command) for _ in range(args.repeats)]
        rows.append(row(peer, runs, float(runs[0].output.split()[-1])))
    results = args.work / "speed"
    for name, (cores, *settings) in RUNS.items():
        runs = []
        for _ in range(args.repeats):
            shutil.rmtree(results, ignore_errors=True)
            runs.append(register(args.scene, results, *settings, cores=cores))
        rows.append(row(name, runs, check_error_m(results)))
    print_table(["Run", "Seconds", "Peak MiB", "Check error, m"], rows)
    print_table(["Rule", "Jobs", "CPU seconds", "Peak MiB"], stage_rows(results))


if __name__ == "__main__":
    main()
