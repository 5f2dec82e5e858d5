"""Whether the registration can be trusted, and why, in figures and in plain words."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.core.grid import Raster
from aerolign.edges.join import (
    FILLED,
    RELIABLE,
    UNRELIABLE,
    Estimate,
    estimate_error,
    map_reliability,
)
from aerolign.edges.records import TYPICAL_ROOF_M
from aerolign.edges.significance import STATUSES
from aerolign.models.global_model import GlobalModel
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import Layout
from aerolign.quality.flags import QualityFlags
from aerolign.quality.physical import expect_of_sensor
from aerolign.quality.selection import Selection

LEAST_MEASURED_SHARE = 0.15  # of the patches that have edges on the image
LARGEST_ERROR_M = 3.0  # a lane's width: beyond it, a point lands on another object
_USUAL_LEAN = 0.2  # in an orthophoto, m per m
_WITHOUT_TIES = " The default method can correct a raw image's sensor without clear ties."
_CHOSEN = {
    "fields": "The correction is a smooth field of shift and one of lean, since a rigid one "
    "meets the ties less well.",
    "rigid": "The correction is rigid, since fields of shift and lean meet the ties hardly better.",
    "physical": "The correction is the sensor's own, a camera's pose or an offset of the RPCs, "
    "since no ties ask for more.",
    "poses": "The correction is a camera pose for each patch.",
    "coarse": "The correction is the global model alone, since the patches' poses meet the ties "
    "less well.",
}


class Judged(NamedTuple):
    """What the join publishes."""

    coarse: Sensor
    field: Raster
    reliability: Raster
    verdict: dict[str, Any]
    is_uncorrected: bool  # `coarse` is the whole result
    doubts: QualityFlags


def judge(
    layout: Layout,
    before: Sensor,
    model: GlobalModel,
    choice: Selection,
    patches: np.ndarray,
    doubts: QualityFlags,
    is_guarded: bool,
) -> Judged:
    """Decide what to publish: the chosen correction, the control points, no change, or nothing.

    Unless it `is_guarded`, a result stands however large its error.
    """
    name, bands, ties, discrepancy_m, residuals_m = choice
    if is_physical := name == "physical":
        (estimate, reliability), refusal = (
            expect_of_sensor(layout, before, model, bands, ties),
            None,
        )
    else:
        estimate = estimate_error(ties, before, model.sensor, is_guarded and not doubts.breaks)
        if estimate.error_m is not None and not estimate.already_aligned:
            # The ties' robust mean overlooks a minority of patches that are far off.
            estimate = estimate._replace(error_m=max(estimate.error_m, discrepancy_m))
        are_raw_poses = name in ("poses", "coarse") and not before.is_flat
        refusal = model.refusal or _reason_to_refuse(
            model.source, patches, estimate, is_guarded, are_raw_poses
        )
        reliability = map_reliability(
            bands, ties, patches, layout.patches, None if refusal else estimate.error_m
        )
    if is_physical and not (estimate.error_m or 0) < LARGEST_ERROR_M:
        refusal = (
            f"The edges fix the sensor only to {estimate.error_m:.1f} m. Take a larger area with "
            "buildings or roads, add overlapping photographs, or give control_points."
        )
        reliability.values[np.isfinite(reliability.values[..., 0])] = UNRELIABLE, np.nan, np.nan
    control = layout.start.control
    of_control = control and Estimate(0, control["offset_m"], None, control["residual_m"])
    by_control = bool(refusal and is_guarded and of_control and not _is_poor(of_control))
    sensor = before if estimate.already_aligned else model.coarse
    if by_control and of_control:
        estimate, sensor, refusal = of_control, layout.start.sensor, None
        model = model._replace(source="control points")
        _without_ties(reliability.values, estimate.error_m or 0, sensor.is_flat)
    name = "control points" if by_control else "none" if estimate.already_aligned else name
    is_uncorrected = name in ("control points", "none", "coarse", "physical")
    field = Raster(bands.grid, bands.values[..., :4] * (not is_uncorrected))
    reliability.values[~layout.shared_ground(bands.grid, before if refusal else sensor)] = np.nan
    if refusal or by_control or is_physical:
        doubts = doubts.cleared()
    classes = reliability.values[..., 0]
    doubts = doubts.within(np.isfinite(classes))
    doubts.mark(reliability.values)
    if is_poor := not refusal and _is_poor(estimate):
        classes[np.isfinite(classes)] = UNRELIABLE
    if estimate.error_m is not None:
        estimate = estimate._replace(error_m=doubts.with_unseen_m(estimate.error_m, ties))
    classes = classes[np.isfinite(classes)]
    reliable, unreliable = (
        float((classes == kind).sum() / max(len(classes), 1)) for kind in (RELIABLE, UNRELIABLE)
    )
    summary = (
        [refusal] if refusal else _summary(estimate, by_control, is_poor, reliable, unreliable)
    )
    summary += [_CHOSEN[name]] if name in _CHOSEN and not refusal else []
    verdict = {
        "registered": refusal is None,
        "summary": summary + doubts.sentences(),
        "correction": None if refusal else name,
        "corrections_tried_m": residuals_m,
        "offset_before_m": None if refusal else estimate.before_m,
        "estimated_error_m": None if refusal else estimate.error_m,
        "held_out_residual_m": None if refusal else estimate.held_out_m,
        "clear_ties": estimate.ties,
        "already_aligned": estimate.already_aligned and not refusal,
        "reliable_share": reliable,
        "unreliable_share": unreliable,
        "patches": {status: int((patches["status"] == status).sum()) for status in STATUSES},
        "coarse": {"source": model.source, **model.evidence},
        **doubts.figures(),
    }
    return Judged(sensor, field, reliability, verdict, is_uncorrected, doubts)


def _without_ties(reliability: np.ndarray, error_m: float, is_flat: bool) -> None:
    """The map of a result that rests on control points: the ties and their fit say nothing."""
    roof_m = np.hypot(error_m, _USUAL_LEAN * TYPICAL_ROOF_M * is_flat)
    reliability[np.isfinite(reliability[..., 0])] = FILLED, error_m, roof_m


def _reason_to_refuse(
    source: str, patches: np.ndarray, estimate: Estimate, is_guarded: bool, are_raw_poses: bool
) -> str | None:
    measured = int((patches["status"] == "measured").sum())
    seen = int((patches["status"] != "empty").sum())
    if estimate.error_m is None or measured < LEAST_MEASURED_SHARE * seen:
        return (
            f"The global model, from the {source}, is not borne out: the edges agree beyond "
            f"chance in {measured} of {seen} patches, and {estimate.ties} ties are clear. Check "
            "that both show the same place, exclude land that has changed, take a larger area "
            "with buildings or roads, or give control_points."
        ) + (_WITHOUT_TIES if are_raw_poses else "")
    if is_guarded and estimate.error_m > LARGEST_ERROR_M:
        return (
            f"Ties left out of the fit lie {estimate.error_m:.1f} m from it. Exclude land "
            "that has changed, or register the parts of a mosaic one by one."
        )
    if is_guarded and _is_poor(estimate):
        return (
            f"The result lies {estimate.error_m:.1f} m from the ties, and the image's own "
            f"georeferencing only {estimate.before_m:.1f} m from the fit to them, so it is no "
            "gain. Exclude land that has changed, or give control_points."
        )
    return None


def _is_poor(estimate: Estimate) -> bool:
    """Far off, or clearly worse than before, which georeferencing that was kept cannot be."""
    worst_m = min(LARGEST_ERROR_M, max(estimate.before_m or 0, 1))
    return not estimate.already_aligned and (estimate.error_m or 0) > worst_m


def _summary(
    estimate: Estimate, by_control: bool, is_poor: bool, reliable: float, unreliable: float
) -> list[str]:
    warning = " That is no usable result." if is_poor else ""
    if by_control:
        return [
            f"The control points were {estimate.before_m:.2f} m from the image's georeferencing, "
            f"and lie {estimate.error_m:.2f} m from the result when each is left out of the fit.",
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
    source = "Few edges are clear by themselves, so this is known from fits to parts of them all."
    if estimate.held_out_m is not None:
        source = (
            f"This is known from {estimate.ties} ties between LiDAR edges and the image. Left out "
            f"of the fit, their mean residual is {estimate.held_out_m:.2f} m, their own noise "
            "included." + (" So few ties give only a rough estimate." if estimate.ties < 20 else "")
        )
    return [
        opening + warning,
        source,
        f"{reliable:.0%} of the area has evidence of its own, {filled:.0%} is "
        f"filled in from nearby, and {unreliable:.0%} should not be trusted (reliability.tif).",
    ]
