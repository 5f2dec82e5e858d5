"""The one message of a refusal: what to do, then the test that failed."""

from collections.abc import Mapping
from typing import Any

from aerolign.settings.stages import CoarseSettings

# By the key of a test's figures in verdict.json.
_TESTED = {
    "buildings": "the best offset between the buildings",
    "search": "the best offset of the edges",
    "sensor": "the best fit of the sensor to the edges",
    "wide": "the best of the wider search's offsets, rotations and scales",
    "ties": "the ties' agreement with that model",
}
_SAME_PLACE = "Check that the image and the LiDAR show the same place, with buildings or roads"
_CHANGE = "exclude land that has changed"


def nothing_significant(
    evidence: Mapping[str, Mapping[str, Any]], settings: CoarseSettings | None = None
) -> str:
    """Word a refusal from the last test that failed in `evidence`, which lists them in order.

    Only a setting that has narrowed the search is named.
    """
    steps = [_SAME_PLACE]
    if "ties" in evidence:
        steps.append(_CHANGE)
    if "search" not in evidence and "sensor" not in evidence:
        steps.append("set coarse.search=true")
    elif settings and settings.wide_offset_m < CoarseSettings().wide_offset_m:
        key = "max_offset_m" if settings.wide_offset_m == settings.max_offset_m else "wide_offset_m"
        steps.append(f"let the search reach beyond {settings.wide_offset_m:g} m (coarse.{key})")
    failed = [name for name in evidence if evidence[name].get("needed") and _fails(evidence[name])]
    if not failed:
        return _refusal(
            steps, "too few of the LiDAR's edges and buildings have a partner in the image"
        )
    figures = evidence[failed[-1]]
    return _refusal(
        steps,
        f"{_TESTED[failed[-1]]} stands {figures['strength']:.2f} standard deviations above chance, "
        f"and {figures['needed']:.2f} are needed",
    )


def too_far_off(error_m: float, largest_m: float) -> str:
    """Word the refusal of a result whose expected error is too large."""
    steps = ["Take a larger area with buildings or roads", _CHANGE]
    return _refusal(
        steps, f"the expected error is {error_m:.1f} m, and {largest_m:.1f} m is the most"
    )


def _fails(figures: Mapping[str, Any]) -> bool:
    return bool(figures["strength"] < figures["needed"])


def _refusal(steps: list[str], finding: str) -> str:
    return f"{'; '.join(steps)}; or give control_points. No fit can be trusted: {finding}."
