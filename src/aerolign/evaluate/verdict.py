"""Whether the registration can be trusted, and why, in figures and in plain words."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.fine.join import (
    RELIABLE,
    UNRELIABLE,
    Estimate,
    estimate_error,
    map_reliability,
    pose_field,
)
from aerolign.fine.trust import STATUSES
from aerolign.geometry.grid import Raster
from aerolign.geometry.model import GlobalModel
from aerolign.geometry.poses import PoseField
from aerolign.geometry.sensor import Sensor
from aerolign.prepare.layout import Layout

LEAST_MEASURED_SHARE = 0.15  # of the patches that have edges on the image
LARGEST_ERROR_M = 3.0


class Judged(NamedTuple):
    sensor: Sensor
    field: Raster
    poses: PoseField | None
    reliability: Raster
    verdict: dict[str, Any]


def judge(
    layout: Layout,
    before: Sensor,
    model: GlobalModel,
    bands: Raster,
    patches: np.ndarray,
    ties: np.ndarray,
    pose_records: np.ndarray,
    by_edges: bool,
) -> Judged:
    """Choose the model to publish, from the blended blocks and their records."""
    if model.refusal:
        patches["status"] = "skipped"
    poses = pose_field(pose_records, layout.patches)
    estimate = estimate_error(ties, before, model, poses)
    refusal = _reason_to_refuse(model, patches, estimate, by_edges)
    if not (by_edges or refusal or poses):
        refusal = "No patch has enough points on the image for a pose. Try method=default."
    control = layout.start.control
    by_control = bool(refusal and by_edges and control and control["miss_m"] < LARGEST_ERROR_M)
    sensor = before if estimate.already_aligned else model.coarse
    if by_control and control:
        estimate = Estimate(0, control["offset_m"], None, control["miss_m"])
        sensor, refusal = layout.start.sensor, None
        model = model._replace(source="control points")
    field = Raster(
        bands.grid, bands.values[..., :4] * (not (by_control or estimate.already_aligned))
    )
    reliability = map_reliability(
        bands, ties, patches, layout.patches, None if refusal else estimate.error_m
    )
    if not refusal and _is_poor(estimate):
        reliability.values[np.isfinite(reliability.values[..., 0]), 0] = UNRELIABLE
    verdict = _verdict(refusal, model, patches, estimate, reliability.values[..., 0])
    return Judged(sensor, field, poses, reliability, verdict)


def _reason_to_refuse(
    model: GlobalModel, patches: np.ndarray, estimate: Estimate, by_edges: bool
) -> str | None:
    """`patches` are PATCH records. The paper's method is reported however large its error."""
    if model.refusal:
        return model.refusal
    measured = int((patches["status"] == "measured").sum())
    seen = int((patches["status"] != "empty").sum())
    if estimate.error_m is None or measured < LEAST_MEASURED_SHARE * seen:
        return (
            f"The global model, from the {model.source}, is not borne out: the edges agree beyond "
            f"chance in {measured} of {seen} patches, and {estimate.ties} ties are clear. Check "
            "that both show the same place, exclude land that has changed, take a larger area "
            "with buildings or roads, or give four or more control_points."
        )
    if by_edges and estimate.error_m > LARGEST_ERROR_M:
        return (
            f"Ties that were left out of the fit miss it by {estimate.error_m:.1f} m. Exclude land "
            "that has changed, or register the parts of a mosaic one by one."
        )
    return None


def _is_poor(estimate: Estimate) -> bool:
    """Far off, or clearly worse than before."""
    return (estimate.error_m or 0) > min(LARGEST_ERROR_M, max(estimate.before_m or 0, 1))


def _verdict(
    refusal: str | None,
    model: GlobalModel,
    patches: np.ndarray,
    estimate: Estimate,
    reliability: np.ndarray,
) -> dict[str, Any]:
    """The content of verdict.json; `reliability` is the first band of the map."""
    classes = reliability[np.isfinite(reliability)]
    reliable, unreliable = (
        float((classes == kind).sum() / max(len(classes), 1)) for kind in (RELIABLE, UNRELIABLE)
    )
    return {
        "registered": refusal is None,
        "summary": [refusal] if refusal else _summary(estimate, reliable, unreliable),
        "offset_before_m": None if refusal else estimate.before_m,
        "estimated_error_m": None if refusal else estimate.error_m,
        "held_out_residual_m": None if refusal else estimate.held_out_m,
        "clear_ties": estimate.ties,
        "already_aligned": estimate.already_aligned and not refusal,
        "reliable_share": reliable,
        "unreliable_share": unreliable,
        "patches": {status: int((patches["status"] == status).sum()) for status in STATUSES},
        "coarse": {"source": model.source, **model.evidence},
    }


def _summary(estimate: Estimate, reliable: float, unreliable: float) -> list[str]:
    if estimate.held_out_m is None:
        return [
            f"The control points were {estimate.before_m:.2f} m from the image's georeferencing, "
            f"and miss the result by {estimate.error_m:.2f} m when each is left out of the fit.",
            "The image's edges could not confirm or refine it: it rests on those points alone, "
            "and corrects no lean.",
        ]
    if estimate.already_aligned:
        opening = (
            f"The LiDAR and the image already agree to about {estimate.error_m:.2f} m, and no "
            "correction does better, so the image's georeferencing is kept."
        )
    else:
        opening = (
            f"The LiDAR and the image were {estimate.before_m:.2f} m apart on average, and are "
            f"now about {estimate.error_m:.2f} m apart."
        )
    filled = max(1 - reliable - unreliable, 0.0)
    return [
        opening + (" That is no usable result." if _is_poor(estimate) else ""),
        f"This is known from {estimate.ties} ties between LiDAR edges and the image. Left out of "
        f"the fit, they miss it by {estimate.held_out_m:.2f} m, their own noise included."
        + (" So few ties give only a rough estimate." if estimate.ties < 20 else ""),
        f"{reliable:.0%} of the area has evidence of its own, {filled:.0%} is "
        f"filled in from nearby, and {unreliable:.0%} should not be trusted (reliability.tif).",
    ]
