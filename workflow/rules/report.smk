# The report, which a refused run gets too. `snakemake --report` carries its figures.


rule write_report:
    """Draw the figures from a bounded sample of the scene, and write report.html."""
    input:
        cloud=at("prepare/cloud.json"),
        images=images.usable(IMAGE),
        layout=own("prepare/layout.json"),
        parts=all_parts,
        chunks=fan.files(CHUNK, "chunks"),
        edges=fan.files(EDGES, "tiles"),
        buildings=when(matches_buildings, "coarse/buildings.gpkg"),
        model=own("coarse/model.json"),
        windows=fan.files(WINDOWS, "windows"),
        candidate=own("fine/candidate.json"),
        field=own("model/field.tif"),
        terrain=own("model/terrain.tif"),
        reliability=own("reliability.tif"),
        patches=own("patches.gpkg"),
        changes=own("changes.gpkg"),
        verdict=own("verdict.json"),
        evaluation=own("evaluation.json"),
    output:
        page=report(
            own("report.html"),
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
        own("logs/write_report/job.json"),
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
