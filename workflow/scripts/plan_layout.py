from aerolign.coarse.affine import through_control
from aerolign.io.artifacts import read_cloud, read_coverage, read_image
from aerolign.io.atomic import write_json
from aerolign.io.checks import read_control_points
from aerolign.prepare.layout import Start, decimation_for, patch_size_m, plan_layout
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    settings, by_edges = job.settings, job.params.by_edges
    image, coverage = read_image(job.input.image), read_coverage(job.input.coverage)
    sensor, control = image.sensor, None
    if settings.control_points:
        frame = read_cloud(job.input.cloud).frame
        points = read_control_points(settings.control_points, frame, settings.tables)
        sensor, control = through_control(sensor, *points)
    decimation = decimation_for(image.pixel_m, by_edges)
    overlap_m2 = min(coverage.box.area, image.box.area)
    start = Start(sensor, image.pixel_m, decimation, coverage.ground_m, overlap_m2, control)
    patch_m = patch_size_m(settings.fine.patch_px, image.pixel_m, by_edges)
    size = image.width, image.height
    layout = plan_layout(coverage, start, size, patch_m, settings.coarse.max_offset_m)
    write_json(job.output.start, start.to_json())
    write_json(job.output.layout, layout.to_json())


run(snakemake, main)
