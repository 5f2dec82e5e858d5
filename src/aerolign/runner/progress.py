"""Follows a run through the logs that its jobs leave."""

import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from aerolign.runner.guard import LOG_FILES

STAGES = {
    "Reading the inputs": ("survey_cloud", "survey_image", "ingest_points", "plan_layout"),
    "Finding buildings": ("model_terrain", "extract_lidar_buildings", "segment_image"),
    "Fitting the global model": ("match_buildings", "fit_global_model"),
    "Registering patches": ("guess_field", "register_patches"),
    "Joining and judging": ("smooth_block", "join_patches"),
    "Writing the results": ("publish_registration", "evaluate_checks"),
}


def read_logs(folder: Path) -> list[dict[str, Any]]:
    """The record of each job that has run in a dataset's folder."""
    records = {}
    for path in sorted(_logs(folder)):
        with suppress(OSError, ValueError):
            records[path] = json.loads(path.read_text(encoding="utf-8"))
    # Another batching leaves logs under other names; a patch counts with its latest.
    covered: set[int] = set()
    batches = [path for path in records if path.parent.name == "register_patches"]
    for path in sorted(batches, key=lambda path: -records[path]["started"]):
        if not covered.isdisjoint(patches := _patches_of(path)):
            del records[path]
        covered.update(patches)
    return list(records.values())


def _logs(folder: Path) -> list[Path]:
    return [path for pattern in LOG_FILES for path in folder.glob(pattern)]


def _patches_of(log: Path) -> range:
    first, last = map(int, log.stem.split("-"))
    return range(first, last + 1)


class Progress:
    """Prints a line a stage, and counts patches in place on a terminal."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._start = folder, time.monotonic()
        self._seen = self._stamps()
        self._stage, self._line, self._patches, self._total = -1, "", 0, 0
        self.failures: dict[str, dict[str, Any]] = {}  # by log, since a retry may succeed

    def update(self) -> None:
        for path, stamp in self._stamps().items():
            if self._seen.get(path) != stamp:
                with suppress(OSError, ValueError):  # half written
                    self._count(path, json.loads(Path(path).read_text(encoding="utf-8")))
                    self._seen[path] = stamp

    def close(self) -> None:
        self.update()
        if self._line and sys.stderr.isatty():
            print(file=sys.stderr)

    def _stamps(self) -> dict[str, int]:
        stamps: dict[str, int] = {}
        for path in _logs(self._folder):
            with suppress(OSError):
                stamps[str(path)] = path.stat().st_mtime_ns
        return stamps

    def _count(self, path: str, record: dict[str, Any]) -> None:
        self.failures.pop(path, None)
        if record["exit_status"]:
            self.failures[path] = record
            return
        rule = record["rule"]
        stage = next((i for i, rules in enumerate(STAGES.values()) if rule in rules), -1)
        is_new = stage > self._stage
        self._stage = max(stage, self._stage)
        if rule == "register_patches":
            before, self._patches = self._patches, self._patches + len(_patches_of(Path(path)))
            layout = self._folder / "prepare/layout.json"
            self._total = self._total or len(json.loads(layout.read_text())["patches"])
            is_tenth = self._patches * 10 // self._total > before * 10 // self._total
            if stage == self._stage and (is_new or is_tenth or sys.stderr.isatty()):
                self._show(f": {self._patches} of {self._total}", is_new)
        elif is_new:
            self._show("", is_new)

    def _show(self, detail: str, is_new: bool) -> None:
        title = list(STAGES)[self._stage]
        line = f"[{time.monotonic() - self._start:5.0f} s] {title}{detail}"
        if sys.stderr.isatty():
            print("\n" if is_new and self._line else "\r", line, sep="", end="", file=sys.stderr)
        else:
            print(line, file=sys.stderr)
        self._line = line
        sys.stderr.flush()
