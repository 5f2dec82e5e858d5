from pathlib import Path

from aerolign.io.products.colorized import write_coloured_part
from aerolign.io.products.scene import Scene
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    scene, part = Scene.read(job.folder), int(job.wildcards.part)
    write_coloured_part(scene, part, len(scene.layout.parts), Path(job.output[0]))


run(snakemake, main)
