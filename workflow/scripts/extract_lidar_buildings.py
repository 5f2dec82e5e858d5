from aerolign.coarse.lidar_buildings import MARGIN_M
from aerolign.coarse.tile import extract_tile
from aerolign.geometry.grid import Box
from aerolign.io.artifacts import read_cloud, read_coverage
from aerolign.io.geotiff import RasterFile
from aerolign.io.masks import read_exclusion
from aerolign.io.outlines import write_outlines
from aerolign.io.stores import read_stored_points, write_array
from aerolign.prepare.surface import cell_for_density
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    frame, tile = read_cloud(job.input.cloud).frame, Box(*job.params.tile)
    cell_m = cell_for_density(read_coverage(job.input.coverage).density_per_m2)
    outlines, edges = extract_tile(
        read_stored_points(job.input.parts, tile.grown(MARGIN_M)),
        RasterFile(job.input.terrain, frame).read(),
        tile,
        cell_m,
        job.settings.buildings,
        lambda grid: read_exclusion(job.settings.exclude, frame, grid),
    )
    write_outlines(job.output.outlines, outlines, cell_m=cell_m)
    write_array(job.output.edges, edges)


run(snakemake, main, cached=True)
