from aerolign.io.artifacts import read_model
from aerolign.io.products.scene import Scene
from aerolign.io.products.ties import write_ties
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    sensor = read_model(job.input.model).sensor
    write_ties(Scene.read(job.folder), job.input.blocks, sensor, job.folder / "ties")


run(snakemake, main)
