"""What the page is told of a run, of an image and of the marks."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.evaluate.accuracy import axis_errors
from aerolign.viewer.marks import Mark, MarkStore, offsets_by_stage, placed_mark
from aerolign.viewer.scene import ViewedImage, ViewedRun

_MOST_LISTED = 8  # of each kind of place


class _Check(TypedDict):
    name: str
    kind: str
    pixels: np.ndarray  # (n, 2), as marked
    placed: dict[str, np.ndarray]  # (n, 2) pixels, for each stage that sees it
    errors_m: dict[str, float]


def run_record(run: ViewedRun) -> dict[str, Any]:
    """All that the page needs before its first tile, but the image."""
    keys = "name", "version", "registered", "is_block", "stems", "spacing_m"
    extras = {"box_m": run.layout.box, "has_reliability": bool(run.reliability)}
    return {key: getattr(run, key) for key in keys} | extras


def image_record(image: ViewedImage) -> dict[str, Any]:
    """Its size, stages and verdict."""
    described = {"size": image.metadata.size, "pixel_m": image.metadata.pixel_m}
    return described | {"stages": image.stages, "summary": image.summary}


def places_record(run: ViewedRun, image: ViewedImage) -> dict[str, Any]:
    """The run's checks, and the places to jump to: the worst checks, patches and ties."""
    last, whole = image.stages[-1], Box(0, 0, *image.metadata.size)
    checks = [_check_record(image, feature) for feature in image.checks]
    rated = [row for row in checks if row["kind"] != "line" and last in row["errors_m"]]
    worst = [
        (f"Check {row['name']}: {row['errors_m'][last]:.2f} m", row["pixels"].mean(0))
        for row in sorted(rated, key=lambda row: -row["errors_m"][last])[:_MOST_LISTED]
    ]
    for title, xy_m in run.flagged_places():
        xyz_m = np.append(xy_m, image.ground_at(*xy_m[:, None]))[None]
        worst.append((title, image.solution.project(xyz_m, last)[0]))
    if run.is_block:  # it has no patches
        xyz_m, pixels = image.ties_in(run.layout.box)
        away_px = np.nan_to_num(np.hypot(*(image.solution.project(xyz_m, last) - pixels).T))
        order = np.argsort(-away_px)[:_MOST_LISTED]
        worst += [(f"Tie: {away_px[n]:.1f} pixels", pixels[n]) for n in order]
    listed = [{"title": title, "pixel": pixel} for title, pixel in worst if whole.holds(*pixel)]
    return {"checks": checks, "worst": listed}


def marks_record(run: ViewedRun, store: MarkStore, marks: Sequence[Mark]) -> dict[str, Any]:
    """Each mark's heights and errors, and what there is to say of the checks and the control."""
    rows, offsets_m, control = [], [], []
    for mark in marks:
        feature, image = placed_mark(run, mark), run.image(mark.image)
        found = offsets_by_stage(image, feature)
        rows.append({"z_m": feature.xyz_m[:, 2], "errors_m": _lengths(found)})
        if mark.role == "control":
            control.append(feature)
        elif mark.kind != "line" and image.stages[-1] in found:
            offsets_m.append(found[image.stages[-1]])
    notes: dict[str, list[str]] = {"check": [], "control": []}
    if offsets_m:
        errors = axis_errors(np.array(offsets_m))
        notes["check"].append(
            "RMSE at {n} check points, relative to the LiDAR: {rmse_x_m:.2f} m in x, "
            "{rmse_y_m:.2f} m in y, {rmse_h_m:.2f} m horizontally.".format(**errors)
        )
    if control:
        xyz_m = np.vstack([each.xyz_m for each in control])
        try:
            notes["control"] = store.screen(xyz_m, np.vstack([each.pixels for each in control]))
        except InputError as error:
            notes["control"] = [str(error)]
    return {"marks": rows, "notes": notes}


def _check_record(image: ViewedImage, check: CheckFeature) -> _Check:
    errors_m = _lengths(offsets_by_stage(image, check))
    placed = {stage: image.solution.project(check.xyz_m, stage) for stage in errors_m}
    return _Check(
        name=check.name, kind=check.kind, pixels=check.pixels, placed=placed, errors_m=errors_m
    )


def _lengths(offsets_m: dict[str, np.ndarray]) -> dict[str, float]:
    return {stage: float(np.hypot(*offset_m)) for stage, offset_m in offsets_m.items()}
