# Each variant of each of the tables' pairings is a dataset under .tables/.

from aerolign.nguyen2020.tables.pairings import variant_settings

UNDER = ".tables/"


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
    return [pairing[variant].folder + name for pairing in PAIRINGS.values() for variant in variants]


def tabulated_files(wildcards):
    """Not registration.json, which a refused variant lacks."""
    mi, ncmi, ransac = ([name, f"literal_{name}"] for name in ("mi", "ncmi", "ransac"))
    return [
        *of_pairings("prepare/cloud.json", "mi"),
        *of_pairings("prepare/start.json", "mi"),
        *of_pairings("coarse/buildings.gpkg", *mi, *ransac),
        *of_pairings("patches.gpkg", *mi),
        *of_pairings("verdict.json", *mi, *ncmi, "default"),
        *of_pairings("evaluation.json", *mi, *ncmi, "default"),
    ]


def tabulated_pairings(wildcards):
    return {
        name: {
            "town": pairing["mi"].values["generate"],
            "folders": {variant: dataset.folder for variant, dataset in pairing.items()},
        }
        for name, pairing in PAIRINGS.items()
    }
