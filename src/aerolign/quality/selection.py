"""The simplest correction that the ties support, by their residuals while left out of each fit."""

from typing import NamedTuple

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Raster
from aerolign.edges.significance import components, folds_of
from aerolign.models.correction import Correction
from aerolign.models.fields import LEAN, SHIFT, ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.quality.discrepancy import against_ties
from aerolign.quality.physical import MANY_AXES

# The ties were sought where the initial fields expected them, so they flatter the fitted ones.
_LEAST_GAIN = 0.85  # of the residual, for a correction with more freedom
_FAR = 4.0  # mean residuals; a simpler correction may not lie so far from many ties
_FEWEST_AXES = 12


class Candidate(NamedTuple):
    """A correction that may be published."""

    name: str  # in verdict.json
    explanation: str = ""  # why it was selected
    is_global: bool = False  # the global model is all of it
    needs_ties: bool = True  # else it rests on all the edges together
    starts_from_poses: bool = False


FIELDS = Candidate(
    "fields",
    "The correction is a smooth field of shift and one of lean, since a rigid one meets the ties "
    "less well.",
)
RIGID = Candidate(
    "rigid", "The correction is rigid, since fields of shift and lean meet the ties hardly better."
)
PHYSICAL = Candidate(
    "physical",
    "The correction is the sensor's own, a camera's pose or an offset of the RPCs, since no ties "
    "ask for more.",
    is_global=True,
    needs_ties=False,
)
POSES = Candidate(
    "poses", "The correction is a camera pose for each patch.", starts_from_poses=True
)
COARSE = Candidate(
    "coarse",
    "The correction is the global model alone, since the patches' poses meet the ties less well.",
    is_global=True,
    starts_from_poses=True,
)
CONTROL_POINTS = Candidate("control points", is_global=True, needs_ties=False)
UNCORRECTED = Candidate("none", is_global=True)


class Selection(NamedTuple):
    """The selected correction, with the `bands` and `ties` as they hold for it."""

    candidate: Candidate
    bands: Raster
    ties: np.ndarray
    discrepancy_m: float  # its mean distance from the fields, if it was not fitted to the ties
    residuals_m: dict[str, float]  # the mean, along the axes that the ties fix, of each one tried


def select_correction(
    fine: Correction,
    fields: ShiftLeanField,
    model: GlobalModel,
    bands: Raster,
    ties: np.ndarray,
    must_pass: bool,
) -> Selection:
    """Select the simplest correction that the clear FITTED_TIEs support.

    `fine` is the fine stage's result, which stands unless it `must_pass` the acceptance test.
    """
    if model.physical:
        return _physical_or_fields(bands, ties)
    if fine.fitted_to_ties:
        return rigid_or_fields(bands, ties) if must_pass else Selection(FIELDS, bands, ties, 0, {})
    options = {POSES: fine.project} | ({COARSE: model.coarse.to_pixels} if must_pass else {})
    judged = {option: against_ties(each, fields, bands, ties) for option, each in options.items()}
    means_m = {
        option: mean_component_m(ties, own["held_out"]) for option, (_, own, _) in judged.items()
    }
    known_m = {option: mean_m for option, mean_m in means_m.items() if mean_m is not None}
    best = min(known_m, key=known_m.__getitem__, default=POSES)
    return Selection(best, *judged[best], {option.name: m for option, m in known_m.items()})


def _physical_or_fields(bands: Raster, ties: np.ndarray) -> Selection:
    """The ties count from the physical model, whose few numbers cannot have been bent to them."""
    fields_m, own_m = (mean_component_m(ties, ties[name]) or 0 for name in ("held_out", "offset"))
    is_known = len(components(ties, ties["offset"])[0]) >= MANY_AXES
    residuals_m = {"physical": own_m, "fields": fields_m} if is_known else {}
    if is_known and fields_m < _LEAST_GAIN * own_m:
        return Selection(FIELDS, bands, ties, 0, residuals_m)
    ties = ties.copy()
    ties["held_out"] = ties["residual"] = ties["offset"]
    return Selection(PHYSICAL, bands, ties, 0, residuals_m)


def rigid_or_fields(bands: Raster, ties: np.ndarray) -> Selection:
    """Select a rigid correction, unless the fields meet the clear FITTED_TIEs clearly better.

    A rigid correction is an offset, perhaps with a rotation and a scale, and has no lean.
    """
    fields_m = mean_component_m(ties, ties["held_out"])
    if fields_m is None:
        return Selection(FIELDS, bands, ties, 0, {})
    centre_m, folds = xy_of(ties).mean(0), folds_of(ties)
    design, tried = _design(xy_of(ties) - centre_m), []
    for terms in (2, 4):
        held_out_m = np.zeros((len(ties), 2))
        for fold in np.unique(folds):
            own = folds == fold
            fitted = _fit(design[~own, :, :terms], ties[~own])
            held_out_m[own] = ties["offset"][own] - design[own, :, :terms] @ fitted
        tried.append((mean_component_m(ties, held_out_m) or 0.0, terms, held_out_m))
    offset, similarity = tried
    rigid_m, terms, held_out_m = similarity if similarity[0] < 0.95 * offset[0] else offset
    residuals_m = {"rigid": rigid_m, "fields": fields_m}
    fitted = _fit(design[..., :terms], ties)
    left_m = ties["offset"] - design[..., :terms] @ fitted
    # A few towers that lean hardly move a mean.
    apart_m = np.percentile(np.hypot(*(left_m - ties["residual"]).T), 99)
    roofs = ties["roof"]  # may be few beside the marks on the ground, and they alone lean
    fields_on_roofs_m = mean_component_m(ties[roofs], ties["held_out"][roofs]) or 0
    rigid_on_roofs_m = mean_component_m(ties[roofs], held_out_m[roofs]) or 0
    gains = fields_m < _LEAST_GAIN * rigid_m or fields_on_roofs_m < _LEAST_GAIN * rigid_on_roofs_m
    if gains or apart_m > _FAR * np.sqrt(2) * fields_m:
        return Selection(FIELDS, bands, ties, 0, residuals_m)
    ties, values = ties.copy(), bands.values.copy()
    ties["held_out"], ties["residual"] = held_out_m, left_m
    values[..., SHIFT] = _design(bands.grid.centres() - centre_m)[..., :terms] @ fitted
    values[..., LEAN] = 0
    return Selection(RIGID, Raster(bands.grid, values), ties, 0, residuals_m)


def mean_component_m(ties: np.ndarray, residuals_m: np.ndarray) -> float | None:
    """Average the size of (n, 2) residuals along the axes that their ties fix.

    Returns metres, or None if those axes are too few.
    """
    along_m = np.abs(components(ties, residuals_m)[0])
    return float(along_m.mean()) if len(along_m) >= _FEWEST_AXES else None


def _design(xy_m: np.ndarray) -> np.ndarray:
    """(..., 2, 4): the offset for a unit of east, north, and of scale and rotation per km."""
    x, y = np.moveaxis(xy_m, -1, 0) / 1000
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.stack([np.stack([one, zero, x, -y], -1), np.stack([zero, one, y, x], -1)], -2)


def _fit(design: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """With the smoothing's weights against outliers. Without ties, the global model stands."""
    weighted = np.swapaxes(design, 1, 2) @ (ties["information"] * ties["weight"][:, None, None])
    normal = (weighted @ design).sum(0) + 1e-3 * np.eye(design.shape[-1])
    return np.linalg.solve(normal, np.einsum("nij,nj->i", weighted, ties["offset"]))
