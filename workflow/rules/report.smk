"""The report, which a refused run gets too."""


rule write_report:
    """Write report.html."""
    input:
        verdict=D + "verdict.json",
        evaluation=D + "evaluation.json",
    output:
        page=D + "report.html",
    log:
        D + "logs/write_report/job.json",
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=code("write_report"),
    script:
        "../scripts/write_report.py"
