"""Whether the selected correction passes the acceptance test, and how wrong it may be where."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Raster
from aerolign.edges.records import TYPICAL_ROOF_M
from aerolign.models.global_model import ADJUSTED, GlobalModel
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import Layout
from aerolign.quality.flags import QualityFlags
from aerolign.quality.physical import expect_of_sensor
from aerolign.quality.selection import CONTROL_POINTS, UNCORRECTED, Candidate, Selection
from aerolign.quality.uncertainty import (
    FILLED,
    UNRELIABLE,
    Estimate,
    estimate_error,
    map_reliability,
)

LEAST_MEASURED_SHARE = 0.15  # of the patches that have edges on the image
LARGEST_ERROR_M = 3.0  # a lane's width: beyond it, a point lands on another object
_USUAL_LEAN = 0.2  # in an orthophoto, m per m


class Rejection(Enum):
    """The part of the acceptance test that a result fails."""

    NO_MODEL = auto()  # the coarse stage has refused
    UNCONFIRMED = auto()  # by the patches
    LOOSE_SENSOR = auto()
    FAR_OFF = auto()
    NO_GAIN = auto()


class Assessment(NamedTuple):
    """What is published, and what to expect of it."""

    candidate: Candidate
    coarse: Sensor
    estimate: Estimate
    reliability: Raster  # RELIABILITY_BANDS
    flags: QualityFlags
    rejection: Rejection | None = None
    is_unusable: bool = False  # yet published, since the acceptance test is turned off


def assess(
    layout: Layout,
    before: Sensor,
    model: GlobalModel,
    selection: Selection,
    patches: np.ndarray,
    flags: QualityFlags,
    must_pass: bool,
) -> Assessment:
    """Decide what to publish: the selected correction, the control points, no change, or nothing.

    `before` is the image's own georeferencing, and `patches` are PATCH records. Unless it
    `must_pass` the test, a result stands however large its error.
    """
    may_keep = model.source != ADJUSTED  # one image cannot leave its block
    if selection.candidate.needs_ties:
        may_keep = may_keep and must_pass and not flags.seamlines
        estimate = _estimate_by_ties(selection, before, model.sensor, may_keep)
        rejection = Rejection.NO_MODEL if model.refusal else _test(estimate, patches, must_pass)
        error_m = None if rejection else estimate.error_m
        reliability = map_reliability(
            selection.bands, selection.ties, patches, layout.patches, error_m
        )
    else:
        estimate, reliability = expect_of_sensor(
            layout, before, model, selection.bands, selection.ties, may_keep
        )
        rejection = None if (estimate.error_m or 0) < LARGEST_ERROR_M else Rejection.LOOSE_SENSOR
        if rejection:
            _fill(reliability, UNRELIABLE, np.nan, np.nan)
    if rejection or not selection.candidate.needs_ties:
        flags = flags.cleared()
    found = Assessment(selection.candidate, model.coarse, estimate, reliability, flags, rejection)
    if estimate.already_aligned:
        found = found._replace(candidate=UNCORRECTED, coarse=before)
    if rejection and must_pass:
        found = _by_control_points(found, layout)
    shared = layout.shared_ground(reliability.grid, before if found.rejection else found.coarse)
    reliability.values[~shared] = np.nan
    return _flagged(found, selection.ties)


def is_unusable(estimate: Estimate) -> bool:
    """Whether the expected error is too large to publish the result.

    It is if it exceeds 3 m, or both 1 m and the offset before the registration. Georeferencing
    that was kept cannot be worse than before.
    """
    worst_m = min(LARGEST_ERROR_M, max(estimate.before_m or 0, 1))
    return not estimate.already_aligned and (estimate.error_m or 0) > worst_m


def count_measured(patches: np.ndarray) -> tuple[int, int]:
    """How many of the PATCH records agree beyond chance, and how many have edges on the image."""
    return int((patches["status"] == "measured").sum()), int((patches["status"] != "empty").sum())


def _estimate_by_ties(
    selection: Selection, before: Sensor, sensor: Sensor, may_keep: bool
) -> Estimate:
    estimate = estimate_error(selection.ties, before, sensor, may_keep)
    if estimate.error_m is None or estimate.already_aligned:
        return estimate
    # The ties' robust mean overlooks a minority of patches that are far off.
    return estimate._replace(error_m=max(estimate.error_m, selection.discrepancy_m))


def _test(estimate: Estimate, patches: np.ndarray, must_pass: bool) -> Rejection | None:
    measured, seen = count_measured(patches)
    if estimate.error_m is None or measured < LEAST_MEASURED_SHARE * seen:
        return Rejection.UNCONFIRMED
    if must_pass and estimate.error_m > LARGEST_ERROR_M:
        return Rejection.FAR_OFF
    return Rejection.NO_GAIN if must_pass and is_unusable(estimate) else None


def _by_control_points(rejected: Assessment, layout: Layout) -> Assessment:
    """The result that rests on control points alone, if they agree well enough."""
    control, sensor = layout.start.control, layout.start.sensor
    if not control:
        return rejected
    if is_unusable(estimate := Estimate(0, control["offset_m"], None, control["residual_m"])):
        return rejected
    lean_m = _USUAL_LEAN * TYPICAL_ROOF_M if sensor.is_flat else 0
    error_m = control["residual_m"]
    _fill(rejected.reliability, FILLED, error_m, float(np.hypot(error_m, lean_m)))
    return Assessment(CONTROL_POINTS, sensor, estimate, rejected.reliability, rejected.flags)


def _flagged(found: Assessment, ties: np.ndarray) -> Assessment:
    """With the quality flags on its map and in its estimate."""
    classes, estimate = found.reliability.values[..., 0], found.estimate
    flags = found.flags.within(np.isfinite(classes))
    flags.mark(found.reliability.values)
    if is_poor := not found.rejection and is_unusable(estimate):
        classes[np.isfinite(classes)] = UNRELIABLE
    if estimate.error_m is not None and not found.rejection:
        estimate = estimate._replace(error_m=flags.with_unseen_m(estimate.error_m, ties))
    return found._replace(estimate=estimate, flags=flags, is_unusable=is_poor)


def _fill(reliability: Raster, grade: int, ground_m: float, roof_m: float) -> None:
    reliability.values[np.isfinite(reliability.values[..., 0])] = grade, ground_m, roof_m
