# From the user's files to working copies in one metric frame.
#
# The rules that find bad input go first by priority alone. An ancient() input would hold the long
# jobs back, but Snakemake then overlooks every other change downstream of it.


rule generate_town:
    """Write a town with exact truth."""
    output:
        "resources/town-{town}/scene.json",
    log:
        "resources/logs/generate_town/{town}.json",
    conda:
        ENV
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        code=code("generate_town"),
        town=project.town,
    script:
        "../scripts/generate_town.py"


rule run_pdal:
    """Write the cloud that a PDAL pipeline yields."""
    output:
        at("prepare/cloud.laz"),
    log:
        at("logs/run_pdal/job.json"),
    conda:
        "../envs/pdal.yaml"
    resources:
        mem_mb=growing(8000),
        runtime=growing(120),
    params:
        code=code("run_pdal"),
        settings=using("lidar.pdal_pipeline"),
    script:
        "../scripts/run_pdal.py"


rule survey_cloud:
    """Understand the cloud's files, and choose the local frame."""
    input:
        project.sources,
    output:
        at("prepare/cloud.json"),
    log:
        at("logs/survey_cloud/job.json"),
    localrule: True
    conda:
        ENV
    params:
        code=code("survey_cloud"),
        settings=using("lidar", "tables"),
    script:
        "../scripts/survey_cloud.py"


rule survey_image:
    """Understand the image's files, and place them against the cloud."""
    input:
        project.sources,
        cloud=at("prepare/cloud.json"),
    output:
        at("prepare/image.json"),
    log:
        at("logs/survey_image/job.json"),
    priority: 2
    localrule: True
    conda:
        ENV
    params:
        code=code("survey_image"),
        settings=using("image", "control_points", "tables", "coarse.max_offset_m"),
    script:
        "../scripts/survey_image.py"


rule read_checks:
    """Read the check features. Only the evaluation opens the result."""
    input:
        project.sources,
        cloud=at("prepare/cloud.json"),
        image=at("prepare/image.json"),
    output:
        at("prepare/checks.json"),
    log:
        at("logs/read_checks/job.json"),
    priority: 2
    localrule: True
    conda:
        ENV
    params:
        code=code("read_checks"),
        settings=using("checks", "tables"),
    script:
        "../scripts/read_checks.py"


rule check_masks:
    """Refuse an exclusion mask that cannot be used."""
    input:
        cloud=at("prepare/cloud.json"),
    output:
        at("prepare/exclude.json"),
    log:
        at("logs/check_masks/job.json"),
    priority: 2
    localrule: True
    conda:
        ENV
    params:
        code=code("check_masks"),
        settings=using("exclude"),
    script:
        "../scripts/check_masks.py"


rule ingest_points:
    """Store an equal share of the points, sorted by cell."""
    input:
        project.sources,
        cloud=at("prepare/cloud.json"),
    output:
        at(PART.format("{part}")),
    log:
        at("logs/ingest_points/{part}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=code("ingest_points"),
        settings=using("lidar.files"),
        parts=lambda wildcards: project.of(wildcards).parts,
    script:
        "../scripts/ingest_points.py"


rule measure_coverage:
    """Find the cloud's true extent and density."""
    input:
        parts=all_parts,
    output:
        at("prepare/coverage.npz"),
    log:
        at("logs/measure_coverage/job.json"),
    localrule: True
    conda:
        ENV
    params:
        code=code("measure_coverage"),
    script:
        "../scripts/measure_coverage.py"


checkpoint plan_layout:
    """Cut the scene into tiles, patches and blocks."""
    input:
        cloud=at("prepare/cloud.json"),
        image=at("prepare/image.json"),
        coverage=at("prepare/coverage.npz"),
    output:
        layout=at("prepare/layout.json"),
        start=at("prepare/start.json"),
    log:
        at("logs/plan_layout/job.json"),
    localrule: True
    conda:
        ENV
    params:
        code=code("plan_layout"),
        settings=using("control_points", "tables", "coarse.max_offset_m", "fine.patch_px"),
        by_edges=lambda wildcards: by_edges(project.of(wildcards)),
    script:
        "../scripts/plan_layout.py"


rule prepare_image:
    """Store one block of the image as 8-bit colour."""
    input:
        project.sources,
        image=at("prepare/image.json"),
        start=at("prepare/start.json"),
    output:
        at(IMAGE_BLOCK.format("{image_block}")),
    log:
        at("logs/prepare_image/{image_block}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=code("prepare_image"),
        settings=using("image.files"),
    script:
        "../scripts/prepare_image.py"


rule model_terrain:
    """Model the ground under one tile and its margin."""
    input:
        cloud=at("prepare/cloud.json"),
        parts=fan.files(PART, "parts"),
    output:
        at(TERRAIN.format("{tile}")),
    log:
        at("logs/model_terrain/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        code=code("model_terrain"),
        tile=fan.tile,
    script:
        "../scripts/model_terrain.py"
