from aerolign.io.pdal import run_pipeline
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    run_pipeline(job.settings.lidar.pdal_pipeline, job.output[0])


run(snakemake, main)
