# The error at the checks, and the gate that every product waits for.


rule evaluate_checks:
    """Measure the check features at each stage; also after a refusal."""
    input:
        layout=at("prepare/layout.json"),
        candidate=at("fine/candidate.json"),
        verdict=at("verdict.json"),
        field=at("model/field.tif"),
        terrain=at("model/terrain.tif"),
        checks=if_set("checks", "prepare/checks.json"),
        parts=if_set("checks", all_parts),
    output:
        evaluation=at("evaluation.json"),
        residuals=at("residuals.gpkg"),
    log:
        at("logs/evaluate_checks/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("evaluate.evaluation.evaluate"),
    script:
        "../scripts/run_stage.py"


rule publish_registration:
    """Write registration.json, or fail with the reason for the refusal."""
    input:
        candidate=at("fine/candidate.json"),
        verdict=at("verdict.json"),
        field=at("model/field.tif"),
        terrain=at("model/terrain.tif"),
    output:
        registration=at("registration.json"),
    log:
        at("logs/publish_registration/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("evaluate.publication.publish_registration"),
        used=lambda wildcards: project.of(wildcards).registration_settings,
    script:
        "../scripts/run_stage.py"
