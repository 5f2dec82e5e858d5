import numpy as np

from aerolign.fine.block import smooth_block
from aerolign.fine.guess import CELL_M
from aerolign.fine.records import POSE, TIE
from aerolign.geometry.grid import Box, Grid, mosaic
from aerolign.io.artifacts import read_layout
from aerolign.io.stores import read_gathered, read_plain_raster, write_plain_raster
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    box = Box(*job.params.box)
    own = read_layout(job.input.layout).patches_of(int(job.wildcards.block))
    guess = mosaic(map(read_plain_raster, job.input.guesses), Grid.covering(box, CELL_M), 4)
    block = smooth_block(read_gathered(job.input.batches, "ties", TIE), own, box, guess)
    poses = read_gathered(job.input.batches, "poses", POSE)
    poses = poses[np.isin(poses["patch"], own)]
    write_plain_raster(
        job.output[0], block.bands, ties=block.ties, patches=block.patches, poses=poses
    )


run(snakemake, main)
