# The report, which a refused run gets too. `snakemake --report` carries its figures.

import json

DATASET_LABEL = {"dataset": "{dataset}"} if D else {}


def report_figures(group, category, suffix):
    """A folder, since the figures that can be drawn differ from run to run."""
    return report(
        directory(f"{D}report/{group}"),
        patterns=["{figure}" + suffix],
        caption=f"../report/{group}.rst",
        category=category,
        labels=DATASET_LABEL | {"figure": "{figure}"},
    )


def report_settings(wildcards):
    """As JSON without `<`, since `snakemake --report` pastes params into a script unescaped."""
    dataset = project.of(wildcards)
    about = {"name": dataset.name if D else None, "checks": dataset.values["checks"]}
    return json.dumps(about | {"settings": dataset.registration_settings}).replace("<", r"\u003c")


rule write_report:
    """Draw the figures from a bounded sample of the scene, and write report.html."""
    input:
        cloud=D + "prepare/cloud.json",
        image=D + "prepare/image.json",
        layout=D + "prepare/layout.json",
        parts=all_parts,
        image_blocks=fan.files(IMAGE_BLOCK, "image"),
        edges=fan.files(EDGES, "tiles"),
        buildings=when(lambda dataset: not dataset.settings.control_points, "coarse/buildings.gpkg"),
        model=D + "coarse/model.json",
        blocks=fan.files("fine/blocks/{}.npz", "blocks"),
        candidate=D + "fine/candidate.json",
        field=D + "model/field.tif",
        terrain=D + "model/terrain.tif",
        reliability=D + "reliability.tif",
        patches=D + "patches.gpkg",
        verdict=D + "verdict.json",
        evaluation=D + "evaluation.json",
    output:
        page=report(
            D + "report.html",
            caption="../report/page.rst",
            category="Verdict",
            labels=DATASET_LABEL | {"page": "report"},
        ),
        overlays=report_figures("overlays", "Overlays", ".jpg"),
        maps=report_figures("maps", "Maps", ".jpg"),
        plots=report_figures("plots", "Plots", ".png"),
    log:
        D + "logs/write_report/job.json",
    conda:
        ENV
    resources:
        mem_mb=growing(1500),
        runtime=growing(15),
    params:
        code=code("write_report"),
        used=report_settings,
    script:
        "../scripts/write_report.py"
