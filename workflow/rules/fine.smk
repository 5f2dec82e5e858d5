# Shift and lean, or a camera pose, for each patch; then one continuous model.


rule guess_field:
    """Search one tile for the initial estimate of its shift and lean."""
    input:
        start=at("prepare/start.json"),
        model=at("coarse/model.json"),
        chunks=fan.files(CHUNK, "chunks"),
        edges=fan.files(EDGES, "tiles"),
    output:
        field=at("fine/tiles/{tile}.guess.npz"),
        partition=at("fine/tiles/{tile}.sides.npz"),
        expected=temp(at("fine/tiles/{tile}.edges.npy")),
    log:
        at("logs/guess_field/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("fine.initial.estimate_tile"),
        settings=using("fine.max_lean"),
        core=fan.core,
    script:
        "../scripts/run_stage.py"


rule register_patches:
    """Measure one patch, or `patches_per_job` of them."""
    input:
        start=at("prepare/start.json"),
        model=at("coarse/model.json"),
        chunks=fan.files(CHUNK, "chunks"),
        edges=fan.files("fine/tiles/{}.edges.npy", "tiles"),
        cloud=at("prepare/cloud.json"),
        layout=at("prepare/layout.json"),
        parts=when(lambda dataset: dataset.estimator.settings, fan.files(PART, "parts", 20)),
        grounds=when(lambda dataset: dataset.estimator.settings, fan.files(TERRAIN, "tiles", 50)),
    output:
        records=at("fine/patches/{batch}.npz"),
    log:
        at("logs/register_patches/{batch}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=patch_minutes,
    params:
        stage=stage("fine.patches.register_patches"),
        settings=patch_settings,
        patches=fan.patches,
    script:
        "../scripts/run_stage.py"


rule smooth_block:
    """Fit the fields of shift and lean to one block's ties, and check them by NCMI."""
    input:
        layout=at("prepare/layout.json"),
        model=at("coarse/model.json"),
        chunks=fan.files(CHUNK, "chunks"),
        samples=fan.files(SAMPLES, "tiles"),
        batches=fan.files("fine/patches/{}.npz", "batches"),
        fields=fan.files("fine/tiles/{}.guess.npz", "tiles"),
        partitions=fan.files("fine/tiles/{}.sides.npz", "tiles"),
    output:
        smoothed=at("fine/blocks/{block}.npz"),
    log:
        at("logs/smooth_block/{block}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("fine.smoothing.fit_window"),
    script:
        "../scripts/run_stage.py"


rule join_patches:
    """Gather the blocks into one model, and judge it."""
    input:
        cloud=at("prepare/cloud.json"),
        image=at("prepare/image.json"),
        layout=at("prepare/layout.json"),
        model=at("coarse/model.json"),
        blocks=fan.files("fine/blocks/{}.npz", "blocks"),
        partitions=fan.files("fine/tiles/{}.sides.npz", "tiles"),
        grounds=fan.files(TERRAIN, "tiles"),
    output:
        candidate=at("fine/candidate.json"),
        field=at("model/field.tif"),
        terrain=at("model/terrain.tif"),
        reliability=at("reliability.tif"),
        table=at("patches.gpkg"),
        changes=at("changes.gpkg"),
        verdict=at("verdict.json"),
    log:
        at("logs/join_patches/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000, 1),
        runtime=growing(10, 0.02),
    params:
        stage=stage("fine.join.join_patches"),
        settings=using("fine.measure", "fine.guard", "poses.above_terrain"),
    script:
        "../scripts/run_stage.py"
