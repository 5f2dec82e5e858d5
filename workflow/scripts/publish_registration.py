from aerolign import __version__
from aerolign.errors import RefusalError
from aerolign.io.atomic import discard, read_json, write_json
from aerolign.products.paths import PRODUCT_PATHS
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    verdict = read_json(job.input.verdict)
    for name in PRODUCT_PATHS:  # they came from an earlier registration
        discard(job.folder / name)
    if not verdict["registered"]:
        raise RefusalError(" ".join(verdict["summary"]))
    record = read_json(job.input.candidate)
    head = {"format_version": record["format_version"], "aerolign_version": __version__}
    write_json(job.output[0], head | {"verdict": verdict} | record | {"settings": job.params.used})


run(snakemake, main)
