from aerolign.io.artifacts import read_cloud, read_image
from aerolign.io.atomic import write_json
from aerolign.io.checks import read_checks
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    cloud, image = read_cloud(job.input.cloud), read_image(job.input.image)
    features = read_checks(job.settings.checks, cloud, image, job.settings.tables)
    write_json(job.output[0], [vars(feature) for feature in features])


run(snakemake, main)
