# The layer file names the products and reads none, so a refused run gets one too.


rule write_qgis_layers:
    """List the results as styled layers for QGIS."""
    input:
        verdict=at("verdict.json"),
        cloud=at("prepare/cloud.json"),
        image=when(lambda dataset: not dataset.block, "prepare/image.json"),
    output:
        layers=at("layers.qlr"),
    log:
        at("logs/write_qgis_layers/job.json"),
    localrule: True
    conda:
        ENV
    params:
        stage=stage("report.qgis.write_qgis_layers"),
        products=lambda wildcards: project.of(wildcards).products[0],
        has_checks=lambda wildcards: bool(project.of(wildcards).value("checks")),
    script:
        "../scripts/run_stage.py"
