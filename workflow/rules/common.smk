# Paths and helpers that the rules share.
#
# A rule whose paths are `own` serves a lone image, and each image of a block under images/NAME/.
# With the param `marks_image`, a failure there marks that image and the others go on.
#
# Local rules have no retries: they fail for bad input or a refusal, never for lack of memory.

import json
import time

from aerolign.nguyen2020.own_measure import checked_source
from aerolign.settings.products import PRODUCTS, TEMPORARY

DATASET_LABEL = {"dataset": "{dataset}"} if project.root else {}
STARTED = time.time()
ENV = "../envs/aerolign.yaml"
at, own, using = project.at, project.own, project.using

plans = Plans(project, checkpoints)
# The first search has the narrow layout. All later jobs have one that a wider search may extend.
narrow, fan = FanOut(plans, "plan_search"), FanOut(plans, "plan_layout")
either = FanOut(plans, "plan_layout", narrow)
images = ImageFanOut(plans, fan)

PART, CHUNK = "prepare/points/{}.bin", "{place}prepare/image/{}.npy"
TERRAIN, EDGES = "prepare/terrain/{}.tif", "coarse/tiles/{}.edges.npy"
SAMPLES, SLOPES = "coarse/tiles/{}.samples.npy", "coarse/tiles/{}.slopes.npy"
IMAGE, WINDOWS = "prepare/image.json", "{place}fine/blocks/{}.npz"


wildcard_constraints:
    dataset=r"(\.tables/)?[^/]+",
    part=r"\d+",
    tile=r"\d+",
    window=r"\d+",
    batch=r"\d+-\d+",
    chunk=r"\d+_\d+",
    place=r"(images/[^/]+/)?",
    town=r"[0-9a-f]+",


def targets(dataset):
    products, left_out = dataset.products
    for note in left_out if workflow.is_main_process else ():
        logger.warning(f"{dataset.name}: {note}")
    names = ["registration.json", "evaluation.json", *dataset.product_targets(False)]
    names += ["products/images.json"] if dataset.block else []
    names += ["layers.qlr"] if products else []
    return [dataset.folder + name for name in names]


def working(pattern):
    """A large working file. Making one again would rerun all that follows, so they usually stay."""
    return pattern if project.config.run.keep_working_files else temp(pattern)


def if_set(key, inputs):
    """An input function that gives `inputs` only to datasets whose dotted `key` is set."""
    return when(lambda dataset: dataset.value(key), inputs)


def when(condition, inputs):
    def paths(wildcards):
        dataset = project.of(wildcards)
        if not condition(dataset):
            return []
        if callable(inputs):
            return inputs(wildcards)
        return dataset.folder + inputs.format(place=wildcards.get("place", ""))

    return paths


def for_whole_block(of_block, otherwise):
    """An input function: one path for the job of a whole block, and another for that of an image."""

    def path(wildcards):
        is_whole = project.of(wildcards).block and not wildcards.get("place")
        name = of_block if is_whole else otherwise
        return project.folder_of(wildcards) + name if name else []

    return path


def if_widened(inputs):
    paths = when(lambda dataset: True, inputs)
    return lambda wildcards: paths(wildcards) if fan.layout(wildcards).is_widened else []


def first_model(wildcards):
    name = "oriented" if fan.layout(wildcards).is_physical else "first"
    return f"{project.of(wildcards).folder}coarse/{name}.json"


def part_count(wildcards):
    return project.of(wildcards).part_count


def all_parts(wildcards, pattern=PART):
    dataset = project.of(wildcards)
    return [dataset.folder + pattern.format(part, place="") for part in range(dataset.part_count)]


def patch_settings(wildcards):
    dataset = project.of(wildcards)
    source = {"measure_source": checked_source(dataset.settings.fine.measure)}
    return dataset.subset(("fine.measure", *dataset.estimator.settings)) | source


def patch_minutes(wildcards, attempt):
    each = 5 * project.of(wildcards).estimator.minutes_a_patch
    return int(5 + each * len(fan.patches(wildcards))) * 2 ** (attempt - 1)


def join_minutes(wildcards, attempt):
    """A job that joins a product grows with the scene. A dry run asks before the layout is known."""
    return (10 + project.of(wildcards).part_count // 2) * 2 ** (attempt - 1)


def report_figures(group, category, suffix):
    """A folder, since the figures that can be drawn differ from run to run."""
    return report(
        directory(own(f"report/{group}")),
        patterns=["{figure}%s" % suffix],
        caption=f"../report/{group}.rst",
        category=category,
        labels=DATASET_LABEL | {"figure": "{figure}"},
    )


def report_settings(wildcards):
    """As JSON without `<`, since `snakemake --report` pastes params into a script unescaped."""
    dataset = project.of(wildcards)
    name = dataset.name if project.root else None
    used = name, dataset.values["checks"], dataset.registration_settings(wildcards.get("place"))
    return json.dumps(used).replace("<", r"\u003c")


def outputs_of(product, step, where=at):
    paths = {
        name: directory(where(path)) if name == "piece" else where(path)
        for name, path in PRODUCTS[product].steps[step].outputs.items()
    }
    return {name: temp(path) if name in TEMPORARY else path for name, path in paths.items()}


def piece_of(product):
    """The pattern of its pieces, with {} for the tile or part."""
    step = next(step for step in PRODUCTS[product].steps if "piece" in step.outputs)
    piece = step.outputs["piece"].format(tile="{}", part="{}")
    return f"{{place}}{piece}"


def scene(where=at, margin_m=None):
    """The inputs of every product. It waits for registration.json, which names the two rasters."""
    return {
        "registration": where("registration.json"),
        "field": for_whole_block(None, "model/field.tif"),
        "terrain": for_whole_block(None, "model/terrain.tif"),
        "cloud": at("prepare/cloud.json"),
        "layout": TILES_LAYOUT,
        "images": images.usable(IMAGE, margin_m),
    }


def matches_buildings(dataset):
    return not (dataset.settings.control_points or dataset.block)
