"""What a finished run says: its verdict and its files."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from aerolign.core.cloud import CloudMetadata
from aerolign.errors import RefusalError
from aerolign.io.atomic import own_files, read_json
from aerolign.io.results.folders import fault_in, image_folder
from aerolign.io.results.logs import read_logs
from aerolign.io.results.records import read_record
from aerolign.models.image import ImageMetadata
from aerolign.report.inputs import assumptions_of
from aerolign.settings.products import PRODUCTS, entries_of

_RESULTS = (
    "registration.json",
    *entries_of(PRODUCTS),
    "reliability.tif",
    "patches.gpkg",
    "images",
    "layers.qlr",
)


def describe_outcome(folder: Path, since: float = math.inf) -> str:
    """Empty if the dataset has come to no verdict. A failure after `since` outdates it."""
    for job in read_logs(folder).values() if since < math.inf else []:
        if job["started"] >= since and job["exit_status"] not in (0, RefusalError.exit_status):
            return f"Failed in {job['rule']}. {job['message']}"
    if not (folder / "verdict.json").is_file():
        return ""
    verdict = read_json(folder / "verdict.json")
    lines = ["Registered." if verdict["registered"] else "Not registered.", *verdict["summary"]]
    if (folder / "evaluation.json").is_file():
        lines.append(read_json(folder / "evaluation.json")["summary"])
    lines += [f"Assumed: {note}" for note in _assumptions(folder, verdict)]
    names = [name for name in _RESULTS if own_files(folder / name)]
    lines.append(f"Results in {folder}: {', '.join(names)}")
    return "\n".join(lines + [f"Report: {folder / 'report.html'}"] * ("report.html" in names))


def _assumptions(folder: Path, verdict: dict[str, Any]) -> list[str]:
    """Of the cloud and of each image. What many images share is said once."""
    if not (folder / "prepare/cloud.json").is_file():
        return []
    cloud = read_record(folder / "prepare/cloud.json", CloudMetadata)
    places = map(image_folder, verdict["images"]) if "images" in verdict else [""]
    paths = (folder / f"{place}prepare/image.json" for place in places)
    images = [read_record(p, ImageMetadata) for p in paths if p.is_file() and not fault_in(p)]
    summary = folder / "colorized/summary.json"
    unseen = read_json(summary).get("unseen") if own_files(summary) else None
    notes = (note for image in images for note in assumptions_of(cloud, image, unseen))
    return _condensed(notes)


def _condensed(notes: Iterable[str]) -> list[str]:
    """Of the notes that differ only in numbers or in an image's name, the first and their count."""
    alike: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        alike.setdefault(re.sub(r"\S*\d\S*", "", note), []).append(note)
    return [
        f"{first} Likewise for {len(others)} more." if others else first
        for first, *others in alike.values()
    ]
