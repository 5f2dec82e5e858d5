from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    Scene.read(job.folder).write_sight(int(job.wildcards.tile))


run(snakemake, main)
