"""An image's assessment in figures and in plain words, as verdict.json has them."""

from typing import Any

import numpy as np

from aerolign.edges.significance import STATUSES
from aerolign.models.global_model import GlobalModel
from aerolign.quality.assessment import Assessment, Rejection, count_measured
from aerolign.quality.selection import CONTROL_POINTS, Selection
from aerolign.quality.uncertainty import RELIABLE, UNRELIABLE

_WITHOUT_TIES = " The default method can correct a raw image's sensor without clear ties."


def verdict_of(
    found: Assessment, model: GlobalModel, selection: Selection, patches: np.ndarray
) -> dict[str, Any]:
    """The content of one image's verdict.json (docs/formats.md). `patches` are PATCH records."""
    estimate, classes = found.estimate, found.reliability.values[..., 0]
    mapped = max(np.isfinite(classes).sum(), 1)
    reliable, unreliable = (float((classes == n).sum() / mapped) for n in (RELIABLE, UNRELIABLE))
    figures = {
        "correction": found.candidate.name,
        "offset_before_m": estimate.before_m,
        "estimated_error_m": estimate.error_m,
        "held_out_residual_m": estimate.held_out_m,
    }
    if found.rejection:
        summary, figures = [_refusal(found, model, selection, patches)], dict.fromkeys(figures)
    else:
        summary = _summary(found, reliable, unreliable)
    source = CONTROL_POINTS.name if found.candidate is CONTROL_POINTS else model.source
    return {
        "registered": not found.rejection,
        "summary": summary + found.flags.sentences(),
        **figures,
        "corrections_tried_m": selection.residuals_m,
        "clear_ties": estimate.ties,
        "already_aligned": estimate.already_aligned and not found.rejection,
        "reliable_share": reliable,
        "unreliable_share": unreliable,
        "patches": {status: int((patches["status"] == status).sum()) for status in STATUSES},
        "coarse": {"source": source, **model.evidence},
        **found.flags.figures(),
    }


def _refusal(
    found: Assessment, model: GlobalModel, selection: Selection, patches: np.ndarray
) -> str:
    estimate, (measured, seen) = found.estimate, count_measured(patches)
    if found.rejection is Rejection.UNCONFIRMED:
        are_raw_poses = selection.candidate.starts_from_poses and not model.sensor.is_flat
        return (
            f"The global model, from the {model.source}, is not borne out: the edges agree beyond "
            f"chance in {measured} of {seen} patches, and {estimate.ties} ties are clear. Check "
            "that both show the same place, exclude land that has changed, take a larger area "
            "with buildings or roads, or give control_points."
        ) + (_WITHOUT_TIES if are_raw_poses else "")
    if found.rejection is Rejection.LOOSE_SENSOR:
        return (
            f"The edges fix the sensor only to {estimate.error_m:.1f} m. Take a larger area with "
            "buildings or roads, add overlapping photographs, or give control_points."
        )
    if found.rejection is Rejection.FAR_OFF:
        return (
            f"Ties left out of the fit lie {estimate.error_m:.1f} m from it. Exclude land "
            "that has changed, or register the parts of a mosaic one by one."
        )
    if found.rejection is Rejection.NO_GAIN:
        return (
            f"The result lies {estimate.error_m:.1f} m from the ties, and the image's own "
            f"georeferencing only {estimate.before_m:.1f} m from the fit to them, so it is no "
            "gain. Exclude land that has changed, or give control_points."
        )
    return str(model.refusal)


def _summary(found: Assessment, reliable: float, unreliable: float) -> list[str]:
    estimate = found.estimate
    if found.candidate is CONTROL_POINTS:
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
    source = "Few edges are clear by themselves, so this is known from fits to parts of them all."
    if estimate.held_out_m is not None:
        source = (
            f"This is known from {estimate.ties} ties between LiDAR edges and the image. Left out "
            f"of the fit, their mean residual is {estimate.held_out_m:.2f} m, their own noise "
            "included." + (" So few ties give only a rough estimate." if estimate.ties < 20 else "")
        )
    filled = max(1 - reliable - unreliable, 0.0)
    sentences = [
        opening + (" That is no usable result." if found.is_unusable else ""),
        source,
        f"{reliable:.0%} of the area has evidence of its own, {filled:.0%} is "
        f"filled in from nearby, and {unreliable:.0%} should not be trusted (reliability.tif).",
        found.candidate.explanation,
    ]
    return list(filter(None, sentences))
