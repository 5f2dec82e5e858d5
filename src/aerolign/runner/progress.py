"""Follows a run through the logs that its jobs leave."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from aerolign.io.atomic import read_json
from aerolign.io.results.logs import log_files, read_log

PHASES = {
    "Reading the inputs": ("survey_cloud", "survey_image", "ingest_points", "plan_search"),
    "Finding buildings": ("model_terrain", "extract_lidar_buildings", "segment_image"),
    "Fitting the global model": (
        "match_buildings",
        "plan_layout",
        "widen_search",
        "orient_sensor",
        "fit_global_model",
    ),
    "Orienting the images": ("orient_block_image", "adjust_block"),
    "Registering patches": ("guess_field", "register_patches"),
    "Joining and judging": ("smooth_block", "join_patches"),
    "Writing the results": ("publish_registration", "evaluate_checks"),
}


class Progress:
    """Prints a line a phase, and counts patches in place on a terminal."""

    def __init__(self, folder: Path, label: str = "") -> None:
        self._folder, self._label, self._start = folder, label, time.monotonic()
        self._seen = self._stamps()
        self._phase, self._line, self._patches, self._total = -1, "", 0, 0
        self.failures: dict[Path, dict[str, Any]] = {}  # by log, since a retry may succeed

    def update(self) -> None:
        for path, stamp in self._stamps().items():
            if self._seen.get(path) != stamp and (record := read_log(path)):
                self._count(path, record)
                self._seen[path] = stamp

    def close(self) -> None:
        self.update()
        if self._line and sys.stderr.isatty():
            print(file=sys.stderr)

    def _stamps(self) -> dict[Path, int]:
        stamps: dict[Path, int] = {}
        for path in log_files(self._folder):
            with suppress(OSError):
                stamps[path] = path.stat().st_mtime_ns
        return stamps

    def _count(self, path: Path, record: dict[str, Any]) -> None:
        self.failures.pop(path, None)
        if record["exit_status"]:
            self.failures[path] = record
            return
        rule = record["rule"]
        phase = next((i for i, rules in enumerate(PHASES.values()) if rule in rules), -1)
        is_new = phase > self._phase
        self._phase = max(phase, self._phase)
        if rule == "register_patches" and path.parents[2] == self._folder:
            first, last = map(int, path.stem.split("-"))
            before, self._patches = self._patches, self._patches + last + 1 - first
            self._total = self._total or len(
                read_json(self._folder / "prepare/layout.json")["patches"]
            )
            is_tenth = self._patches * 10 // self._total > before * 10 // self._total
            if phase == self._phase and (is_new or is_tenth or sys.stderr.isatty()):
                self._show(f": {self._patches} of {self._total}", is_new)
        elif is_new:
            self._show("", is_new)

    def _show(self, detail: str, is_new: bool) -> None:
        title = list(PHASES)[self._phase]
        line = f"[{time.monotonic() - self._start:5.0f} s] {self._label}{title}{detail}"
        if sys.stderr.isatty():
            print("\n" if is_new and self._line else "\r", line, sep="", end="", file=sys.stderr)
        else:
            print(line, file=sys.stderr)
        self._line = line
        sys.stderr.flush()
