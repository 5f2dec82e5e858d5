# Paths and helpers that the rules share.

import json
import time

DATASET_LABEL = {"dataset": "{dataset}"} if project.root else {}
STARTED = time.time()
ENV = "../envs/aerolign.yaml"
at, code, using = project.at, project.code, project.using
fan = FanOut(project, lambda **dataset: checkpoints.plan_layout.get(**dataset).output.layout)

PART, IMAGE_BLOCK = "prepare/points/{}.bin", "prepare/image/{}.npy"
TERRAIN, EDGES = "prepare/terrain/{}.tif", "coarse/tiles/{}.edges.npy"


wildcard_constraints:
    dataset=r"(\.tables/)?[^/]+",
    part=r"\d+",
    tile=r"\d+",
    block=r"\d+",
    batch=r"\d+-\d+",
    image_block=r"\d+_\d+",
    town=r"[0-9a-f]+",


def targets(dataset):
    products = dataset.settings.products
    names = ["registration.json", "evaluation.json"]
    names += ["report.html"] if "report" in products else []
    names += [name for product in products for name in PRODUCT_FILES.get(product, [])]
    return [dataset.folder + name for name in names]


def if_set(key, inputs):
    """An input function that gives `inputs` only to datasets whose dotted `key` is set."""
    return when(lambda dataset: dataset.value(key), inputs)


def when(condition, inputs):
    def paths(wildcards):
        dataset = project.of(wildcards)
        if not condition(dataset):
            return []
        return inputs(wildcards) if callable(inputs) else [dataset.folder + inputs]

    return paths


def by_edges(dataset):
    return dataset.settings.fine.measure == "edges"


def all_parts(wildcards):
    dataset = project.of(wildcards)
    return [dataset.folder + PART.format(part) for part in range(dataset.parts)]


def patch_settings(wildcards):
    dataset = project.of(wildcards)
    pose = () if by_edges(dataset) else ("fine.max_evaluations", "superres")
    return dataset.subset(("fine.measure", *pose))


def patch_minutes(wildcards, attempt):
    each = 5 * project.of(wildcards).minutes_a_patch
    return int(5 + each * len(fan.patches(wildcards))) * 2 ** (attempt - 1)


def join_minutes(wildcards, attempt):
    """A job that joins a product grows with the scene. A dry run asks before the layout is known."""
    return (10 + project.of(wildcards).parts // 2) * 2 ** (attempt - 1)


def report_figures(group, category, suffix):
    """A folder, since the figures that can be drawn differ from run to run."""
    return report(
        directory(at(f"report/{group}")),
        patterns=["{figure}%s" % suffix],
        caption=f"../report/{group}.rst",
        category=category,
        labels=DATASET_LABEL | {"figure": "{figure}"},
    )


def report_settings(wildcards):
    """As JSON without `<`, since `snakemake --report` pastes params into a script unescaped."""
    dataset = project.of(wildcards)
    about = {"name": dataset.name if project.root else None, "checks": dataset.values["checks"]}
    return json.dumps(about | {"settings": dataset.registration_settings}).replace("<", r"\u003c")


def print_outcomes():
    for dataset in project.configured:
        if text := describe(Path(dataset.folder), STARTED):
            print(f"\n{dataset.name}: {text}\n")
