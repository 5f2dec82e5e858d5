from aerolign.fine.patch import POINT_MARGIN_M, fit_patch_pose
from aerolign.fine.records import POSE, TIE
from aerolign.fine.ties import measure_ties
from aerolign.geometry.edges import GUESSED_EDGE
from aerolign.geometry.grid import Box
from aerolign.io.arrays import write_arrays
from aerolign.io.artifacts import read_model, read_start
from aerolign.io.stores import joined, read_records, read_stored_points, stored_view
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    start, model = read_start(job.input.start), read_model(job.input.model)
    view, settings = stored_view(job.input.blocks, start, model.sensor), job.settings
    ties, poses = [], []
    for number, sides in job.params.patches.items():
        box = Box(*sides)
        edges = read_records(job.input.edges, box, GUESSED_EDGE)
        ties.append(measure_ties(view, edges, box, start.pixel_m))
        ties[-1]["patch"] = number
        if settings.fine.measure != "edges" and model.camera is not None:
            seen = view._replace(sensor=model.coarse)
            points = read_stored_points(job.input.parts, box.grown(POINT_MARGIN_M))
            poses.append(
                fit_patch_pose(seen, model.camera, points, box, settings.fine, settings.superres)
            )
            poses[-1]["patch"] = number
    write_arrays(job.output[0], ties=joined(ties, TIE), poses=joined(poses, POSE))


run(snakemake, main)
