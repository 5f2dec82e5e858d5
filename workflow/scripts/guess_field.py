from aerolign.fine.guess import guess_field, with_expectation
from aerolign.geometry.edges import EDGE
from aerolign.geometry.grid import Box
from aerolign.io.artifacts import read_model, read_start
from aerolign.io.stores import read_records, stored_view, write_array, write_plain_raster
from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    start, model = read_start(job.input.start), read_model(job.input.model)
    tile = Box(*job.params.tile)
    box = tile.grown(TILE_MARGIN_M)
    edges = read_records([] if model.refusal else job.input.edges, box, EDGE)
    view = stored_view(job.input.blocks, start, model.sensor)
    guess = guess_field(view, edges, box, start.pixel_m, job.settings.fine.max_lean).cropped(tile)
    write_plain_raster(job.output.field, guess)
    write_array(
        job.output.edges, with_expectation(edges[tile.holds(edges["x"], edges["y"])], guess)
    )


run(snakemake, main)
