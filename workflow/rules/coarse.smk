# Buildings on both sides, their matches, and one model for the whole scene.


rule extract_lidar_buildings:
    """Find one tile's buildings, and the edges that the image may show."""
    input:
        cloud=D + "prepare/cloud.json",
        coverage=D + "prepare/coverage.npz",
        parts=fan.files(PART, "parts"),
        terrain=D + TERRAIN.format("{tile}"),
    output:
        outlines=D + "coarse/tiles/{tile}.lidar.npz",
        edges=D + EDGES.format("{tile}"),
    log:
        D + "logs/extract_lidar_buildings/{tile}.json",
    conda:
        ENV
    resources:
        mem_mb=growing(2000),
        runtime=growing(10),
    params:
        code=code("extract_lidar_buildings"),
        settings=using("buildings", "exclude"),
        tile=fan.tile,
    script:
        "../scripts/extract_lidar_buildings.py"


rule segment_image:
    """Find roof-like segments in the image over one tile."""
    input:
        start=D + "prepare/start.json",
        blocks=fan.files(IMAGE_BLOCK, "image"),
        lidar=D + "coarse/tiles/{tile}.lidar.npz",
    output:
        D + "coarse/tiles/{tile}.image.npz",
    log:
        D + "logs/segment_image/{tile}.json",
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=code("segment_image"),
        settings=using("segments"),
        core=fan.outward_tile,
    script:
        "../scripts/segment_image.py"


rule search_offsets:
    """Score every offset of one tile's edges against the image."""
    input:
        start=D + "prepare/start.json",
        blocks=fan.files(IMAGE_BLOCK, "image"),
        edges=D + EDGES.format("{tile}"),
    output:
        D + "coarse/tiles/{tile}.search.npz",
    log:
        D + "logs/search_offsets/{tile}.json",
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=code("search_offsets"),
        settings=using("coarse.max_offset_m"),
    script:
        "../scripts/search_offsets.py"


rule match_buildings:
    """Pair the buildings. Rejected pairs stay in the layer with their reason."""
    input:
        cloud=D + "prepare/cloud.json",
        start=D + "prepare/start.json",
        lidar=fan.files("coarse/tiles/{}.lidar.npz", "tiles"),
        image=fan.files("coarse/tiles/{}.image.npz", "tiles"),
    output:
        layers=D + "coarse/buildings.gpkg",
        pairs=D + "coarse/pairs.json",
    log:
        D + "logs/match_buildings/job.json",
    conda:
        ENV
    resources:
        mem_mb=growing(1000, 10),
        runtime=growing(10, 0.1),
    params:
        code=code("match_buildings"),
        settings=using("matching", "coarse.max_offset_m"),
    script:
        "../scripts/match_buildings.py"


rule fit_global_model:
    """Fit the global model, or record why none can be trusted."""
    input:
        cloud=D + "prepare/cloud.json",
        start=D + "prepare/start.json",
        pairs=when(lambda dataset: not dataset.settings.control_points, "coarse/pairs.json"),
        searches=if_set("coarse.search", fan.files("coarse/tiles/{}.search.npz", "tiles")),
    output:
        D + "coarse/model.json",
    log:
        D + "logs/fit_global_model/job.json",
    localrule: True
    conda:
        ENV
    params:
        code=code("fit_global_model"),
        settings=using("coarse.model", "control_points", "tables"),
    script:
        "../scripts/fit_global_model.py"
