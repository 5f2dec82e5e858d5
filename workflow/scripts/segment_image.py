import numpy as np

from aerolign.coarse.image_buildings import segment_buildings, segmentation_cell_m
from aerolign.coarse.lidar_buildings import MARGIN_M
from aerolign.geometry.grid import Box, Grid
from aerolign.io.artifacts import read_start
from aerolign.io.outlines import read_outlines, write_outlines
from aerolign.io.stores import stored_view
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    start, core = read_start(job.input.start), Box(*job.params.core)
    areas_m2 = np.array([outline.area_m2 for outline in read_outlines(job.input.lidar)])
    grid = Grid.covering(core.grown(MARGIN_M), segmentation_cell_m(start.pixel_m, areas_m2))
    image = stored_view(job.input.blocks, start).rectified(grid, start.ground_m)
    outlines, bandwidth = segment_buildings(image, core, job.settings.segments, areas_m2)
    write_outlines(job.output[0], outlines, cell_m=grid.cell_m, bandwidth=bandwidth)


run(snakemake, main)
