# What users take away. Jobs write pieces by tile or part, and one job joins each product.
# src/aerolign/settings/products.py declares their files.

from aerolign.products.windows import REACH_M

# Every product waits for registration.json, which names the two rasters.
SCENE = {
    "registration": at("registration.json"),
    "field": at("model/field.tif"),
    "terrain": at("model/terrain.tif"),
    **{name: at(f"prepare/{name}.json") for name in ("cloud", "image", "layout")},
}
VISIBILITY = "products/sight/{}.npy"


rule model_sight:
    """Find what hides what on one tile, as the camera saw it."""
    input:
        **SCENE,
        parts=fan.files(PART, "parts"),
        ground=at(TERRAIN.format("{tile}")),
    output:
        piece=temp(at(VISIBILITY.format("{tile}"))),
    log:
        at("logs/model_sight/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(3),
    params:
        stage=stage("products.visibility.model_tile_visibility"),
    script:
        "../scripts/run_stage.py"


rule measure_colours:
    """Find the scaling that takes the image's values to 16 bits without clipping."""
    input:
        **SCENE,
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
    """Colour and compress an equal share of the points."""
    input:
        **SCENE,
        visibility=fan.files(VISIBILITY, "tiles", REACH_M),
        scaling=at("products/scaling.json"),
    output:
        **outputs_of("colorized", 1),
    log:
        at("logs/colour_points/{part}.json"),
    priority: 1  # the longest jobs go first
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(5),
    params:
        stage=stage("products.colorized.colour_points"),
        settings=using("colorized.unseen"),
        part_count=part_count,
    script:
        "../scripts/run_stage.py"


rule join_colorized:
    """Write colorized/<stem>.laz for each input file, and count the flags."""
    input:
        **SCENE,
        pieces=lambda wildcards: all_parts(wildcards, piece_of("colorized")),
        scaling=at("products/scaling.json"),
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
        **SCENE,
        grounds=fan.files(TERRAIN, "tiles", REACH_M),
        visibility=fan.files(VISIBILITY, "tiles", REACH_M),
    output:
        **outputs_of("corrected", 0),
    log:
        at("logs/warp_image/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(5),
    params:
        stage=stage("products.orthos.warp_image"),
        settings=using("rasters.resampling"),
    script:
        "../scripts/run_stage.py"


rule join_ortho:
    """Write corrected.tif or true_ortho.tif."""
    input:
        **SCENE,
        pieces=fan.files(piece_of("corrected"), "tiles"),
    output:
        path=at("{ortho}.tif"),
    log:
        at("logs/join_ortho/{ortho}.json"),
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
        **SCENE,
        parts=fan.files(PART, "parts", REACH_M),
        visibility=fan.files(VISIBILITY, "tiles", REACH_M),
    output:
        **outputs_of("lidar_images", 0),
    log:
        at("logs/super_resolve/{tile}.json"),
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
        **SCENE,
        pieces=fan.files(piece_of("lidar_images"), "tiles"),
    output:
        **outputs_of("lidar_images", 1),
    log:
        at("logs/join_lidar_images/job.json"),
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
        **SCENE,
        grounds=fan.files(TERRAIN, "tiles"),
        model=at("coarse/model.json"),
        blocks=fan.files("fine/blocks/{}.npz", "blocks"),
    output:
        **outputs_of("ties", 0),
    log:
        at("logs/export_ties/job.json"),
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
        **SCENE,
        grounds=fan.files(TERRAIN, "tiles"),
    output:
        **outputs_of("corrected", 2),
    log:
        at("logs/correct_georeferencing/job.json"),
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
    """Write refined_rpc/ if the image has RPCs, and say whether it has."""
    input:
        **SCENE,
        grounds=fan.files(TERRAIN, "tiles"),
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
    """Write orientations/ if the image is a photograph with a lens, and say whether it is."""
    input:
        **SCENE,
        grounds=fan.files(TERRAIN, "tiles"),
    output:
        **outputs_of("orientations", 0),
    log:
        at("logs/refine_orientation/job.json"),
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.refined.refine_orientation"),
        given=using("image", "tables"),
    script:
        "../scripts/run_stage.py"
