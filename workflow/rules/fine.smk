# Shift and lean, or a camera pose, for each patch; then one continuous model.


rule guess_field:
    """Search one tile for the initial estimate of its shift and lean."""
    input:
        start=own("prepare/start.json"),
        model=own("coarse/model.json"),
        chunks=fan.files(CHUNK, "chunks"),
        edges=fan.files(EDGES, "tiles"),
    output:
        field=own("fine/tiles/{tile}.guess.npz"),
        partition=own("fine/tiles/{tile}.sides.npz"),
        expected=temp(own("fine/tiles/{tile}.edges.npy")),
    log:
        own("logs/guess_field/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("fine.initial.estimate_tile"),
        settings=using("fine.max_lean"),
        core=fan.core,
        marks_image=True,
    script:
        "../scripts/run_stage.py"


rule register_patches:
    """Measure one patch, or `patches_per_job` of them."""
    input:
        start=own("prepare/start.json"),
        model=own("coarse/model.json"),
        chunks=fan.files(CHUNK, "chunks"),
        edges=fan.files("{place}fine/tiles/{}.edges.npy", "tiles"),
        cloud=at("prepare/cloud.json"),
        layout=own("prepare/layout.json"),
        parts=when(lambda dataset: dataset.estimator.settings, fan.files(PART, "parts", 20)),
        grounds=when(lambda dataset: dataset.estimator.settings, fan.files(TERRAIN, "tiles", 50)),
    output:
        records=own("fine/patches/{batch}.json"),
    log:
        own("logs/register_patches/{batch}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=patch_minutes,
    params:
        stage=stage("fine.patches.register_patches"),
        settings=patch_settings,
        patches=fan.patches,
        marks_image=True,
    script:
        "../scripts/run_stage.py"


rule smooth_block:
    """Fit the fields of shift and lean to one window's ties, and check them by NCMI."""
    input:
        layout=own("prepare/layout.json"),
        model=own("coarse/model.json"),
        chunks=fan.files(CHUNK, "chunks"),
        samples=fan.files(SAMPLES, "tiles"),
        edges=fan.files(EDGES, "tiles"),
        batches=fan.files("{place}fine/patches/{}.json", "batches"),
        fields=fan.files("{place}fine/tiles/{}.guess.npz", "tiles"),
        partitions=fan.files("{place}fine/tiles/{}.sides.npz", "tiles"),
    output:
        smoothed=own("fine/blocks/{window}.npz"),
    log:
        own("logs/smooth_block/{window}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("fine.smoothing.fit_window"),
        marks_image=True,
    script:
        "../scripts/run_stage.py"


rule join_patches:
    """Gather the windows into one model, and judge it."""
    input:
        cloud=at("prepare/cloud.json"),
        image=own("prepare/image.json"),
        layout=own("prepare/layout.json"),
        model=own("coarse/model.json"),
        windows=fan.files(WINDOWS, "windows"),
        partitions=fan.files("{place}fine/tiles/{}.sides.npz", "tiles"),
        grounds=fan.files(TERRAIN, "tiles", 50),
    output:
        candidate=own("fine/candidate.json"),
        field=own("model/field.tif"),
        terrain=own("model/terrain.tif"),
        reliability=own("reliability.tif"),
        table=own("patches.gpkg"),
        changes=own("changes.gpkg"),
        verdict=own("verdict.json"),
    log:
        own("logs/join_patches/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000, 1),
        runtime=growing(10, 0.02),
    params:
        stage=stage("fine.join.join_patches"),
        settings=using("fine.measure", "fine.guard", "poses.above_terrain"),
        marks_image=True,
    script:
        "../scripts/run_stage.py"
