from pathlib import Path

from aerolign.io.products.control import write_corrected_vrt
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    geoid_height_m = job.settings.image.geoid_height_m
    write_corrected_vrt(Scene.read(job.folder), geoid_height_m, Path(job.output[0]))


run(snakemake, main)
