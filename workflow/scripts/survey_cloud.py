from aerolign.io.atomic import write_json
from aerolign.io.clouds import survey_clouds
from aerolign.io.sources import find_clouds
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    lidar = job.settings.lidar
    cloud = survey_clouds(find_clouds(lidar.files), lidar, job.settings.tables)
    write_json(job.output[0], cloud.to_json())


run(snakemake, main)
