from pathlib import Path

from aerolign.io.products.orthos import write_ortho_blocks
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    folders = Path(job.output.corrected), Path(job.output.true_ortho)
    write_ortho_blocks(Scene.read(job.folder), int(job.wildcards.tile), *folders)


run(snakemake, main)
