from aerolign.io.artifacts import read_image, read_start
from aerolign.io.images import open_image
from aerolign.io.stores import copy_image_block, write_array
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    decimation = read_start(job.input.start).decimation
    with open_image(read_image(job.input.image)) as reader:
        write_array(job.output[0], copy_image_block(reader, job.wildcards.image_block, decimation))


run(snakemake, main)
