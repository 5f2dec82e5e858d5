from aerolign.io.arrays import write_arrays
from aerolign.io.stores import read_cells
from aerolign.prepare.cells import measure_coverage
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    write_arrays(job.output[0], **measure_coverage(map(read_cells, job.input.parts))._asdict())


run(snakemake, main)
