# The error at the checks, and the gate that every product waits for.


rule evaluate_checks:
    """Measure the check features at each stage; also after a refusal."""
    input:
        layout=own("prepare/layout.json"),
        candidate=own("fine/candidate.json"),
        verdict=own("verdict.json"),
        field=own("model/field.tif"),
        terrain=own("model/terrain.tif"),
        checks=if_set("checks", "{place}prepare/checks.json"),
        parts=if_set("checks", all_parts),
    output:
        evaluation=own("evaluation.json"),
        residuals=own("residuals.gpkg"),
    log:
        own("logs/evaluate_checks/job.json"),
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
        candidate=for_whole_block("block/candidate.json", "fine/candidate.json"),
        verdict=own("verdict.json"),
        field=for_whole_block(None, "model/field.tif"),
        terrain=for_whole_block(None, "model/terrain.tif"),
    output:
        registration=own("registration.json"),
    log:
        own("logs/publish_registration/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("evaluate.publication.publish_registration"),
        used=lambda wildcards: project.of(wildcards).registration_settings(wildcards.get("place")),
    script:
        "../scripts/run_stage.py"
