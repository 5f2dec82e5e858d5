from aerolign.io.artifacts import read_cloud
from aerolign.io.atomic import write_json
from aerolign.io.masks import check_masks
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    check_masks(job.settings.exclude, read_cloud(job.input.cloud).frame)
    write_json(job.output[0], job.settings.exclude)


run(snakemake, main)
