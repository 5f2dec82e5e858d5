from pathlib import Path

from aerolign.io.products.control import write_refined_rpc
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    scene, geoid_height_m = Scene.read(job.folder), job.settings.image.geoid_height_m
    write_refined_rpc(scene, geoid_height_m, job.folder / "refined_rpc", Path(job.output[0]))


run(snakemake, main)
