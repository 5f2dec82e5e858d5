from functools import partial

import numpy as np

from aerolign.evaluate.checks import evaluate_checks, residual_columns, summary_of
from aerolign.evaluate.heights import with_heights
from aerolign.geometry.grid import Box
from aerolign.io.artifacts import read_features, read_layout
from aerolign.io.atomic import read_json, write_json
from aerolign.io.geopackage import Layer, write_layers
from aerolign.io.geotiff import RasterFile
from aerolign.io.solution import STAGES, read_solution
from aerolign.io.stores import read_stored_points
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    solution, layout = read_solution(job.input.candidate, job.folder), read_layout(job.input.layout)
    terrain = RasterFile(job.input.terrain, solution.frame)
    evaluation = {"checks_given": False, "features": []}

    def points_in(box: Box) -> np.ndarray:
        return read_stored_points([job.input.parts[i] for i in layout.near("parts", box)], box)

    if job.input.checks:
        given = read_features(job.input.checks[0])
        placed = [with_heights(one, points_in, solution, layout.start.ground_m) for one in given]
        stages = STAGES if read_json(job.input.verdict)["registered"] else STAGES[:1]
        projections = {stage: partial(solution.project, stage=stage) for stage in stages}
        evaluation = evaluate_checks(
            list(filter(None, placed)), projections, solution.before, terrain
        )
        evaluation["without_points"] = [a.name for a, b in zip(given, placed, strict=True) if not b]
    centres_m = [row["xyz_m"][:, :2].mean(0) for row in evaluation["features"]]
    layer = Layer("Point", centres_m, residual_columns(evaluation["features"]))
    write_layers(job.output.residuals, {"residuals": layer}, solution.frame)
    write_json(job.output.evaluation, {"summary": summary_of(evaluation)} | evaluation)


run(snakemake, main)
