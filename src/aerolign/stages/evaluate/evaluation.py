"""The error at the checks."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Box, even_places
from aerolign.core.layers import Layer
from aerolign.evaluate.accuracy import accuracy_statement
from aerolign.evaluate.checks import evaluate_checks, residual_columns, summary_of
from aerolign.evaluate.heights import with_heights
from aerolign.io.atomic import write_json
from aerolign.io.results.geopackage import write_layers
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.solution import read_solution
from aerolign.io.results.stores import read_stored_points
from aerolign.models.solution import STAGES
from aerolign.prepare.layout import Layout


def evaluate(
    layout: Layout,
    candidate: Path,
    verdict: dict[str, Any],
    terrain: Path,
    parts: list[Path],
    folder: Path,
    evaluation: Path,
    residuals: Path,
    checks: list[CheckFeature] | None = None,
) -> None:
    """Write evaluation.json and residuals.gpkg, with the error at each check and stage.

    After a refusal, only the image's own georeferencing is measured.
    """
    solution = read_solution(candidate, folder)
    found: dict[str, Any] = {"checks_given": False, "features": []}

    def points_in(box: Box) -> np.ndarray:
        return read_stored_points([parts[number] for number in layout.near("parts", box)], box)

    if checks:
        placed = [with_heights(one, points_in, solution, layout.start.ground_m) for one in checks]
        stages = STAGES if verdict["registered"] else STAGES[:1]
        projections = {stage: partial(solution.project, stage=stage) for stage in stages}
        ground = RasterFile(terrain, solution.frame)
        # A raw image's start may have the wrong scale.
        is_refined = verdict["registered"] and not solution.before.is_flat
        sensor = solution.coarse if is_refined else solution.before
        found = evaluate_checks(list(filter(None, placed)), projections, sensor, ground)
        found["without_points"] = [a.name for a, b in zip(checks, placed, strict=True) if not b]
        scene_m = np.vstack([even_places(Box(*patch), 3) for patch in layout.patches])
        xyz_m = np.insert(scene_m, 2, layout.start.ground_m, axis=1)
        shown = Box(0, 0, *layout.image_size).holds(*solution.project(xyz_m, stages[-1]).T)
        found["accuracy"] = accuracy_statement(found["features"], scene_m[shown])
    centres_m = [row["xyz_m"][:, :2].mean(0) for row in found["features"]]
    layer = Layer("Point", centres_m, residual_columns(found["features"]))
    write_layers(residuals, {"residuals": layer}, solution.frame)
    write_json(evaluation, {"summary": summary_of(found)} | found)
