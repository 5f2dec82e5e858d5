"""Every rule's script. The rule's `stage` param names a function in src/aerolign/stages/."""

from aerolign.runner.job import run

run(snakemake)
