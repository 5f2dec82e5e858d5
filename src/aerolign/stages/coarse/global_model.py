"""One model for the whole scene."""

from pathlib import Path

from aerolign.core.grid import Box
from aerolign.edges.search import Search, combined
from aerolign.io.atomic import write_json
from aerolign.models.global_model import GlobalModel, Wide
from aerolign.prepare.layout import Layout
from aerolign.quality.global_model import Pairs, after_widening, fit_global_model
from aerolign.settings.stages import CoarseSettings
from aerolign.stages.estimators import ESTIMATORS
from aerolign.stages.prepare.control import ControlPoints


def first_model(
    narrow: Layout,
    coarse: CoarseSettings,
    control: ControlPoints,
    searches: list[Search],
    pairs: Pairs | None = None,
) -> GlobalModel:
    """Fit the global model to the first search and the pairs of buildings.

    Control points take the place of `pairs` for a camera. A refusal is part of the model.
    """
    start = narrow.start
    if control and coarse.model == "camera":
        heights_m = control.xyz_m[:, 2] - start.ground_m
        pairs = Pairs(control.xyz_m, control.pixels, None, heights_m, "control points")
    search = combined(searches) if searches else None
    scene = Box.around(narrow.patches.reshape(-1, 2))
    return fit_global_model(start.sensor, pairs, search, coarse, scene)


def fit_model(
    first: GlobalModel,
    measure: str,
    coarse: CoarseSettings,
    searches: list[Search],
    model: Path,
    wide: Wide | None = None,
) -> None:
    """Store the global model from which the fine stage starts.

    It is the `first` one, unless there was a wider search and the `searches` from there agree.
    """
    found = after_widening(first, wide, combined(searches), coarse) if wide else first
    write_json(model, ESTIMATORS[measure].start_from(found))
