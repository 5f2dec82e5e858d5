"""The rows of the report's tables."""

import json
import platform
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from aerolign.report.derived import check_points, shift_and_lean, worst_first
from aerolign.report.scene import ReportedScene
from aerolign.version import __version__

MOST_PATCHES = {"rejected": 40, "weak": 40, "measured": 100, "empty": 20}
MOST_CHECKS = 200  # keeps the page small; residuals.gpkg has all
_LIBRARIES = "snakemake numpy scipy numba laspy rasterio pyproj pyogrio opencv-python-headless"

Row = dict[str, Any]


def patch_rows(scene: ReportedScene) -> list[Row]:
    """The worst first. A large scene gives the worst of each status, so that none crowds out."""
    order, columns = worst_first(scene), dict(scene.patches)
    if len(order) > sum(MOST_PATCHES.values()):
        status = columns["status"][order]
        order = np.concatenate([order[status == s][:most] for s, most in MOST_PATCHES.items()])
    columns = {name: values[order] for name, values in columns.items()}
    centres_m = scene.layout.patch_centres_m[columns["patch"]]
    columns["centre"] = scene.solution.frame.to_map(centres_m)
    if scene.registered:
        columns["shift_m"], columns["lean"] = shift_and_lean(scene, centres_m)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def check_rows(scene: ReportedScene) -> list[Row]:
    """The check points, the worst first."""
    rows: list[Row] = [
        dict(row) | {"errors_m": [float(np.hypot(*offset)) for offset in row["offset_m"].values()]}
        for row in check_points(scene)
    ]
    return sorted(rows, key=lambda row: -row["errors_m"][-1])[:MOST_CHECKS]


def time_rows(logs: list[Row]) -> list[Row]:
    """A row for each rule, in the order in which they started."""
    by_rule: dict[str, list[Row]] = {}
    for log in sorted(logs, key=lambda log: log["started"]):
        by_rule.setdefault(log["rule"], []).append(log)
    return [
        {"rule": rule, "jobs": len(jobs), "started": jobs[0]["started"]}
        | {"peak_mb": max(job["peak_mb"] for job in jobs)}
        | {key: sum(job[key] for job in jobs) for key in ("seconds", "cpu_seconds")}
        for rule, jobs in by_rule.items()
    ]


def setting_rows(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys, and values as `--set` takes them."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from setting_rows(value, f"{prefix}{key}.")
        elif isinstance(value, list) and len(value) > 20:
            yield prefix + key, f"{_plain(value[:20])} and {len(value) - 20:,} more"
        else:
            yield prefix + key, _plain(value)


def versions() -> dict[str, str]:
    found = {"aerolign": __version__, "Python": platform.python_version()}
    for name in (*_LIBRARIES.split(), "tifffile", "matplotlib"):
        with suppress(metadata.PackageNotFoundError):  # conda has other names for some
            found[name] = metadata.version(name)
    return found


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
