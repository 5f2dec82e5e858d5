from aerolign.coarse.pairing import pair_scene
from aerolign.io.artifacts import read_cloud, read_start, read_values
from aerolign.io.atomic import write_json
from aerolign.io.geopackage import Layer, write_layers
from aerolign.io.outlines import read_outlines
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    lidar, image = (
        [outline for path in paths for outline in read_outlines(path)]
        for paths in (job.input.lidar, job.input.image)
    )
    cell_m = max(read_values(path)["cell_m"] for path in [*job.input.lidar, *job.input.image])
    pairing = pair_scene(
        lidar,
        image,
        read_start(job.input.start),
        job.settings.matching,
        job.settings.coarse.max_offset_m,
        cell_m,
    )
    layers = {name: Layer(*layer) for name, layer in pairing.layers.items()}
    write_layers(job.output.layers, layers, read_cloud(job.input.cloud).frame)
    write_json(job.output.pairs, pairing.record)


run(snakemake, main)
