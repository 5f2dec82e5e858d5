from pathlib import Path

from aerolign.io.artifacts import read_image
from aerolign.io.products.cogs import join_lidar_images
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    folders = [Path(folder) for folder in job.input.blocks]
    join_lidar_images(read_image(job.input.image), folders, *map(Path, job.output))


run(snakemake, main)
