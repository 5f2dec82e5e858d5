# What only several raw images need: their adjustment, the gathering of their results, and the
# gains of their mosaic. Between these, each image goes through the rules of a lone one.

FEATURES, ORIENTED, TIES = "coarse/features.npz", "coarse/block.json", "coarse/ties.npz"
OVERLAPS = "products/overlaps/{}.json"


def results_of_images(wildcards):
    names = "registration.json", *project.of(wildcards).product_targets(True)
    return [path for name in names for path in images.judged(name, "registered")(wildcards)]


ruleorder: join_images > join_patches
ruleorder: evaluate_block > evaluate_checks
ruleorder: write_block_report > write_report


checkpoint plan_block:
    """Cut the reference into tiles, and find each photograph's neighbours."""
    input:
        coverage=at("prepare/coverage.npz"),
        images=images.every(IMAGE),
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
        stage=stage("block.plan.plan_block"),
        settings=using("coarse.max_offset_m"),
        stems=lambda wildcards: project.of(wildcards).stems,
    script:
        "../scripts/run_stage.py"


rule find_features:
    """Find the points by which one photograph is tied to its neighbours."""
    input:
        image=own(IMAGE),
    output:
        features=own(FEATURES),
    log:
        own("logs/find_features/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(10),
    params:
        stage=stage("block.orientation.store_features"),
        marks_image=True,
    script:
        "../scripts/run_stage.py"


rule orient_block_image:
    """Tie one image to its neighbours and to the reference."""
    input:
        cloud=at("prepare/cloud.json"),
        coverage=at("prepare/coverage.npz"),
        images=images.with_neighbours(IMAGE),
        features=images.with_neighbours(FEATURES),
        edges=images.tiles(EDGES),
        slopes=images.tiles(SLOPES),
        samples=images.tiles(SAMPLES),
    output:
        oriented=own(ORIENTED),
        ties=own(TIES),
    log:
        own("logs/orient_block_image/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
    params:
        stage=stage("block.orientation.orient_block_image"),
        settings=using("coarse"),
        box=images.box,
        marks_image=True,
    script:
        "../scripts/run_stage.py"


checkpoint adjust_block:
    """Adjust the photographs together, and cut each image's ground into patches."""
    input:
        cloud=at("prepare/cloud.json"),
        coverage=at("prepare/coverage.npz"),
        layout=at("block/layout.json"),
        plan=at("block/plan.json"),
        images=images.every(IMAGE),
        oriented=images.usable(ORIENTED),
        ties=images.usable(TIES),
    output:
        adjusted=at("block/adjusted.json"),
    log:
        at("logs/adjust_block/job.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1000, 30),
        runtime=growing(10, 0.2),
    params:
        stage=stage("block.adjustment.adjust_block"),
        settings=using("fine.patch_px", "fine.guard"),
        stems=lambda wildcards: project.of(wildcards).stems,
    script:
        "../scripts/run_stage.py"


rule place_image:
    """Hand one image its global model and its layout."""
    input:
        adjusted=at("block/adjusted.json"),
    output:
        model=own("coarse/model.json"),
        layout=own("prepare/layout.json"),
        start=own("prepare/start.json"),
    log:
        own("logs/place_image/job.json"),
    wildcard_constraints:
        place="images/[^/]+/",
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("block.adjustment.place_image"),
        stem=lambda wildcards: project.of(wildcards).block[wildcards.place][0],
    script:
        "../scripts/run_stage.py"


checkpoint plan_images:
    """Wait for every image's layout. Snakemake then sees which have not changed."""
    input:
        results=images.adjusted("prepare/layout.json"),
    output:
        listing=at("block/layouts.json"),
    log:
        at("logs/plan_images/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("block.results.list_results"),
    script:
        "../scripts/run_stage.py"


checkpoint join_images:
    """Gather the images' verdicts and mappings."""
    input:
        at("block/layouts.json"),  # or Snakemake drops that checkpoint from its plan
        cloud=at("prepare/cloud.json"),
        adjusted=at("block/adjusted.json"),
        verdicts=images.adjusted("verdict.json"),
        candidates=images.adjusted("fine/candidate.json"),
    output:
        candidate=at("block/candidate.json"),
        verdict=at("verdict.json"),
    log:
        at("logs/join_images/job.json"),
    wildcard_constraints:
        dataset=project.block_pattern,
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("block.results.join_images"),
    script:
        "../scripts/run_stage.py"


rule evaluate_block:
    """Gather the images' errors at their checks; also after a refusal."""
    input:
        adjusted=at("block/adjusted.json"),
        verdict=at("verdict.json"),
        evaluations=images.judged("evaluation.json", "summary"),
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
        stage=stage("block.results.evaluate_block"),
        has_checks=lambda wildcards: bool(project.of(wildcards).value("checks")),
    script:
        "../scripts/run_stage.py"


rule list_images:
    """Ask for the registration and the products of each registered image."""
    input:
        results=results_of_images,
    output:
        listing=at("products/images.json"),
    log:
        at("logs/list_images/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("block.results.list_results"),
    script:
        "../scripts/run_stage.py"


rule compare_views:
    """Compare the images' brightness where they overlap on one tile."""
    input:
        **scene(at, REACH_M),
        surfaces=SURFACES,
    output:
        piece=temp(at(OVERLAPS.format("{tile}"))),
    log:
        at("logs/compare_views/{tile}.json"),
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(30),
    params:
        stage=stage("products.mosaic.compare_views"),
    script:
        "../scripts/run_stage.py"


rule balance_views:
    """Solve for the gains that even out all overlaps."""
    input:
        **scene(),
        overlaps=fan.files(OVERLAPS, "tiles"),
    output:
        balance=temp(at("products/balance.json")),
    log:
        at("logs/balance_views/job.json"),
    retries: 0
    localrule: True
    conda:
        ENV
    params:
        stage=stage("products.mosaic.balance_views"),
    script:
        "../scripts/run_stage.py"


rule write_block_report:
    """Write report.html from a bounded sample of the images; also after a refusal."""
    input:
        cloud=at("prepare/cloud.json"),
        layout=at("block/layout.json"),
        images=images.every(IMAGE),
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
