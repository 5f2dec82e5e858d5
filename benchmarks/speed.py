"""aerolign and its peers, as whole processes: python benchmarks/speed.py WORK [--scene DIR]

Use an idle machine. SimpleITK comes with `pip install '.[benchmark]'`.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from measuring import SCENES, Measured, check_error_m, measure, print_table, register

from aerolign.io.results.logs import read_logs

AGAIN = "The same again, with nothing to do"
RUNS = {
    "aerolign, no products": (2, "products=[]"),
    "aerolign, no products, a job a patch": (2, "products=[]", "patches_per_job=1"),
    "aerolign, no products, one core": (1, "products=[]"),
    "aerolign, all products": (2,),
}


def row(name: str, runs: list[Measured], error_m: float, peer: list[Measured]) -> list[str]:
    seconds, peer_seconds = (statistics.median(run.seconds for run in r) for r in (runs, peer))
    peak_mb = max(run.peak_mb for run in runs)
    ratio = f"{seconds / peer_seconds:.2f}"
    return [name, f"{seconds:.1f}", ratio, f"{peak_mb:.0f}", f"{error_m:.2f}"]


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
    peers = {}
    for peer, python in (("SimpleITK", sys.executable), ("arosics", args.arosics_python)):
        if subprocess.run([python, "-c", f"import {peer}"], capture_output=True).returncode:
            print(f"{peer} is not installed.")
        else:
            peers[peer] = python, Path(__file__).with_name("peers.py"), peer.lower(), args.scene
    results, runs, errors_m = args.work / "speed", defaultdict(list), {}
    for _ in range(args.repeats):  # in turns, since a machine's speed drifts
        for peer, command in peers.items():
            runs[peer].append(measure(*command))
            errors_m[peer] = float(runs[peer][-1].output.split()[-1])
        for name, (cores, *settings) in RUNS.items():
            shutil.rmtree(results, ignore_errors=True)
            runs[name].append(register(args.scene, results, *settings, cores=cores))
            errors_m[name] = errors_m[AGAIN] = check_error_m(results)
        runs[AGAIN].append(register(args.scene, results))
    first = next(iter(runs))
    rows = [row(name, own, errors_m[name], runs[first]) for name, own in runs.items()]
    print_table(["Run", "Seconds", f"Against {first}", "Peak MiB", "Check error, m"], rows)
    print_table(["Rule", "Jobs", "CPU seconds", "Peak MiB"], stage_rows(results))


if __name__ == "__main__":
    main()
