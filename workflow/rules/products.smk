# What users take away. Jobs write pieces by tile or part, and one job joins each product.

from aerolign.geometry.grid import Box
from aerolign.products.blocks import REACH_M

PRODUCT_FILES = {
    "colorized": ["colorized/summary.json"],
    "corrected": ["corrected.tif", "corrected.vrt"],
    "true_ortho": ["true_ortho.tif"],
    "lidar_images": ["z_image.tif", "i_image.tif", "products/fista.json"],
    "ties": ["ties/ties.csv", "ties/ties.gpkg", "ties/gcps.vrt"],
    "rpc": ["products/rpc.json"],
}
# Every product waits for the gate, and through it for the files of prepare/ that it reads.
GATE = at("registration.json")
SIGHT = "products/sight/{}.npy"


rule model_sight:
    """Find what hides what on one tile, as the camera saw it."""
    input:
        gate=GATE,
    output:
        temp(at(SIGHT.format("{tile}"))),
    log:
        at("logs/model_sight/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        code=code("model_sight"),
    script:
        "../scripts/model_sight.py"


rule colour_points:
    """Colour and compress an equal share of the points."""
    input:
        gate=GATE,
        sight=lambda wildcards: [
            project.of(wildcards).folder + SIGHT.format(tile)
            for tile in fan.layout(wildcards).near(
                "tiles", Box(*fan.layout(wildcards).parts[int(wildcards.part)]).grown(REACH_M)
            )
        ],
    output:
        temp(directory(at("products/colorized/{part}"))),
    log:
        at("logs/colour_points/{part}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
    params:
        code=code("colour_points"),
    script:
        "../scripts/colour_points.py"


rule join_colorized:
    """Write colorized/<stem>.laz for each input file, and count the flags."""
    input:
        gate=GATE,
        pieces=lambda wildcards: [
            f"{project.of(wildcards).folder}products/colorized/{part}"
            for part in range(project.of(wildcards).parts)
        ],
    output:
        at("colorized/summary.json"),
    log:
        at("logs/join_colorized/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000),
        runtime=join_minutes,
    params:
        code=code("join_colorized"),
    script:
        "../scripts/join_colorized.py"


rule warp_image:
    """Resample one tile's share of the corrected image and the true orthophoto."""
    input:
        gate=GATE,
        sight=fan.files(SIGHT, "tiles", REACH_M),
    output:
        corrected=temp(directory(at("products/corrected/{tile}"))),
        true_ortho=temp(directory(at("products/true_ortho/{tile}"))),
    log:
        at("logs/warp_image/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    params:
        code=code("warp_image"),
    script:
        "../scripts/warp_image.py"


rule join_ortho:
    """Write corrected.tif or true_ortho.tif."""
    input:
        gate=GATE,
        blocks=lambda wildcards: fan.files("products/%s/{}" % wildcards.ortho, "tiles")(wildcards),
    output:
        at("{ortho}.tif"),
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
        code=code("join_ortho"),
    script:
        "../scripts/join_ortho.py"


rule super_resolve:
    """Propagate heights and intensities over one tile's share of the image."""
    input:
        gate=GATE,
        sight=fan.files(SIGHT, "tiles", REACH_M),
    output:
        temp(directory(at("products/lidar_images/{tile}"))),
    log:
        at("logs/super_resolve/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    params:
        code=code("super_resolve"),
        settings=using("superres"),
    script:
        "../scripts/super_resolve.py"


rule join_lidar_images:
    """Write the z- and i-images, and the convergence of a typical window."""
    input:
        gate=GATE,
        image=at("prepare/image.json"),
        blocks=fan.files("products/lidar_images/{}", "tiles"),
    output:
        [at(name) for name in PRODUCT_FILES["lidar_images"]],
    log:
        at("logs/join_lidar_images/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=join_minutes,
    params:
        code=code("join_lidar_images"),
    script:
        "../scripts/join_lidar_images.py"


rule export_ties:
    """Write the trusted ties, and ground control points for GDAL."""
    input:
        gate=GATE,
        model=at("coarse/model.json"),
        blocks=fan.files("fine/blocks/{}.npz", "blocks"),
    output:
        [at(name) for name in PRODUCT_FILES["ties"]],
    log:
        at("logs/export_ties/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
    params:
        code=code("export_ties"),
    script:
        "../scripts/export_ties.py"


rule correct_georeferencing:
    """Write a VRT that moves the image without resampling it."""
    input:
        gate=GATE,
    output:
        at("corrected.vrt"),
    log:
        at("logs/correct_georeferencing/job.json"),
    localrule: True
    conda:
        ENV
    params:
        code=code("correct_georeferencing"),
        settings=using("image.geoid_height_m"),
    script:
        "../scripts/correct_georeferencing.py"


rule refine_rpc:
    """Write refined_rpc/ if the image has RPCs, and say whether it has."""
    input:
        gate=GATE,
    output:
        at("products/rpc.json"),
    log:
        at("logs/refine_rpc/job.json"),
    localrule: True
    conda:
        ENV
    params:
        code=code("refine_rpc"),
        settings=using("image.geoid_height_m"),
    script:
        "../scripts/refine_rpc.py"
