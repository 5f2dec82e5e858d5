# What users take away. Jobs write pieces by tile or part, and one job joins each product.
# src/aerolign/settings/products.py declares their files.

from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.products.windows import REACH_M

SURFACE = "products/surface/{}.npy"
SURFACES = fan.files(SURFACE, "tiles", REACH_M)
GROUNDS = fan.files(TERRAIN, "tiles", TILE_MARGIN_M)
TILES_LAYOUT = for_whole_block("block/layout.json", "prepare/layout.json")


rule model_sight:
    """Model one tile's surface, with straight roof outlines."""
    input:
        cloud=at("prepare/cloud.json"),
        layout=TILES_LAYOUT,
        parts=fan.files(PART, "parts"),
        ground=at(TERRAIN.format("{tile}")),
    output:
        piece=temp(at(SURFACE.format("{tile}"))),
    log:
        at("logs/model_sight/{tile}.json"),
    priority: -1  # it needs no registration, and so fills the cores that the join leaves idle
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        stage=stage("products.surface.model_tile_surface"),
        settings=using("buildings"),
    script:
        "../scripts/run_stage.py"


rule measure_colours:
    """Find each image's bands, and the scaling of its values to 16 bits."""
    input:
        **scene(),
    output:
        **outputs_of("colorized", 0),
    log:
        at("logs/measure_colours/job.json"),
    priority: 1
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=join_minutes,
    params:
        stage=stage("products.colorized.measure_colours"),
    script:
        "../scripts/run_stage.py"


rule colour_points:
    """Colour and compress an equal share of the points, each from its best view."""
    input:
        **scene(at, TILE_MARGIN_M),
        surfaces=SURFACES,
        colours=at("products/colours.json"),
    output:
        **outputs_of("colorized", 1),
    log:
        at("logs/colour_points/{part}.json"),
    priority: 1  # the longest jobs go first
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(15),
    params:
        stage=stage("products.colorized.colour_points"),
        settings=using("colorized.unseen"),
        part_count=part_count,
    script:
        "../scripts/run_stage.py"


rule join_colorized:
    """Write colorized/<stem>.laz for each input file, and count the flags."""
    input:
        **scene(),
        pieces=lambda wildcards: all_parts(wildcards, piece_of("colorized")),
        colours=at("products/colours.json"),
    output:
        **outputs_of("colorized", 2),
    log:
        at("logs/join_colorized/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=join_minutes,
    params:
        stage=stage("products.colorized.join_colorized"),
        settings=using("colorized.unseen", "colorized.copc"),
    script:
        "../scripts/run_stage.py"


rule warp_image:
    """Resample one tile's share of the corrected image and the true orthophoto."""
    input:
        **scene(own, REACH_M),
        grounds=fan.files(TERRAIN, "tiles", REACH_M),
        surfaces=SURFACES,
        balance=for_whole_block("products/balance.json", None),
    output:
        **outputs_of("corrected", 0, own),
    log:
        own("logs/warp_image/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
    params:
        stage=stage("products.orthos.warp_image"),
        settings=using("rasters.resampling"),
    script:
        "../scripts/run_stage.py"


rule join_ortho:
    """Write corrected.tif or true_ortho.tif."""
    input:
        **scene(own),
        pieces=fan.files(piece_of("corrected"), "tiles"),
        balance=for_whole_block("products/balance.json", None),
    output:
        path=own("{ortho}.tif"),
    log:
        own("logs/join_ortho/{ortho}.json"),
    wildcard_constraints:
        ortho="corrected|true_ortho",
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=join_minutes,
    params:
        stage=stage("products.orthos.join_ortho"),
        settings=using("rasters.resampling"),
    script:
        "../scripts/run_stage.py"


rule super_resolve:
    """Propagate heights and intensities over one tile's share of the image."""
    input:
        **scene(own),
        parts=fan.files(PART, "parts", REACH_M),
        surfaces=SURFACES,
    output:
        **outputs_of("lidar_images", 0, own),
    log:
        own("logs/super_resolve/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(5),
    params:
        stage=stage("products.lidar_images.super_resolve"),
        settings=using("superres"),
    script:
        "../scripts/run_stage.py"


rule join_lidar_images:
    """Write the z- and i-images, and the convergence of a typical window."""
    input:
        **scene(own),
        pieces=fan.files(piece_of("lidar_images"), "tiles"),
    output:
        **outputs_of("lidar_images", 1, own),
    log:
        own("logs/join_lidar_images/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=join_minutes,
    params:
        stage=stage("products.lidar_images.join_lidar_images"),
    script:
        "../scripts/run_stage.py"


rule export_ties:
    """Write the reliable ties, and ground control points for GDAL."""
    input:
        **scene(own),
        grounds=GROUNDS,
        model=own("coarse/model.json"),
        windows=fan.files(WINDOWS, "windows"),
    output:
        **outputs_of("ties", 0, own),
    log:
        own("logs/export_ties/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
    params:
        stage=stage("products.ties.export_ties"),
    script:
        "../scripts/run_stage.py"


rule correct_georeferencing:
    """Write a VRT that moves the image without resampling it."""
    input:
        **scene(own),
        grounds=GROUNDS,
    output:
        **outputs_of("corrected", 2, own),
    log:
        own("logs/correct_georeferencing/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.georeferencing.correct_georeferencing"),
        settings=using("image.geoid_height_m"),
    script:
        "../scripts/run_stage.py"


rule refine_rpc:
    """Write refined_rpc/ for each registered image that has RPCs."""
    input:
        **scene(),
        grounds=GROUNDS,
    output:
        **outputs_of("rpc", 0),
    log:
        at("logs/refine_rpc/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.georeferencing.write_refined_rpc"),
        settings=using("image.geoid_height_m"),
    script:
        "../scripts/run_stage.py"


rule refine_orientation:
    """Write orientations/ for the registered photographs that have a lens."""
    input:
        **scene(),
        grounds=GROUNDS,
        verdict=at("verdict.json"),
    output:
        **outputs_of("orientations", 0),
    log:
        at("logs/refine_orientation/job.json"),
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.refined.refine_orientation"),
        settings=using("image", "tables"),
    script:
        "../scripts/run_stage.py"
