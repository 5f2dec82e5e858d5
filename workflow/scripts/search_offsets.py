import numpy as np

from aerolign.coarse.search import search_tile
from aerolign.io.arrays import write_arrays
from aerolign.io.artifacts import read_start
from aerolign.io.stores import stored_view
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    start = read_start(job.input.start)
    view, edges = stored_view(job.input.blocks, start), np.load(job.input.edges)
    max_offset_m = job.settings.coarse.max_offset_m
    search = search_tile(view, edges, start.pixel_m, start.overlap_m2, max_offset_m)
    write_arrays(job.output[0], **search._asdict())


run(snakemake, main)
