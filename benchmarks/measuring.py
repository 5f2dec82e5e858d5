"""Runs whole processes for the benchmarks, and prints tables."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from aerolign.io.results.logs import read_logs

SCENES = Path(__file__).resolve().parents[2] / "shared/scenes"


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of the largest process
    output: str


def measure(*command: Any) -> Measured:
    started = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Measured(time.perf_counter() - started, cpu_seconds, usage.ru_maxrss / 1024, output)


def register(scene: Path, results: Path, *settings: str, cores: int = 2) -> Measured:
    """`scene` is a folder with a scene.json and a checks.csv. The CPU time is that of the jobs."""
    files = json.loads((scene / "scene.json").read_text())
    inputs = ["--lidar", *(scene / name for name in files["lidar"])]
    inputs += ["--image", scene / files["image"], "--checks", scene / "checks.csv"]
    options = [word for setting in settings for word in ("--set", setting)]
    command = sys.executable, "-m", "aerolign", "run", "-o", results, "--cores", cores
    started, run = time.time(), measure(*command, *inputs, *options)
    # The system counts only those forked jobs that their server has waited for.
    jobs = [job for job in read_logs(results).values() if job["started"] >= started]
    return run._replace(
        cpu_seconds=sum(job["cpu_seconds"] for job in jobs),
        peak_mb=max([run.peak_mb, *(job["peak_mb"] for job in jobs)]),
    )


def generated(folder: Path, **settings: Any) -> Path:
    """A town, made unless the folder already has it."""
    if not (folder / "scene.json").exists():
        code = (
            "from aerolign.stages.prepare.town import TownSettings, write_town;"
            f"write_town(TownSettings(**{settings!r}), {str(folder)!r})"
        )
        measure(sys.executable, "-c", code)
    return folder


def check_error_m(results: Path, stage: str = "fine") -> float:
    return json.loads((results / "evaluation.json").read_text())["check_points"][stage]["mean_m"]


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    header = list(header)
    print("\n|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
