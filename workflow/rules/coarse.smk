# Buildings on both sides, their matches, and one model for the whole scene.


rule extract_lidar_buildings:
    """Find one tile's buildings, and the edges that the image may show."""
    input:
        cloud=at("prepare/cloud.json"),
        coverage=at("prepare/coverage.npz"),
        parts=either.files(PART, "parts"),
        terrain=at(TERRAIN.format("{tile}")),
        after=if_set("exclude", "prepare/exclude.json"),
    output:
        outlines=at("coarse/tiles/{tile}.lidar.npz"),
        edges=working(at(EDGES.format("{tile}"))),
        samples=working(at(SAMPLES.format("{tile}"))),
        slopes=working(at(SLOPES.format("{tile}"))),
    log:
        at("logs/extract_lidar_buildings/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(2000),
        runtime=growing(3),
    params:
        stage=stage("coarse.lidar_buildings.extract_lidar_buildings"),
        cached=True,
        settings=using("buildings", "exclude"),
        core=either.core,
    script:
        "../scripts/run_stage.py"


rule segment_image:
    """Find roof-like segments in the image over one tile."""
    input:
        start=at("prepare/start.json"),
        chunks=narrow.files(CHUNK, "chunks"),
        lidar=at("coarse/tiles/{tile}.lidar.npz"),
    output:
        outlines=at("coarse/tiles/{tile}.image.npz"),
    log:
        at("logs/segment_image/{tile}.json"),
    priority: 1  # so that the matching runs beside the search
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("coarse.image_buildings.segment_image"),
        settings=using("segments"),
        core=narrow.outward_tile,
    script:
        "../scripts/run_stage.py"


rule search_offsets:
    """Score every offset of one tile's edges against the image."""
    input:
        start=at("prepare/start.json"),
        chunks=narrow.files(CHUNK, "chunks"),
        edges=at(EDGES.format("{tile}")),
    output:
        search=at("coarse/tiles/{tile}.search.npz"),
    log:
        at("logs/search_offsets/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("coarse.search.search_offsets"),
        settings=using("coarse.max_offset_m"),
    script:
        "../scripts/run_stage.py"


rule match_buildings:
    """Pair the buildings, of a large scene on a sample of its tiles. Rejected pairs stay listed."""
    input:
        cloud=at("prepare/cloud.json"),
        start=at("prepare/start.json"),
        lidar=narrow.files("coarse/tiles/{}.lidar.npz", "matched tiles"),
        image=narrow.files("coarse/tiles/{}.image.npz", "matched tiles"),
    output:
        layers=at("coarse/buildings.gpkg"),
        pairs=at("coarse/pairs.json"),
    log:
        at("logs/match_buildings/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        stage=stage("coarse.matching.pair_buildings"),
        settings=using("matching", "coarse.max_offset_m"),
    script:
        "../scripts/run_stage.py"


checkpoint plan_layout:
    """Fit a first model, and cut the ground that it needs into tiles, patches and blocks."""
    input:
        cloud=at("prepare/cloud.json"),
        image=at("prepare/image.json"),
        coverage=at("prepare/coverage.npz"),
        narrow=at("coarse/layout.json"),
        pairs=when(lambda dataset: not dataset.settings.control_points, "coarse/pairs.json"),
        searches=if_set("coarse.search", narrow.files("coarse/tiles/{}.search.npz", "tiles")),
    output:
        layout=at("prepare/layout.json"),
        first=at("coarse/first.json"),
    log:
        at("logs/plan_layout/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("coarse.layout.plan_jobs"),
        settings=using(
            "coarse",
            "control_points",
            "tables",
            "fine.patch_px",
            "fine.measure",
            "poses.bounded_patches",
        ),
    script:
        "../scripts/run_stage.py"


rule widen_search:
    """Score far offsets, turns and scales, where the first search found nothing."""
    input:
        start=at("prepare/start.json"),
        chunks=fan.files(CHUNK, "middle chunks"),
        edges=fan.files(EDGES, "middle tiles"),
    output:
        wide=at("coarse/wide.json"),
    log:
        at("logs/widen_search/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        stage=stage("coarse.wide.widen_search"),
        settings=using("coarse"),
    script:
        "../scripts/run_stage.py"


rule search_again:
    """Score the offsets of one tile's edges from what the wider search found."""
    input:
        start=at("prepare/start.json"),
        wide=at("coarse/wide.json"),
        chunks=fan.files(CHUNK, "chunks"),
        edges=at(EDGES.format("{tile}")),
    output:
        search=at("coarse/tiles/{tile}.again.npz"),
    log:
        at("logs/search_again/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(3),
    params:
        stage=stage("coarse.search.search_offsets"),
        settings=using("coarse.max_offset_m"),
    script:
        "../scripts/run_stage.py"


rule orient_sensor:
    """Fit a raw image's physical correction: an offset of its RPCs, or its camera's pose."""
    input:
        image=at("prepare/image.json"),
        start=at("prepare/start.json"),
        first=at("coarse/first.json"),
        chunks=fan.files(CHUNK, "spread chunks"),
        edges=fan.files(EDGES, "spread tiles"),
        slopes=fan.files(SLOPES, "spread tiles"),
    output:
        oriented=at("coarse/oriented.json"),
    log:
        at("logs/orient_sensor/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(15),
    params:
        stage=stage("coarse.orientation.orient_sensor"),
        settings=using("coarse"),
    script:
        "../scripts/run_stage.py"


rule fit_global_model:
    """Settle the global model, or record why none can be trusted."""
    input:
        first=first_model,
        wide=if_widened("coarse/wide.json"),
        searches=if_widened(fan.files("coarse/tiles/{}.again.npz", "tiles")),
    output:
        model=at("coarse/model.json"),
    log:
        at("logs/fit_global_model/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("coarse.global_model.fit_model"),
        settings=using("coarse", "fine.measure"),
    script:
        "../scripts/run_stage.py"
