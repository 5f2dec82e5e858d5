"""One model for the whole scene."""

from pathlib import Path

from aerolign.coarse.fit import Pairs, fit_global_model
from aerolign.coarse.search import Search, combined
from aerolign.core.grid import Box
from aerolign.fine.estimators import ESTIMATORS
from aerolign.io.atomic import write_json
from aerolign.prepare.layout import Layout
from aerolign.settings.stages import CoarseSettings
from aerolign.stages.control import ControlPoints


def fit_model(
    layout: Layout,
    coarse: CoarseSettings,
    measure: str,
    control: ControlPoints,
    searches: list[Search],
    model: Path,
    pairs: Pairs | None = None,
) -> None:
    """Control points take the place of `pairs`. A refusal is written as part of the model."""
    start = layout.start
    if control and coarse.model == "camera":
        pairs = Pairs(*control, True, control[0][:, 2] - start.ground_m, "control points")
    search = combined(searches) if searches else None
    scene = Box.around(layout.patches.reshape(-1, 2))
    found = fit_global_model(start.sensor, pairs, search, coarse, scene)
    write_json(model, ESTIMATORS[measure].start_from(found))
