from pathlib import Path

from aerolign.io.towns import write_town
from aerolign.runner.job import Job, run
from aerolign.settings.town import TownSettings


def main(job: Job) -> None:
    write_town(TownSettings(**job.params.town), Path(job.output[0]).parent)


run(snakemake, main)
