"""Which images the adjustment of a block has placed, and the verdict on them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aerolign.core.grid import Box, even_places
from aerolign.errors import Fault
from aerolign.models.block import CARRIED, FAILED, NOT_REGISTERED, REGISTERED, UNUSABLE
from aerolign.models.global_model import ADJUSTED, GlobalModel, Physical
from aerolign.models.image import ImageMetadata
from aerolign.models.sensor import Sensor
from aerolign.orientation.block import Placed
from aerolign.orientation.records import Oriented
from aerolign.quality.assessment import largest_error_m
from aerolign.quality.cross_validation import is_start_as_good
from aerolign.quality.discrepancy import apart_m, moves_m

_MOST_NAMED = 5
_REASONS = {
    REGISTERED: "Its edges meet the reference's beyond chance.",
    CARRIED: "Its own edges are too few or unclear, so its ties to its neighbours place it.",
}


def keeps_starts(
    images: Sequence[ImageMetadata],
    placed: Sequence[Placed],
    scene: Box,
    grounds_m: Sequence[float],
) -> bool:
    """Tell whether the images' own orientations do as well as their adjustment.

    They are kept all or none, since they agree with each other better than with any correction.
    `grounds_m` are the levels of what the images show.
    """
    figures_m = []
    for image, (sensor, physical, *_), ground_m in zip(images, placed, grounds_m, strict=True):
        if physical and len(xyz_m := _shown_ground(sensor, image, scene, ground_m)):
            moved_m = apart_m(sensor, xyz_m, sensor.to_pixels, image.sensor.to_pixels)
            figures_m.append(
                (np.nan_to_num(moved_m, nan=np.inf).mean(), _error_m(physical, sensor, xyz_m))
            )
    moved_m, errors_m = np.reshape(figures_m, (-1, 2)).T
    return bool(figures_m) and is_start_as_good(moved_m, errors_m, np.ones(len(figures_m)))


def adjusted_model(
    image: ImageMetadata,
    own: Oriented,
    placed: Placed,
    scene: Box,
    ground_m: float,
    stems: Sequence[str],
    is_kept: bool,
) -> GlobalModel:
    """Judge one image after the adjustment, and return its global model.

    A refused model has the image's start. Its evidence has the image's keys in the block's verdict.
    `ground_m` is the level of what it shows, and `stems` name the images of the adjustment.
    If the block `is_kept`, the model has the image's start too.
    """
    sensor, physical, ties = placed.sensor, placed.physical, placed.reference_ties
    status, refusal = REGISTERED if placed.has_own_evidence else CARRIED, None
    if not (physical and len(xyz_m := _shown_ground(sensor, image, scene, ground_m))):
        refusal = (
            "Its edges do not meet the reference's beyond chance, and it shares too few points "
            "with any registered photograph. It keeps its start."
        )
    else:
        error_m = _error_m(physical, sensor, xyz_m)
        physical = physical._replace(is_underfit=bool(own.physical and own.physical.is_underfit))
        if not error_m < largest_error_m(image.pixel_m):
            refusal = f"Its ties fix it only to {error_m:.1f} m. It keeps its start."
    if refusal:
        physical, status = None, NOT_REGISTERED
    if refusal or is_kept:
        sensor = image.sensor
    evidence = {
        "status": status,
        "reason": refusal or _REASONS[status],
        "reference_ties": len(ties),
        "reference_residual_m": _median(np.hypot(*moves_m(sensor, ties["xyz"], ties["pixel"]).T)),
        "image_ties": len(placed.image_residuals_px),
        "image_residual_px": _median(placed.image_residuals_px),
        "neighbours": [stems[n] for n in placed.neighbours],
        "ground_m": ground_m,
        "evidence": own.evidence,
        "kept": is_kept,
    }
    return GlobalModel(sensor, ADJUSTED, {ADJUSTED: evidence}, refusal, physical=physical)


def in_block(verdict: dict[str, Any]) -> dict[str, Any]:
    """Add an image's status, and what the adjustment found, to its own verdict."""
    verdict = verdict | verdict["coarse"][ADJUSTED]
    if not verdict["registered"]:
        verdict |= {"status": NOT_REGISTERED, "reason": verdict["summary"][0]}
    return {key: value for key, value in verdict.items() if key != "coarse"}


def left_out_image(fault: Fault) -> dict[str, Any]:
    """Write the verdict on an image whose jobs failed."""
    status = FAILED if fault.is_internal else UNUSABLE
    verdict = {"registered": False, "status": status, "reason": fault.reason, "log": fault.log}
    return verdict | {"estimated_error_m": None}


def judge_block(images: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Combine the images' verdicts, by stem, into the block's verdict.json.

    A block is registered if any of its images is.
    """
    placed = [each for each in images.values() if each["registered"]]
    failed = [stem for stem, each in images.items() if not each["registered"]]
    failed.sort(key=lambda stem: images[stem]["status"] != FAILED)  # a bug is always named
    error_m, before_m = (
        float(np.mean([each[key] or 0 for each in placed])) if placed else None
        for key in ("estimated_error_m", "offset_before_m")
    )
    carried = sum(each["status"] == CARRIED for each in placed)
    if placed and all(each["already_aligned"] for each in placed):
        summary = [
            f"{len(placed)} of {len(images)} images are registered. They already agree with the "
            f"reference to about {error_m:.2f} m, and no adjustment does better, so their "
            "orientations are kept."
        ]
    elif placed:
        summary = [
            f"{len(placed)} of {len(images)} images are registered"
            + (f", {carried} of them through their neighbours" if carried else "")
            + f". They were {before_m:.2f} m from the reference on average, and are now about "
            f"{error_m:.2f} m from it."
        ]
    else:
        summary = [f"None of the {len(images)} images could be registered."]
        if images[failed[0]]["status"] != FAILED:
            summary[0] += (
                " Check that they show the reference's ground, with buildings or roads, and what "
                "`aerolign inspect` says of them."
            )
    summary += [
        f"{stem} is not registered. {images[stem]['reason']}" for stem in failed[:_MOST_NAMED]
    ]
    if len(failed) > _MOST_NAMED:
        summary.append(f"Nor are {len(failed) - _MOST_NAMED} more (verdict.json).")
    verdict = {"registered": bool(placed), "summary": summary, "offset_before_m": before_m}
    return verdict | {"estimated_error_m": error_m, "images": images}


def _shown_ground(sensor: Sensor, image: ImageMetadata, scene: Box, ground_m: float) -> np.ndarray:
    """(n, 3) places in the scene: even over a photograph's pixels, else over the ground."""
    if pixels := sensor.image_box:
        xy_m = sensor.to_ground(even_places(pixels, 12), ground_m)
        scene = scene.clipped(sensor.ground_box(ground_m) or scene)
    else:
        xy_m = even_places(scene.clipped(image.box), 12)
    return np.insert(xy_m[scene.holds(*xy_m.T)], 2, ground_m, axis=1)


def _error_m(physical: Physical, sensor: Sensor, xyz_m: np.ndarray) -> float:
    return float(np.nanmean(np.hypot(physical.errors_m(sensor, xyz_m), physical.shared_m)))


def _median(values: np.ndarray) -> float | None:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else None
