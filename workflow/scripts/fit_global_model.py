from functools import reduce

import numpy as np

from aerolign.coarse.global_model import Pairs, fit_global_model
from aerolign.coarse.search import Search, combine
from aerolign.io.artifacts import read_cloud, read_start, read_values
from aerolign.io.atomic import read_json, write_json
from aerolign.io.checks import read_control_points
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    settings, pairs, search = job.settings, None, None
    camera = settings.coarse.model == "camera"
    if job.input.pairs:
        found = read_json(job.input.pairs[0])
        points = np.reshape(found["xyz_m"], (-1, 3)), np.reshape(found["pixels"], (-1, 2))
        pairs = Pairs(*points, found["trusted"])
    elif camera:
        frame = read_cloud(job.input.cloud).frame
        points = read_control_points(settings.control_points, frame, settings.tables)
        pairs = Pairs(*points, True, "control points")
    if job.input.searches:
        search = reduce(combine, (Search(**read_values(path)) for path in job.input.searches))
    model = fit_global_model(read_start(job.input.start).sensor, pairs, search, camera=camera)
    if settings.fine.measure == "edges":  # the fields then correct the camera itself
        model = model._replace(sensor=model.coarse, camera=None)
    write_json(job.output[0], model.to_json())


run(snakemake, main)
