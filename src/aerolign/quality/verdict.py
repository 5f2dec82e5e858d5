"""An image's assessment in figures and in plain words, as verdict.json has them."""

from typing import Any

import numpy as np

from aerolign.edges.evidence import STATUSES
from aerolign.quality.assessment import Assessment
from aerolign.quality.selection import CONTROL_POINTS, UNCORRECTED
from aerolign.quality.uncertainty import CLASS, RELIABLE, UNRELIABLE


def verdict_of(found: Assessment, source: str, patches: np.ndarray) -> dict[str, Any]:
    """Build one image's verdict.json (docs/formats.md).

    `source` is that of the global model, and `patches` are PATCH records.
    """
    candidate, classes = found.selected.candidate, found.reliability.values[..., CLASS]
    distances = found.distances
    mapped, ties = max(np.isfinite(classes).sum(), 1), len(found.selected.held_out_m)
    reliable, unreliable = (float((classes == n).sum() / mapped) for n in (RELIABLE, UNRELIABLE))
    figures = {
        "correction": candidate.name,
        "offset_before_m": distances.before_m,
        "estimated_error_m": distances.error_m,
        "held_out_residual_m": distances.held_out_m,
    }
    if found.refusal:
        summary, figures = [found.refusal], dict.fromkeys(figures)
    else:
        summary = [*_summary(found, ties, reliable, unreliable), *found.flags.sentences()]
    source = candidate.name if candidate is CONTROL_POINTS else source
    return {
        "registered": not found.refusal,
        "summary": summary,
        **figures,
        "corrections_tried_m": distances.tried_m,
        "clear_ties": ties,
        "already_aligned": candidate is UNCORRECTED and not found.refusal,
        "reliable_share": reliable,
        "unreliable_share": unreliable,
        "patches": {status: int((patches["status"] == status).sum()) for status in STATUSES},
        "coarse": {"source": source, **found.evidence},
        **found.flags.figures(),
    }


def _summary(found: Assessment, ties: int, reliable: float, unreliable: float) -> list[str]:
    distances = found.distances
    if found.selected.candidate is UNCORRECTED:
        headline = (
            f"The LiDAR and the image already agree to about {distances.error_m:.2f} m, and no "
            "correction does better, so the image's georeferencing is kept."
        )
    else:
        headline = (
            f"The LiDAR and the image were {distances.before_m:.2f} m apart on average, and are "
            f"now about {distances.error_m:.2f} m apart."
        )
    if found.is_unusable:
        headline += " That is no usable result."
    elif unreliable:
        headline += f" That holds for {min(1 - unreliable, 0.99):.0%} of the scene."
    if found.selected.candidate is CONTROL_POINTS:
        return [
            headline,
            "The image's edges could not confirm or refine the control points: the result rests on "
            "those points alone, and corrects no lean.",
        ]
    source = "Few edges are clear by themselves, so this is known from them all together."
    if distances.held_out_m is not None:
        source = (
            f"This is known from {ties} ties between LiDAR edges and the image. Left out of the "
            f"fit, their mean residual is {distances.held_out_m:.2f} m, their own noise included."
        ) + (" So few ties give only a rough estimate." if ties < 20 else "")
    filled = max(1 - reliable - unreliable, 0.0)
    sentences = [
        headline,
        source,
        f"{reliable:.0%} of the area has evidence of its own, {filled:.0%} is "
        f"filled in from nearby, and {unreliable:.0%} should not be trusted (reliability.tif).",
        found.selected.candidate.explanation,
    ]
    return list(filter(None, sentences))
