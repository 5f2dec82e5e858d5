# Each variant of each of the tables' pairings is a dataset under .tables/.

from aerolign.nguyen2020.own_measure import checked_source
from aerolign.nguyen2020.tables.pairings import variant_settings

UNDER = ".tables/"

# A researcher's own measure that does not work ends the run before any job starts.
with plain_errors():
    for configured in project.configured if workflow.is_main_process else ():
        checked_source(configured.settings.fine.measure)


@plain_errors()
def add_pairings():
    return {
        name: {
            variant: project.add(f"{name}.{variant}", settings, under=UNDER)
            for variant, settings in variants.items()
        }
        for name, variants in variant_settings(project.config).items()
    }


PAIRINGS = add_pairings() if project.root else {}


def of_pairings(name, *variants):
    if not project.root:
        raise WorkflowError("paper_tables needs a folder for each variant. Set results_dir.")
    datasets = (pairing.get(variant) for pairing in PAIRINGS.values() for variant in variants)
    return [dataset.folder + name for dataset in datasets if dataset]


def tabulated_files(wildcards):
    """Not registration.json, which a refused variant lacks."""
    mi, ncmi, own, ransac = ([name, f"literal_{name}"] for name in ("mi", "ncmi", "own", "ransac"))
    return [
        *of_pairings("prepare/cloud.json", "mi"),
        *of_pairings("prepare/start.json", "mi"),
        *of_pairings("coarse/buildings.gpkg", *mi, *ransac),
        *of_pairings("patches.gpkg", *mi),
        *of_pairings("verdict.json", *mi, *ncmi, *own, "default"),
        *of_pairings("evaluation.json", *mi, *ncmi, *own, "default"),
    ]


def tabulated_pairings(wildcards):
    return {
        name: {
            "town": pairing["mi"].values["generate"],
            "own_measure": pairing["own"].value("fine.measure") if "own" in pairing else "",
            "folders": {variant: dataset.folder for variant, dataset in pairing.items()},
        }
        for name, pairing in PAIRINGS.items()
    }
