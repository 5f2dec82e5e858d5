"""The results of a block, gathered from those of its images."""

from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import even_places
from aerolign.evaluate.accuracy import accuracy_statement
from aerolign.evaluate.checks import MeasuredFeature, points_among
from aerolign.io.atomic import discard, read_json, write_json
from aerolign.io.results.folders import fault_in
from aerolign.io.results.solution import block_record
from aerolign.prepare.block import Adjusted
from aerolign.quality.block import in_block, judge_block, left_out_image


def join_images(
    cloud: CloudMetadata,
    adjusted: Adjusted,
    verdicts: list[Path],
    candidates: list[Path],
    folder: Path,
    candidate: Path,
    verdict: Path,
) -> None:
    """Write the block's verdict and mappings from the adjusted images', also after a refusal."""
    for outdated in ("registration.json", "report.html", "layers.qlr"):
        discard(folder / outdated)
    found = {stem: left_out_image(fault) for stem, fault in adjusted.faults.items()}
    records = {}
    for stem, own, mapping in zip(adjusted.images, verdicts, candidates, strict=True):
        if fault := fault_in(own):
            found[stem] = left_out_image(fault)
        else:
            found[stem] = in_block(read_json(own))
            records[stem] = read_json(mapping) | {"verdict": found[stem]}
    write_json(verdict, judge_block({stem: found[stem] for stem in adjusted.stems}))
    write_json(candidate, block_record(cloud, records))


def evaluate_block(
    adjusted: Adjusted,
    verdict: dict[str, Any],
    evaluations: list[dict[str, Any]],
    has_checks: bool,
    evaluation: Path,
) -> None:
    """Gather the errors at the checks. `evaluations` are those of the images with a mapping."""
    stems = [stem for stem, own in verdict["images"].items() if "summary" in own]
    images = {
        stem: _errors(own["features"])
        for stem, own in zip(stems, evaluations, strict=True)
        if own["features"]
    }
    rows = {stem: row for stem, row in images.items() if verdict["images"][stem]["registered"]}
    means_m = {key: _mean([row[key] for row in rows.values()]) for key in ("before_m", "fine_m")}
    summary = "No check lies on a registered image." if has_checks else "No checks were given."
    if rows:
        summary = (
            f"At {sum(row['n'] for row in rows.values())} checks in {len(rows)} registered images, "
            f"the mean error goes from {means_m['before_m']:.2f} to {means_m['fine_m']:.2f} m."
        )
    found = {"summary": summary, "checks_given": has_checks, **means_m, "images": images}
    if has_checks:
        places_m = [even_places(adjusted.images[stem].layout.box, 8) for stem in rows]
        features = [feature for row in rows.values() for feature in row["features"]]
        found["accuracy"] = accuracy_statement(features, np.reshape(places_m, (-1, 2)))
    write_json(evaluation, found)


def list_results(results: list[Path], folder: Path, listing: Path) -> None:
    """Name the files of the images, which this job's rule has asked for."""
    write_json(listing, [path.relative_to(folder).as_posix() for path in results])


def _errors(features: list[MeasuredFeature]) -> dict[str, Any]:
    """At the check points: at the start, and at the last stage that was measured."""
    points = [list(row["offset_m"].values()) for row in points_among(features)]
    before_m, fine_m = (
        _mean([np.hypot(*np.array(offsets[stage], float)) for offsets in points])
        for stage in (0, -1)
    )
    return {"n": len(points), "before_m": before_m, "fine_m": fine_m, "features": features}


def _mean(values: list[float]) -> float:
    """A camera that starts far off may not see every check."""
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan
