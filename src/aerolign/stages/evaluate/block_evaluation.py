"""The error at the checks of a block."""

from pathlib import Path
from typing import Any

import numpy as np

from aerolign.evaluate.accuracy import block_statement
from aerolign.io.atomic import read_json, write_json
from aerolign.io.images.raw import read_block_checks
from aerolign.io.results.solution import solution_of
from aerolign.quality.physical import moves_m
from aerolign.settings.inputs import TableSettings


def evaluate_block(
    candidate: Path,
    verdict: dict[str, Any],
    tables: TableSettings,
    evaluation: Path,
    checks: str | None = None,
) -> None:
    """Each image's mean error on the ground, at its start and in the end."""
    record = read_json(candidate)
    images: dict[str, dict[str, Any]] = {}
    marks = read_block_checks(checks, list(verdict["images"]), tables) if checks else {}
    seen = []
    for stem in filter(record["images"].__contains__, marks):
        solution, (xyz, pixels) = solution_of(record, candidate, stem), marks[stem]
        xyz_m = solution.frame.to_local(xyz)
        before_m, fine_m = (
            moves_m(each, xyz_m, pixels) for each in (solution.before, solution.coarse)
        )
        images[stem] = {"n": len(xyz), "before_m": _mean(before_m), "fine_m": _mean(fine_m)}
        images[stem]["features"] = [
            {"name": str(n + 1), "xyz_m": [xyz_m[n]], "pixels": [pixels[n]]}
            for n in range(len(xyz))
        ]
        if (own := verdict["images"][stem])["registered"]:
            seen.append((solution, own["ground_m"], xyz_m, pixels))
    rows = [row for stem, row in images.items() if verdict["images"][stem]["registered"]]
    means_m = {key: _mean(np.array([row[key] for row in rows])) for key in ("before_m", "fine_m")}
    summary = "No checks were given." if not checks else "No check lies on a registered image."
    if rows:
        summary = (
            f"At {sum(row['n'] for row in rows)} checks in {len(rows)} registered images, the mean "
            f"error goes from {means_m['before_m']:.2f} to {means_m['fine_m']:.2f} m."
        )
    found = {"summary": summary, "checks_given": bool(checks), **means_m, "images": images}
    write_json(evaluation, found | ({"accuracy": block_statement(seen)} if checks else {}))


def _mean(values: np.ndarray) -> float:
    """A camera that starts far off may not see every check."""
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan
