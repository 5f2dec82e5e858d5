from aerolign.io.atomic import read_json, write_text
from aerolign.report.page import render_page
from aerolign.runner.job import Job, run


def main(job: Job) -> None:
    verdict, evaluation = read_json(job.input.verdict), read_json(job.input.evaluation)
    write_text(job.output.page, render_page(verdict=verdict, evaluation=evaluation))


run(snakemake, main)
