# Tables II to V of the paper.


rule paper_tables:
    """Tabulate every variant beside the published figures."""
    input:
        tabulated_files,
    output:
        tables=[f"{project.results}table{number}.csv" for number in (2, 3, 4, 5)],
        page=f"{project.results}paper_tables.html",
    log:
        f"{project.results}{UNDER}logs/paper_tables/job.json",
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("paper_tables.write_tables"),
        own=bool(project.config.run.paper_tables),
        pairings=tabulated_pairings,
    script:
        "../scripts/run_stage.py"
