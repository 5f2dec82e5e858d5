# From the user's files to working copies in one metric frame.
#
# The rules that find bad input go first by priority alone. An ancient() input would hold the long
# jobs back, but Snakemake then overlooks every other change downstream of it.


rule generate_town:
    """Write a town with exact truth."""
    output:
        scene="resources/town-{town}/scene.json",
    log:
        "resources/logs/generate_town/{town}.json",
    conda:
        ENV
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        stage=stage("prepare.town.generate_town"),
        town=project.town,
    script:
        "../scripts/run_stage.py"


rule run_pdal:
    """Write the cloud that a PDAL pipeline yields."""
    output:
        cloud=at("prepare/cloud.laz"),
    log:
        at("logs/run_pdal/job.json"),
    conda:
        "../envs/pdal.yaml"
    resources:
        mem_mb=growing(8000),
        runtime=growing(120),
    params:
        stage=stage("prepare.pdal.run_pdal"),
        settings=using("lidar.pdal_pipeline"),
    script:
        "../scripts/run_stage.py"


rule survey_cloud:
    """Understand the cloud's files, and choose the local frame."""
    input:
        project.sources,
    output:
        metadata=at("prepare/cloud.json"),
    log:
        at("logs/survey_cloud/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("prepare.metadata.describe_cloud"),
        settings=using("lidar", "tables"),
    script:
        "../scripts/run_stage.py"


rule survey_image:
    """Understand the image's files, and place them against the cloud."""
    input:
        project.sources,
        cloud=at("prepare/cloud.json"),
    output:
        metadata=own("prepare/image.json"),
    log:
        own("logs/survey_image/job.json"),
    priority: 2
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("prepare.metadata.describe_image"),
        settings=using(
            "image", "control_points", "tables", "coarse.max_offset_m", "coarse.wide_offset_m"
        ),
        marks_image=True,
    script:
        "../scripts/run_stage.py"


rule read_checks:
    """Read the check features. Only the evaluation opens the result."""
    input:
        project.sources,
        cloud=at("prepare/cloud.json"),
        image=own("prepare/image.json"),
    output:
        features=own("prepare/checks.json"),
    log:
        own("logs/read_checks/job.json"),
    priority: 2
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("prepare.metadata.store_checks"),
        settings=using("checks", "tables"),
        stems=lambda wildcards: project.of(wildcards).stems,
    script:
        "../scripts/run_stage.py"


rule check_masks:
    """Refuse an exclusion mask that cannot be used."""
    input:
        cloud=at("prepare/cloud.json"),
    output:
        accepted=at("prepare/exclude.json"),
    log:
        at("logs/check_masks/job.json"),
    priority: 2
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("prepare.metadata.accept_masks"),
        settings=using("exclude"),
    script:
        "../scripts/run_stage.py"


rule ingest_points:
    """Store an equal share of the points, sorted by cell."""
    input:
        project.sources,
        cloud=at("prepare/cloud.json"),
    output:
        points=working(at(PART.format("{part}"))),
    log:
        at("logs/ingest_points/{part}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("prepare.points.ingest_points"),
        cached=True,
        part_count=part_count,
    script:
        "../scripts/run_stage.py"


rule measure_coverage:
    """Find the cloud's true extent and density."""
    input:
        parts=all_parts,
    output:
        coverage=at("prepare/coverage.npz"),
    log:
        at("logs/measure_coverage/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("prepare.points.store_coverage"),
    script:
        "../scripts/run_stage.py"


checkpoint plan_search:
    """Cut the ground within reach of the first search into tiles."""
    input:
        cloud=at("prepare/cloud.json"),
        image=at("prepare/image.json"),
        coverage=at("prepare/coverage.npz"),
    output:
        layout=at("coarse/layout.json"),
        start=at("prepare/start.json"),
    log:
        at("logs/plan_search/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("coarse.layout.plan_first_jobs"),
        settings=using(
            "control_points",
            "tables",
            "coarse.max_offset_m",
            "coarse.wide_offset_m",
            "fine.patch_px",
            "fine.measure",
            "poses.bounded_patches",
        ),
    script:
        "../scripts/run_stage.py"


rule prepare_image:
    """Store one chunk of the image as 8-bit colour."""
    input:
        project.sources,
        image=own("prepare/image.json"),
        start=own("prepare/start.json"),
    output:
        pixels=working(own("prepare/image/{chunk}.npy")),
    log:
        own("logs/prepare_image/{chunk}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("prepare.image.prepare_image"),
        marks_image=True,
    script:
        "../scripts/run_stage.py"


rule model_terrain:
    """Model the ground under one tile and its margin."""
    input:
        cloud=at("prepare/cloud.json"),
        parts=either.files(PART, "parts"),
    output:
        terrain=at(TERRAIN.format("{tile}")),
    log:
        at("logs/model_terrain/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(3),
    params:
        stage=stage("prepare.terrain.model_tile_terrain"),
        cached=True,
        core=either.core,
    script:
        "../scripts/run_stage.py"
