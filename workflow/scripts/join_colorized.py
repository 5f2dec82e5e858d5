from pathlib import Path

from aerolign.io.atomic import discard
from aerolign.io.products.colorized import join_coloured
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    summary = Path(job.output[0])
    discard(summary.parent)
    join_coloured(Scene.read(job.folder), map(Path, job.input.pieces), summary)


run(snakemake, main)
