"""One model for the whole scene."""

from pathlib import Path

from aerolign.coarse.fit import Pairs, fit_global_model
from aerolign.coarse.search import Search, combined
from aerolign.fine.estimators import ESTIMATORS
from aerolign.io.atomic import write_json
from aerolign.prepare.layout import Start
from aerolign.settings.stages import CoarseSettings
from aerolign.stages.control import ControlPoints


def fit_model(
    start: Start,
    coarse: CoarseSettings,
    measure: str,
    control: ControlPoints,
    searches: list[Search],
    model: Path,
    pairs: Pairs | None = None,
) -> None:
    """Control points take the place of `pairs`. A refusal is written as part of the model."""
    camera = coarse.model == "camera"
    if control and camera:
        pairs = Pairs(*control, True, "control points")
    search = combined(searches) if searches else None
    found = fit_global_model(start.sensor, pairs, search, camera=camera)
    write_json(model, ESTIMATORS[measure].start_from(found))
