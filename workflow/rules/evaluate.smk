# The error at the checks, and the gate that every product waits for.


rule evaluate_checks:
    """Measure the check features at each stage; also after a refusal."""
    input:
        layout=D + "prepare/layout.json",
        candidate=D + "fine/candidate.json",
        verdict=D + "verdict.json",
        field=D + "model/field.tif",
        terrain=D + "model/terrain.tif",
        checks=if_set("checks", "prepare/checks.json"),
        parts=if_set("checks", all_parts),
    output:
        evaluation=D + "evaluation.json",
        residuals=D + "residuals.gpkg",
    log:
        D + "logs/evaluate_checks/job.json",
    localrule: True
    conda:
        ENV
    params:
        code=code("evaluate_checks"),
    script:
        "../scripts/evaluate_checks.py"


rule publish_registration:
    """Write registration.json, or fail with the reason for the refusal."""
    input:
        candidate=D + "fine/candidate.json",
        verdict=D + "verdict.json",
        field=D + "model/field.tif",
        terrain=D + "model/terrain.tif",
    output:
        D + "registration.json",
    log:
        D + "logs/publish_registration/job.json",
    localrule: True
    conda:
        ENV
    params:
        code=code("publish_registration"),
        used=lambda wildcards: project.of(wildcards).registration_settings,
    script:
        "../scripts/publish_registration.py"
