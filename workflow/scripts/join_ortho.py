from pathlib import Path

from aerolign.io.products.orthos import join_ortho
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    join_ortho(Scene.read(job.folder), map(Path, job.input.blocks), Path(job.output[0]))


run(snakemake, main)
