# The products and the report of a block. A job gets only the images near its tile or part.

from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.products.windows import MOSAIC_WINDOW_M

BLOCK = {
    "registration": at("registration.json"),
    "cloud": at("prepare/cloud.json"),
    "layout": at("block/layout.json"),
}
SURFACE = "products/surface/{}.npy"
NEARBY = {
    "images": shots.images(IMAGE, MOSAIC_WINDOW_M),
    "surfaces": fan.files(SURFACE, "tiles", MOSAIC_WINDOW_M + TILE_MARGIN_M),
}


ruleorder: colour_block_points > colour_points
ruleorder: join_block_colorized > join_colorized
ruleorder: join_mosaic > join_ortho
ruleorder: refine_block_rpcs > refine_rpc
ruleorder: refine_block_orientations > refine_orientation
ruleorder: write_block_report > write_report


rule model_tile_surface:
    """Model one tile's surface, with straight roof outlines."""
    input:
        **BLOCK,
        parts=fan.files(PART, "parts"),
        ground=at(TERRAIN.format("{tile}")),
    output:
        piece=temp(at(SURFACE.format("{tile}"))),
    log:
        at("logs/model_tile_surface/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        stage=stage("products.block_scene.model_tile_surface"),
        settings=using("buildings"),
    script:
        "../scripts/run_stage.py"


rule measure_block_colours:
    """Find each image's bands, and the scaling of its values to 16 bits."""
    input:
        **BLOCK,
        all_images=shots.images(IMAGE),
    output:
        **outputs_of("colorized", 0, is_block=True),
    log:
        at("logs/measure_block_colours/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=join_minutes,
    params:
        stage=stage("products.block_colorized.measure_block_colours"),
    script:
        "../scripts/run_stage.py"


rule colour_block_points:
    """Colour an equal share of the points, each from its best view."""
    input:
        **BLOCK,
        **NEARBY,
        colours=at("products/colours.json"),
    output:
        **outputs_of("colorized", 1, is_block=True),
    log:
        at("logs/colour_block_points/{part}.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    params:
        stage=stage("products.block_colorized.colour_block_points"),
        settings=using("colorized.unseen"),
        part_count=part_count,
    script:
        "../scripts/run_stage.py"


rule join_block_colorized:
    """Write colorized/<stem>.laz for each input file, and count the flags and the views."""
    input:
        **BLOCK,
        colours=at("products/colours.json"),
        pieces=lambda wildcards: all_parts(wildcards, piece_of("colorized", is_block=True)),
    output:
        **outputs_of("colorized", 2, is_block=True),
    log:
        at("logs/join_block_colorized/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=join_minutes,
    params:
        stage=stage("products.block_colorized.join_block_colorized"),
        settings=using("colorized.unseen", "colorized.copc"),
    script:
        "../scripts/run_stage.py"


rule compare_views:
    """Compare the images' brightness where they overlap on one tile."""
    input:
        **BLOCK,
        **NEARBY,
    output:
        **outputs_of("true_ortho", 0, is_block=True),
    log:
        at("logs/compare_views/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    params:
        stage=stage("products.block_ortho.compare_views"),
    script:
        "../scripts/run_stage.py"


rule balance_views:
    """Solve for the gains that even out all overlaps."""
    input:
        **BLOCK,
        all_images=shots.images(IMAGE),
        pieces=fan.files(piece_of("true_ortho", is_block=True), "tiles"),
    output:
        **outputs_of("true_ortho", 1, is_block=True),
    log:
        at("logs/balance_views/job.json"),
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.block_ortho.balance_views"),
    script:
        "../scripts/run_stage.py"


rule mosaic_views:
    """Resample one tile's share of the true orthophoto, each pixel from its best view."""
    input:
        **BLOCK,
        **NEARBY,
        balance=at("products/balance.json"),
    output:
        **outputs_of("true_ortho", 2, is_block=True),
    log:
        at("logs/mosaic_views/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(60),
    params:
        stage=stage("products.block_ortho.mosaic_views"),
        settings=using("rasters.resampling"),
    script:
        "../scripts/run_stage.py"


rule join_mosaic:
    """Write true_ortho.tif."""
    input:
        **BLOCK,
        balance=at("products/balance.json"),
        pieces=fan.files(piece_of("true_ortho", 2, is_block=True), "tiles"),
    output:
        **outputs_of("true_ortho", 3, is_block=True),
    log:
        at("logs/join_mosaic/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=join_minutes,
    params:
        stage=stage("products.block_ortho.join_mosaic"),
        settings=using("rasters.resampling"),
    script:
        "../scripts/run_stage.py"


rule refine_block_rpcs:
    """Write refined_rpc/ for each registered image that has RPCs."""
    input:
        **BLOCK,
        all_images=shots.images(IMAGE),
        grounds=fan.files(TERRAIN, "tiles"),
    output:
        **outputs_of("rpc", 0, is_block=True),
    log:
        at("logs/refine_block_rpcs/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.refined.refine_block_rpcs"),
        settings=using("image.geoid_height_m"),
    script:
        "../scripts/run_stage.py"


rule refine_block_orientations:
    """Write orientations/ for the registered photographs."""
    input:
        **BLOCK,
        all_images=shots.images(IMAGE),
        verdict=at("verdict.json"),
    output:
        **outputs_of("orientations", 0, is_block=True),
    log:
        at("logs/refine_block_orientations/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.refined.refine_block_orientations"),
        given=using("image", "tables"),
    script:
        "../scripts/run_stage.py"


rule write_block_report:
    """Write report.html from a bounded sample of the images; also after a refusal."""
    input:
        cloud=at("prepare/cloud.json"),
        layout=at("block/layout.json"),
        images=all_images,
        edges=fan.files(EDGES, "tiles"),
        slopes=fan.files(SLOPES, "tiles"),
        candidate=at("block/candidate.json"),
        verdict=at("verdict.json"),
        evaluation=at("evaluation.json"),
    output:
        page=report(
            at("report.html"),
            caption="../report/page.rst",
            category="Verdict",
            labels=DATASET_LABEL | {"page": "report"},
        ),
    log:
        at("logs/write_block_report/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(15),
    params:
        stage=stage("report.block_report.write_block_report"),
        used=report_settings,
        settings=using("colorized.unseen"),
    script:
        "../scripts/run_stage.py"
