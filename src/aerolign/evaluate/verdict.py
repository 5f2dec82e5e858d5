"""Whether the registration can be trusted, and why, in figures and in plain words."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.core.grid import Raster
from aerolign.fine.join import RELIABLE, UNRELIABLE, Estimate, estimate_error, map_reliability
from aerolign.fine.reliability import STATUSES
from aerolign.models.global_model import GlobalModel
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import Layout

LEAST_MEASURED_SHARE = 0.15  # of the patches that have edges on the image
LARGEST_ERROR_M = 3.0  # a lane's width: beyond it, a point lands on another object


class Judged(NamedTuple):
    """What the join publishes."""

    coarse: Sensor
    field: Raster
    reliability: Raster
    verdict: dict[str, Any]
    is_uncorrected: bool  # `coarse` is the whole result


def judge(
    layout: Layout,
    before: Sensor,
    model: GlobalModel,
    bands: Raster,
    patches: np.ndarray,
    ties: np.ndarray,
    is_guarded: bool,
    departure_m: float = 0.0,
) -> Judged:
    """Choose the model to publish, from the blended blocks, PATCH records and clear FITTED_TIEs.

    Unless it `is_guarded`, a result stands however large its error. `departure_m` is its mean
    distance from the fields, if it is not they.
    """
    estimate = estimate_error(ties, before, model.sensor, is_guarded)
    if estimate.error_m is not None and not estimate.already_aligned:
        # The ties' robust mean overlooks a minority of patches that are far off.
        estimate = estimate._replace(error_m=max(estimate.error_m, departure_m))
    refusal = model.refusal or _reason_to_refuse(model.source, patches, estimate, is_guarded)
    control = layout.start.control
    of_control = control and Estimate(0, control["offset_m"], None, control["residual_m"])
    by_control = bool(refusal and is_guarded and of_control and not _is_poor(of_control))
    sensor = before if estimate.already_aligned else model.coarse
    if by_control and of_control:
        estimate, sensor, refusal = of_control, layout.start.sensor, None
        model = model._replace(source="control points")
    is_uncorrected = by_control or estimate.already_aligned
    field = Raster(bands.grid, bands.values[..., :4] * (not is_uncorrected))
    reliability = map_reliability(
        bands, ties, patches, layout.patches, None if refusal else estimate.error_m
    )
    classes = reliability.values[..., 0]
    if not refusal and _is_poor(estimate):
        classes[np.isfinite(classes)] = UNRELIABLE
    classes = classes[np.isfinite(classes)]
    reliable, unreliable = (
        float((classes == kind).sum() / max(len(classes), 1)) for kind in (RELIABLE, UNRELIABLE)
    )
    verdict = {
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
    return Judged(sensor, field, reliability, verdict, is_uncorrected)


def _reason_to_refuse(
    source: str, patches: np.ndarray, estimate: Estimate, is_guarded: bool
) -> str | None:
    measured = int((patches["status"] == "measured").sum())
    seen = int((patches["status"] != "empty").sum())
    if estimate.error_m is None or measured < LEAST_MEASURED_SHARE * seen:
        return (
            f"The global model, from the {source}, is not borne out: the edges agree beyond "
            f"chance in {measured} of {seen} patches, and {estimate.ties} ties are clear. Check "
            "that both show the same place, exclude land that has changed, take a larger area "
            "with buildings or roads, or give four or more control_points."
        )
    if is_guarded and estimate.error_m > LARGEST_ERROR_M:
        return (
            f"Ties left out of the fit lie {estimate.error_m:.1f} m from it. Exclude land "
            "that has changed, or register the parts of a mosaic one by one."
        )
    if is_guarded and _is_poor(estimate):
        return (
            f"The result lies {estimate.error_m:.1f} m from the ties, and the image's own "
            f"georeferencing only {estimate.before_m:.1f} m from the fit to them, so it is no "
            "gain. Exclude land that has changed, or give four or more control_points."
        )
    return None


def _is_poor(estimate: Estimate) -> bool:
    """Far off, or clearly worse than before, which georeferencing that was kept cannot be."""
    worst_m = min(LARGEST_ERROR_M, max(estimate.before_m or 0, 1))
    return not estimate.already_aligned and (estimate.error_m or 0) > worst_m


def _summary(estimate: Estimate, reliable: float, unreliable: float) -> list[str]:
    warning = " That is no usable result." if _is_poor(estimate) else ""
    if estimate.held_out_m is None:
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
    return [
        opening + warning,
        f"This is known from {estimate.ties} ties between LiDAR edges and the image. Left out of "
        f"the fit, their mean residual is {estimate.held_out_m:.2f} m, their own noise included."
        + (" So few ties give only a rough estimate." if estimate.ties < 20 else ""),
        f"{reliable:.0%} of the area has evidence of its own, {filled:.0%} is "
        f"filled in from nearby, and {unreliable:.0%} should not be trusted (reliability.tif).",
    ]
