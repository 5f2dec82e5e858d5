from aerolign.io.artifacts import read_cloud
from aerolign.io.clouds import read_points
from aerolign.io.stores import write_part
from aerolign.prepare.cells import shares_of
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    cloud = read_cloud(job.input.cloud)
    counts = [file.point_count for file in cloud.files]
    shares = shares_of(counts, int(job.wildcards.part), job.params.parts)
    write_part(job.output[0], (chunk for share in shares for chunk in read_points(cloud, *share)))


run(snakemake, main, cached=True)
