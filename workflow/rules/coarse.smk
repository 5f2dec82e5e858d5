# Buildings on both sides, their matches, and one model for the whole scene.


rule extract_lidar_buildings:
    """Find one tile's buildings, and the edges that the image may show."""
    input:
        cloud=at("prepare/cloud.json"),
        coverage=at("prepare/coverage.npz"),
        parts=fan.files(PART, "parts"),
        terrain=at(TERRAIN.format("{tile}")),
        after=if_set("exclude", "prepare/exclude.json"),
    output:
        outlines=at("coarse/tiles/{tile}.lidar.npz"),
        edges=at(EDGES.format("{tile}")),
    log:
        at("logs/extract_lidar_buildings/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(2000),
        runtime=growing(10),
    params:
        stage=stage("lidar_buildings.extract_lidar_buildings"),
        cached=True,
        settings=using("buildings", "exclude"),
        core=fan.core,
    script:
        "../scripts/run_stage.py"


rule segment_image:
    """Find roof-like segments in the image over one tile."""
    input:
        start=at("prepare/start.json"),
        chunks=fan.files(CHUNK, "chunks"),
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
        runtime=growing(10),
    params:
        stage=stage("image_buildings.segment_image"),
        settings=using("segments"),
        core=fan.outward_tile,
    script:
        "../scripts/run_stage.py"


rule search_offsets:
    """Score every offset of one tile's edges against the image."""
    input:
        start=at("prepare/start.json"),
        chunks=fan.files(CHUNK, "chunks"),
        edges=at(EDGES.format("{tile}")),
    output:
        search=at("coarse/tiles/{tile}.search.npz"),
    log:
        at("logs/search_offsets/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        stage=stage("search.search_offsets"),
        settings=using("coarse.max_offset_m"),
    script:
        "../scripts/run_stage.py"


rule match_buildings:
    """Pair the buildings. Rejected pairs stay in the layer with their reason."""
    input:
        cloud=at("prepare/cloud.json"),
        start=at("prepare/start.json"),
        lidar=fan.files("coarse/tiles/{}.lidar.npz", "tiles"),
        image=fan.files("coarse/tiles/{}.image.npz", "tiles"),
    output:
        layers=at("coarse/buildings.gpkg"),
        pairs=at("coarse/pairs.json"),
    log:
        at("logs/match_buildings/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000, 10),
        runtime=growing(10, 0.1),
    params:
        stage=stage("matching.pair_buildings"),
        settings=using("matching", "coarse.max_offset_m"),
    script:
        "../scripts/run_stage.py"


rule fit_global_model:
    """Fit the global model, or record why none can be trusted."""
    input:
        cloud=at("prepare/cloud.json"),
        layout=at("prepare/layout.json"),
        pairs=when(lambda dataset: not dataset.settings.control_points, "coarse/pairs.json"),
        searches=if_set("coarse.search", fan.files("coarse/tiles/{}.search.npz", "tiles")),
    output:
        model=at("coarse/model.json"),
    log:
        at("logs/fit_global_model/job.json"),
    localrule: True
    conda:
        ENV
    params:
        stage=stage("global_model.fit_model"),
        settings=using("coarse", "fine.measure", "control_points", "tables"),
    script:
        "../scripts/run_stage.py"
