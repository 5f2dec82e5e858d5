from aerolign.geometry.grid import Box
from aerolign.io.artifacts import read_cloud
from aerolign.io.geotiff import write_raster
from aerolign.io.stores import read_stored_points
from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.prepare.terrain import model_terrain, with_base
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    box = Box(*job.params.tile).grown(TILE_MARGIN_M)
    terrain = with_base(model_terrain(read_stored_points(job.input.parts, box), box))
    write_raster(job.output[0], terrain, read_cloud(job.input.cloud).frame, ("ground_m", "base_m"))


run(snakemake, main, cached=True)
