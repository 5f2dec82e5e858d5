"""The simplest correction that the ties support, by their residuals while left out of each fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Grid, Raster
from aerolign.edges.evidence import components
from aerolign.edges.smoothing import cost_of
from aerolign.models.correction import Correction
from aerolign.models.fields import ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.models.sensor import Projection
from aerolign.quality.cross_validation import folds_of, simplest_as_good
from aerolign.quality.discrepancy import residuals_m

_GLOBAL_SIGMAS = np.array([0.25, 0.25, 10, 10])  # of the global model, in metres and metres per km


class Candidate(NamedTuple):
    """A correction that may be published."""

    name: str  # in verdict.json
    explanation: str = ""  # why it was selected
    is_global: bool = False  # the global model is all of it
    is_local: bool = False  # it varies from place to place, as far as the ties there show


FIELDS = Candidate(
    "fields",
    "The correction is a smooth field of shift and one of lean, since a rigid one meets the ties "
    "less well.",
    is_local=True,
)
RIGID = Candidate(
    "rigid", "The correction is rigid, since the ties bear no more: lean was not resolved."
)
PHYSICAL = Candidate(
    "physical",
    "The correction is the sensor's own, a camera's pose or an offset of the RPCs, since no ties "
    "ask for more.",
    is_global=True,
)
POSES = Candidate("poses", "The correction is a camera pose for each patch.", is_local=True)
COARSE = Candidate(
    "coarse",
    "The correction is the global model alone, since the patches' poses meet the ties no better.",
    is_global=True,
)
CONTROL_POINTS = Candidate("control points", is_global=True)
UNCORRECTED = Candidate("none", is_global=True)


class Model(NamedTuple):
    """A candidate as it was fitted to the n ties."""

    candidate: Candidate
    project: Projection
    held_out_m: np.ndarray  # (n, 2) residuals of the ties, to fits that never saw them
    field: Raster  # the four BANDS to publish with it


def nested_models(
    fine: Correction, fields: ShiftLeanField, model: GlobalModel, field: Raster, ties: np.ndarray
) -> list[Model]:
    """List the corrections that the clear FITTED_TIEs may choose from, the simplest first.

    The last is `fine`, the fine stage's result. `field` has the four BANDS of the `fields`.
    """

    def unfitted(candidate: Candidate, project: Projection) -> Model:
        return Model(candidate, project, residuals_m(ties, model.sensor, project), field)

    if not fine.fitted_to_ties:
        return [unfitted(COARSE, model.coarse.to_pixels), unfitted(POSES, fine.project)]
    flexible = Model(FIELDS, fields.project, ties["held_out"], field)
    shift = _rigid(fields, field.grid, ties, 2)
    if model.physical:  # all edges fix its shift better than the ties, so theirs asks for no more
        return [Model(PHYSICAL, model.sensor.to_pixels, shift.held_out_m, field), flexible]
    return [shift, _rigid(fields, field.grid, ties, 4), flexible]


def select_model(models: list[Model], ties: np.ndarray) -> Model:
    """Select the first of the `models` that meets the held-out ties as well as any."""
    losses = [cost_of(ties, each.held_out_m) for each in models]
    return models[simplest_as_good(losses, xy_of(ties))]


def mean_residuals_m(models: list[Model], ties: np.ndarray) -> dict[str, float]:
    """Give each candidate's least mean held-out residual, along the axes that the ties fix."""
    found: dict[str, float] = {}
    for each in models:
        if len(along_m := np.abs(components(ties, each.held_out_m)[0])):
            name = each.candidate.name
            found[name] = min(float(along_m.mean()), found.get(name, np.inf))
    return found


def _rigid(fields: ShiftLeanField, grid: Grid, ties: np.ndarray, terms: int) -> Model:
    """A shift, with a rotation and a scale if there are four `terms`."""
    centre_m, folds = xy_of(ties).sum(0) / max(len(ties), 1), folds_of(xy_of(ties))
    design, held_out_m = _design(xy_of(ties) - centre_m)[..., :terms], ties["offset"].copy()
    for fold in np.unique(folds):
        own = folds == fold
        held_out_m[own] -= design[own] @ _fit(design[~own], ties[~own])
    shift_m = _design(grid.centres() - centre_m)[..., :terms] @ _fit(design, ties)
    rigid = Raster(grid, np.dstack([shift_m, np.zeros_like(shift_m)]))  # no lean
    return Model(RIGID, replace(fields, field=rigid).project, held_out_m, rigid)


def _design(xy_m: np.ndarray) -> np.ndarray:
    """(..., 2, 4): the offset for a unit of east, north, and of scale and rotation per km."""
    x, y = np.moveaxis(xy_m, -1, 0) / 1000
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.stack([np.stack([one, zero, x, -y], -1), np.stack([zero, one, y, x], -1)], -2)


def _fit(design: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """With the smoothing's weights against outliers. Without ties, the global model stands."""
    weighted = np.swapaxes(design, 1, 2) @ (ties["information"] * ties["weight"][:, None, None])
    normal = (weighted @ design).sum(0) + np.diag(_GLOBAL_SIGMAS[: design.shape[-1]] ** -2)
    return np.linalg.solve(normal, np.einsum("nij,nj->i", weighted, ties["offset"]))
