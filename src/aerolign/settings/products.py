"""Every product, declared once. The settings, the rules, `apply`, `inspect` and the overwrite
protection follow.

Jobs read this, so it imports no more than the standard library.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

WORKING = "products/"  # starts the paths that are no part of a product
TEMPORARY = ("piece", "colours")  # outputs that only a later step reads
ORIENTATIONS, NOT_REFINED = "orientations", "orientations/not_registered.csv"


class Step(NamedTuple):
    """A stage, and the path in a dataset's folder of each of its outputs.

    An output `piece` is written for each {tile} or {part}, and the next step gets them as `pieces`.
    """

    stage: str
    outputs: dict[str, str]


class Product(NamedTuple):
    """Something that a run can write: the steps that make it, its files and where it applies."""

    steps: tuple[Step, ...]
    # Further files, from the paths of the clouds and of the images.
    others: Callable[[list[Path], list[Path]], list[str]] = lambda clouds, images: []
    bytes_each: tuple[float, float, float] = (0, 0, 0)  # a point, a pixel and a byte of the image
    applies: bool = True  # `aerolign apply` can write it
    needs_points: bool = False  # a surface model cannot give it
    is_per_image: bool = False  # in a block, each image gets its own, under images/NAME/
    is_heavy: bool = False  # so a block gets it only if `products` names it

    def targets(self) -> list[str]:
        """List the outputs of its steps, temporary ones aside."""
        outputs = (item for step in self.steps for item in step.outputs.items())
        return [path for key, path in outputs if key not in TEMPORARY]

    def files(self, clouds: list[Path], images: list[Path]) -> list[str]:
        """List all its files that the user takes away, for these input clouds and images."""
        paths = self.targets() + self.others(clouds, images)
        return [path for path in paths if not path.startswith(WORKING)]


_WARP = Step("products.orthos.warp_image", {"piece": "products/orthos/{tile}"})
_LIDAR_IMAGES = {"z_image": "z_image.tif", "i_image": "i_image.tif", "fista": "products/fista.json"}
_TIES = {"table": "ties/ties.csv", "layer": "ties/ties.gpkg", "gcps": "ties/gcps.vrt"}
PRODUCTS = {
    "report": Product((Step("report.page.write_report", {"page": "report.html"}),), applies=False),
    "colorized": Product(
        (
            Step("products.colorized.measure_colours", {"colours": "products/colours.json"}),
            Step("products.colorized.colour_points", {"piece": "products/colorized/{part}"}),
            Step("products.colorized.join_colorized", {"summary": "colorized/summary.json"}),
        ),
        lambda clouds, _: [f"colorized/{name}" for name in cloud_names(clouds)],
        (9, 0, 0),
        needs_points=True,
    ),
    "corrected": Product(
        (
            _WARP,
            Step("products.orthos.join_ortho", {"path": "corrected.tif"}),
            Step("products.georeferencing.correct_georeferencing", {"path": "corrected.vrt"}),
        ),
        bytes_each=(0, 0, 1),
        is_per_image=True,
        is_heavy=True,
    ),
    "true_ortho": Product(
        (_WARP, Step("products.orthos.join_ortho", {"path": "true_ortho.tif"})),
        bytes_each=(0, 0, 1),
    ),
    "lidar_images": Product(
        (
            Step("products.lidar_images.super_resolve", {"piece": "products/lidar_images/{tile}"}),
            Step("products.lidar_images.join_lidar_images", _LIDAR_IMAGES),
        ),
        bytes_each=(0, 7, 0),
        is_per_image=True,
        is_heavy=True,
    ),
    "ties": Product((Step("products.ties.export_ties", _TIES),), applies=False, is_per_image=True),
    "rpc": Product(
        (Step("products.georeferencing.write_refined_rpc", {"summary": "products/rpc.json"}),),
        lambda _, images: [
            *rpc_files(images[0].stem if images else "image", is_block=False),
            *(name for stem in _block_stems(images) for name in rpc_files(stem, is_block=True)),
        ],
    ),
    "orientations": Product(
        (Step("products.refined.refine_orientation", {"summary": "products/orientations.json"}),),
        lambda _, images: [
            *(f"{ORIENTATIONS}/opk.{suffix}" for suffix in ("csv", "prj")),
            NOT_REFINED,
            *as_given_files(image.with_suffix(".xmp") for image in images),
        ],
        applies=False,
    ),
}


def possible_products(names: Sequence[str], is_surface_model: bool) -> tuple[list[str], list[str]]:
    """Return the named products that the reference can give, and a note on each other one."""
    lacking = [name for name in names if is_surface_model and PRODUCTS[name].needs_points]
    cause = "it needs points, and the LiDAR is a surface model"
    notes = [f"The product {name} is left out: {cause} (products)." for name in lacking]
    return [name for name in names if name not in lacking], notes


def entries_of(names: Iterable[str]) -> list[str]:
    """List the files and folders that these products have at the top of a dataset's folder."""
    paths = (path for name in names for path in PRODUCTS[name].files([], []))
    return list(dict.fromkeys(path.partition("/")[0] for path in paths))


def rpc_files(stem: str, is_block: bool) -> list[str]:
    """Name an image's refined RPCs: a VRT, and the two files that GDAL seeks beside an image."""
    names = f"{stem if is_block else 'image'}.vrt", f"{stem}_RPC.TXT", f"{stem}.RPB"
    return [f"refined_rpc/{name}" for name in names]


def as_given_files(sources: Iterable[Path]) -> list[str]:
    """Name the refined copies of these files of orientations."""
    return [f"{ORIENTATIONS}/as_given/{source.name}" for source in sources]


def _block_stems(images: list[Path]) -> list[str]:
    return distinct_stems(images) if len(images) > 1 else []


def cloud_names(paths: Sequence[str | Path], copc: bool = False) -> list[str]:
    """Name the coloured file of each cloud."""
    suffix = ".copc.laz" if copc else ".laz"
    return [stem + suffix for stem in distinct_stems(paths)]


def cloud_stem(path: str | Path) -> str:
    """Strip a cloud's name of its endings: `tile` of tile.laz, tile.copc.laz and tile.xyz.gz."""
    return re.sub(r"(?i)(?<=.)(\.copc)?\.[^.]*?(\.gz)?$", "", Path(path).name, count=1)


def distinct_stems(paths: Sequence[str | Path]) -> list[str]:
    """List each file's stem, where a repeated one gets -2, -3 and so on.

    Stems that differ only in case count as repeated, since some disks do not tell them apart.
    """
    stems = [cloud_stem(path) for path in paths]
    taken, names = {stem.casefold() for stem in stems}, []
    seen: set[str] = set()
    for stem in stems:
        name, number = stem, 1
        while name.casefold() in (seen if number == 1 else taken):
            number += 1
            name = f"{stem}-{number}"
        for known in (taken, seen):
            known.add(name.casefold())
        names.append(name)
    return names
