# Many raw images over one reference. Each has its own branch, and all are adjusted together.
# If a job of a branch fails, its `on_fault` stage marks the image, and the others go on.
#
# The rules that write a file of the same name as a single image's rule apply to blocks only.

from aerolign.runner.block import BlockFanOut

IMAGE, FEATURES = "block/images/{}/image.json", "block/images/{}/features.npz"
ORIENTED, TIES = "block/images/{}/oriented.json", "block/images/{}/ties.npz"
shots = BlockFanOut(fan, lambda **dataset: checkpoints.plan_block.get(**dataset).output.plan)


def all_images(wildcards):
    dataset = project.of(wildcards)
    return [dataset.folder + IMAGE.format(name) for name in dataset.block]


ruleorder: adjust_block > join_patches
ruleorder: evaluate_block > evaluate_checks
ruleorder: publish_block > publish_registration


rule survey_block_image:
    """Understand one image's file, or record why it cannot be used."""
    input:
        cloud=at("prepare/cloud.json"),
    output:
        metadata=at(IMAGE.format("{stem}")),
    log:
        at("logs/survey_block_image/{stem}.json"),
    priority: 2
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("block.images.describe_block_image"),
        on_fault="block.images.describe_fault",
        settings=lambda wildcards: project.of(wildcards).image_subset(wildcards.stem),
    script:
        "../scripts/run_stage.py"


checkpoint plan_block:
    """Cut the reference into tiles, and find each photograph's neighbours."""
    input:
        coverage=at("prepare/coverage.npz"),
        images=all_images,
    output:
        layout=at("block/layout.json"),
        plan=at("block/plan.json"),
    log:
        at("logs/plan_block/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("block.images.plan_block"),
        settings=using("coarse.max_offset_m"),
    script:
        "../scripts/run_stage.py"


rule find_features:
    """Find the points by which one photograph is tied to its neighbours."""
    input:
        own=at(IMAGE.format("{stem}")),
    output:
        features=at(FEATURES.format("{stem}")),
        outcome=at("block/images/{stem}/features.json"),
    log:
        at("logs/find_features/{stem}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        stage=stage("block.orientation.store_features"),
        on_fault="block.orientation.store_no_features",
    script:
        "../scripts/run_stage.py"


rule orient_block_image:
    """Tie one image to its neighbours and to the reference."""
    input:
        cloud=at("prepare/cloud.json"),
        coverage=at("prepare/coverage.npz"),
        images=shots.with_neighbours(IMAGE),
        features=shots.with_neighbours(FEATURES),
        outcome=at("block/images/{stem}/features.json"),
        edges=shots.tiles(EDGES),
        slopes=shots.tiles(SLOPES),
        samples=shots.tiles(SAMPLES),
    output:
        oriented=at(ORIENTED.format("{stem}")),
        ties=at(TIES.format("{stem}")),
    log:
        at("logs/orient_block_image/{stem}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
    params:
        stage=stage("block.orientation.orient_block_image"),
        on_fault="block.orientation.keep_start",
        settings=using("coarse"),
        box=shots.box,
    script:
        "../scripts/run_stage.py"


rule adjust_block:
    """Adjust the photographs together, and judge each image."""
    input:
        cloud=at("prepare/cloud.json"),
        layout=at("block/layout.json"),
        images=all_images,
        oriented=shots.images(ORIENTED),
        ties=shots.images(TIES),
    output:
        candidate=at("block/candidate.json"),
        verdict=at("verdict.json"),
    log:
        at("logs/adjust_block/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    conda:
        ENV
    resources:
        mem_mb=growing(1000, 30),
        runtime=growing(10, 0.2),
    params:
        stage=stage("block.orientation.adjust_block"),
    script:
        "../scripts/run_stage.py"


rule evaluate_block:
    """Measure each image's checks; also after a refusal."""
    input:
        candidate=at("block/candidate.json"),
        verdict=at("verdict.json"),
    output:
        evaluation=at("evaluation.json"),
    log:
        at("logs/evaluate_block/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("evaluate.block_evaluation.evaluate_block"),
        settings=using("checks", "tables"),
    script:
        "../scripts/run_stage.py"


rule publish_block:
    """Write registration.json, or fail if no image is registered."""
    input:
        candidate=at("block/candidate.json"),
        verdict=at("verdict.json"),
    output:
        registration=at("registration.json"),
    log:
        at("logs/publish_block/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("evaluate.publication.publish_registration"),
        used=lambda wildcards: project.of(wildcards).registration_settings,
    script:
        "../scripts/run_stage.py"
