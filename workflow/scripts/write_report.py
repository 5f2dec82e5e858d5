import json

from aerolign.io.artifacts import read_cloud, read_image
from aerolign.io.atomic import write_text
from aerolign.io.report import read_scene, write_figures
from aerolign.report.figures import draw_figures
from aerolign.report.page import About, render_page
from aerolign.runner.inspection import describe_inputs
from aerolign.runner.job import Job, run
from aerolign.runner.progress import read_logs
from aerolign.settings.stages import SuperResolutionSettings


def main(job: Job) -> None:
    scene, used = read_scene(job.input, job.folder), json.loads(job.params.used)
    cloud, image = read_cloud(job.input.cloud), read_image(job.input.image)
    figures = draw_figures(scene, SuperResolutionSettings(**used["settings"]["superres"]))
    for group in ("overlays", "maps", "plots"):
        write_figures(job.output[group], getattr(figures, group))
    files = {"LiDAR files": [file.path for file in cloud.files], "Image files": image.files}
    about = About(
        used["name"] or job.folder.resolve().name,
        describe_inputs(cloud, image),
        files | {"Checks": [used["checks"]] if used["checks"] else []},
        cloud.assumptions + image.assumptions,
        used["settings"],
        [log for log in read_logs(job.folder) if log["rule"] != "write_report"],
    )
    write_text(job.output.page, render_page(scene, figures, about))


run(snakemake, main)
