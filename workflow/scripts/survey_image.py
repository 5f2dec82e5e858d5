from aerolign.io.artifacts import read_cloud
from aerolign.io.atomic import write_json
from aerolign.io.checks import read_control_points
from aerolign.io.images import survey_images
from aerolign.io.sources import find_images
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    settings, cloud = job.settings, read_cloud(job.input.cloud)
    path = settings.control_points
    control = read_control_points(path, cloud.frame, settings.tables) if path else None
    files = find_images(settings.image.files)
    image = survey_images(files, settings.image, cloud, control, settings.coarse.max_offset_m)
    write_json(job.output[0], image.to_json())


run(snakemake, main)
