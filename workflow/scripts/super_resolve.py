from pathlib import Path

from aerolign.io.products.lidar_images import write_lidar_blocks
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    scene, tile = Scene.read(job.folder), int(job.wildcards.tile)
    write_lidar_blocks(scene, tile, job.settings.superres, Path(job.output[0]))


run(snakemake, main)
