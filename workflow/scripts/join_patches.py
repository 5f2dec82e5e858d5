import numpy as np

from aerolign.evaluate.verdict import judge
from aerolign.fine import join
from aerolign.fine.records import FITTED_TIE, PATCH, POSE
from aerolign.fine.trust import CLEAR_STRENGTH
from aerolign.geometry.fields import BANDS
from aerolign.geometry.grid import Box, Grid
from aerolign.io.artifacts import read_cloud, read_image, read_layout, read_model
from aerolign.io.atomic import discard, write_json
from aerolign.io.geopackage import Layer, write_layers
from aerolign.io.geotiff import RasterFile, write_pieces, write_raster
from aerolign.io.solution import solution_record
from aerolign.io.stores import read_gathered, read_plain_raster
from aerolign.prepare.terrain import CELL_M
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    for outdated in ("registration.json", "report.html"):
        discard(job.folder / outdated)
    cloud, image = read_cloud(job.input.cloud), read_image(job.input.image)
    layout, model = read_layout(job.input.layout), read_model(job.input.model)
    frame, blocks = cloud.frame, job.input.blocks
    patches, poses = (
        np.sort(read_gathered(blocks, name, dtype), order="patch")
        for name, dtype in (("patches", PATCH), ("poses", POSE))
    )
    ties = (read_gathered([path], "ties", FITTED_TIE) for path in blocks)
    ties = np.concatenate([part[part["strength"] > CLEAR_STRENGTH] for part in ties])
    bands = join.blend_blocks(
        zip(layout.blocks, map(read_plain_raster, blocks), strict=True), layout.box
    )
    result = judge(layout, image.sensor, model, bands, patches, ties, poses, job.params.by_edges)

    grid = Grid.covering(layout.box, CELL_M)
    pieces = join.reference_terrain(
        lambda tile: RasterFile(job.input.terrain[tile], frame).read(), bands, layout, grid
    )
    write_pieces(job.output.terrain, grid, pieces, frame, ["terrain_m"])
    write_raster(job.output.field, result.field, frame, BANDS)
    write_raster(job.output.reliability, result.reliability, frame, join.RELIABILITY_BANDS)
    columns = join.patch_columns(patches, poses, layout.patches, result.field)
    squares = [Box(*sides).corners for sides in layout.patches]
    write_layers(job.output.patches, {"patches": Layer("Polygon", squares, columns)}, frame)
    write_json(job.output.verdict, result.verdict)
    write_json(job.output.candidate, solution_record(cloud, image, result.sensor, result.poses))


run(snakemake, main)
