"""What is published of one image's registration, and how wrong it may be where."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.evidence import components, mean_residual_m
from aerolign.edges.search import Peak
from aerolign.models.correction import Correction
from aerolign.models.fields import BANDS, ShiftLeanField
from aerolign.models.global_model import ADJUSTED, GlobalModel
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import Layout
from aerolign.quality.cross_validation import is_start_as_good
from aerolign.quality.discrepancy import apart_m
from aerolign.quality.flags import QualityFlags
from aerolign.quality.refusal import nothing_significant, too_far_off
from aerolign.quality.selection import (
    CONTROL_POINTS,
    UNCORRECTED,
    Model,
    mean_residuals_m,
    nested_models,
    select_model,
)
from aerolign.quality.significance import tested
from aerolign.quality.uncertainty import (
    UNRELIABLE,
    UNRESOLVED_M,
    Places,
    classify,
    is_extrapolated,
    map_errors_m,
    near_ties,
    statuses_on,
)

_LARGEST_ERROR_M = 3.0  # a lane's width: beyond it, a point lands on another object
_SHARED_EVIDENCE = 0.2  # the part of a patch's chance evidence, in variance, that all patches have


class Measured(NamedTuple):
    """What the edges show of one image."""

    fields: ShiftLeanField
    bands: Raster  # those of the fields
    ties: np.ndarray  # the clear FITTED_TIEs
    patches: np.ndarray  # PATCH
    partition: Raster  # of the mosaic's segments
    spread_m: float  # the error that all edges may share


class Distances(NamedTuple):
    """Means over the scene."""

    before_m: float  # how far the correction moves the image's own georeferencing
    error_m: float
    held_out_m: float | None  # the ties' residual; None if none fixes an axis
    tried_m: dict[str, float]  # that of each candidate, along one axis


class Assessment(NamedTuple):
    """What is published, and what to expect of it."""

    selected: Model
    coarse: Sensor
    reliability: Raster  # RELIABILITY_BANDS
    flags: QualityFlags
    evidence: dict[str, Any]  # the figures of each test of significance
    distances: Distances
    is_unusable: bool
    refusal: str | None


def largest_error_m(pixel_m: float) -> float:
    """Return the expected error beyond which a result is of no use."""
    return max(_LARGEST_ERROR_M, 2 * pixel_m)


def assess(
    layout: Layout,
    before: Sensor,
    model: GlobalModel,
    fine: Correction,
    measured: Measured,
    must_pass: bool,
) -> Assessment:
    """Test the evidence, select a correction, and map its errors.

    `before` is the image's own georeferencing. Unless it `must_pass`, the fine stage's result
    `fine` is selected, and stands however large its error.
    """
    fields, bands, ties, patches, partition, spread_m = measured
    evidence, refusal = _confirmed(model, patches)
    control, start = layout.start.control, layout.start.sensor
    largest_m, coarse = largest_error_m(layout.start.pixel_m), model.coarse
    flags, field = (
        QualityFlags.of(bands, ties, partition),
        Raster(bands.grid, bands.values[..., : len(BANDS)]),
    )
    if refusal and must_pass and control and control["residual_m"] < largest_m:
        ties, tried_m, coarse, refusal = ties[:0], {}, start, None
        selected = Model(CONTROL_POINTS, start.to_pixels, ties["offset"], field)
        lean_m = UNRESOLVED_M[1] if start.is_flat else 0
        errors_m = np.tile(np.hypot(control["residual_m"], (0, lean_m)), (*bands.grid.shape, 1))
    else:
        models = nested_models(fine, fields, model, field, ties)
        # The search has shown a mosaic's segments, and only the fields follow them.
        is_settled = (flags.seamlines and fine.fitted_to_ties) or not (must_pass or model.physical)
        selected = models[-1] if is_settled else select_model(models, ties)
        errors_m = map_errors_m(selected, model, fields, bands, ties, spread_m)
        tried_m = mean_residuals_m(models, ties)
    if refusal or selected.candidate.is_global:
        flags = flags.cleared()

    statuses = statuses_on(bands.grid, patches, layout.patches)
    shown = (statuses != "") & _shown(layout, bands.grid, before if refusal else coarse)
    flags, places = flags.within(shown), Places.of(fields, Raster(bands.grid, shown), ties)
    at_places_m = places.errors_m(Raster(bands.grid, errors_m))
    moves_m = apart_m(model.sensor, places.xyz_m, selected.project, before.to_pixels)
    known = np.isfinite(moves_m + at_places_m) & (places.weight > 0)
    at_places_m, moves_m, weight = at_places_m[known], moves_m[known], places.weight[known]
    usual_m = error_m = before_m = np.inf
    if known.any():
        usual_m = float(np.quantile(at_places_m, 0.5, weights=weight, method="inverted_cdf"))
        seams_m = flags.misplaced_m(places.xyz_m[known])
        error_m, before_m = np.average([at_places_m + seams_m, moves_m], 1, weight).tolist()
    is_unusable = usual_m > largest_m
    if is_unusable and must_pass:
        refusal = refusal or too_far_off(usual_m, largest_m)
    # One image cannot leave its block, nor a part of a mosaic stay where it is.
    may_keep = must_pass and not flags.seamlines and evidence.get(ADJUSTED, {}).get("kept", True)
    if may_keep and not refusal and is_start_as_good(moves_m, at_places_m, weight):
        selected, coarse = selected._replace(candidate=UNCORRECTED), before

    classes = classify(errors_m, usual_m, statuses, near_ties(bands, ties))
    if not model.physical:  # a sensor holds for its whole image, and an orthophoto need not
        classes[is_extrapolated(bands, ties)] = UNRELIABLE
    if refusal or is_unusable:
        classes[:] = UNRELIABLE
    values = np.dstack([classes, np.full_like(errors_m, np.nan) if refusal else errors_m])
    values[~shown] = np.nan
    flags.mark(values)
    along_m = components(ties, selected.held_out_m)[0]
    held_out_m = mean_residual_m(along_m) if len(along_m) else None
    reliability = Raster(bands.grid, values.astype(np.float32))
    distances = Distances(before_m, error_m, held_out_m, tried_m)
    return Assessment(
        selected, coarse, reliability, flags, evidence, distances, is_unusable, refusal
    )


def _confirmed(model: GlobalModel, patches: np.ndarray) -> tuple[dict[str, Any], str | None]:
    """The evidence and any refusal. The ties must confirm a model that the edges have not given."""
    if model.refusal or any(
        model.evidence.get(by, {}).get("trusted") for by in ("search", "sensor")
    ):
        return model.evidence, model.refusal
    if model.physical:  # placed by its block
        return model.evidence, None
    scores = patches["evidence"][patches["status"] != "empty"]
    count = max(len(scores), 1)
    strength = float(scores.sum() / count / np.sqrt(_SHARED_EVIDENCE + 1 / count))
    evidence = model.evidence | {"ties": tested(Peak(strength, 0.0, 1))}
    return evidence, None if evidence["ties"]["trusted"] else nothing_significant(evidence)


def _shown(layout: Layout, grid: Grid, sensor: Sensor) -> np.ndarray:
    shown = layout.shared_ground(grid, sensor)
    if box := sensor.ground_box(layout.start.ground_m):
        shown &= Box(*box).holds(*np.moveaxis(grid.centres(), -1, 0))
    return shown
