# The report, which a refused run gets too. `snakemake --report` carries its figures.


rule write_report:
    """Draw the figures from a bounded sample of the scene, and write report.html."""
    input:
        cloud=at("prepare/cloud.json"),
        image=at("prepare/image.json"),
        layout=at("prepare/layout.json"),
        parts=all_parts,
        chunks=fan.files(CHUNK, "chunks"),
        edges=fan.files(EDGES, "tiles"),
        buildings=when(lambda dataset: not dataset.settings.control_points, "coarse/buildings.gpkg"),
        model=at("coarse/model.json"),
        windows=fan.files(WINDOWS, "windows"),
        candidate=at("fine/candidate.json"),
        field=at("model/field.tif"),
        terrain=at("model/terrain.tif"),
        reliability=at("reliability.tif"),
        patches=at("patches.gpkg"),
        changes=at("changes.gpkg"),
        verdict=at("verdict.json"),
        evaluation=at("evaluation.json"),
    output:
        page=report(
            at("report.html"),
            caption="../report/page.rst",
            category="Verdict",
            labels=DATASET_LABEL | {"page": "report"},
        ),
        figures=[
            report_figures("overlays", "Overlays", ".jpg"),
            report_figures("maps", "Maps", ".jpg"),
            report_figures("plots", "Plots", ".png"),
        ],
    log:
        at("logs/write_report/job.json"),
    priority: 1  # one long job, which should not be left until the other cores are idle
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(15),
    params:
        stage=stage("report.page.write_report"),
        used=report_settings,
        settings=using("colorized.unseen"),
    script:
        "../scripts/run_stage.py"
