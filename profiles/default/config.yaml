# Snakemake loads this by itself, beside any cluster profile.
keep-going: true  # a refused dataset still gets its report, and the others finish
rerun-incomplete: true  # the same command carries on after a kill
nolock: true  # the workflow holds a lock of its own, which dies with its owner
scheduler: greedy  # the default solves a linear program for every few jobs
