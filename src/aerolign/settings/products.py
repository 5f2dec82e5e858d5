"""Every product, declared once. The settings, the rules, `apply`, `inspect` and the guard follow.

Jobs read this, so it imports no more than the standard library.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

WORKING = "products/"  # starts the paths that are no part of a product
TEMPORARY = ("piece", "scaling", "colours", "balance")  # outputs that only a later step reads
ORIENTATIONS, NOT_REFINED = "orientations", "orientations/not_registered.csv"


class Step(NamedTuple):
    """A stage, and the path in a dataset's folder of each of its outputs.

    An output `piece` is written for each {tile} or {part}, and the next step gets them as `pieces`.
    """

    stage: str
    outputs: dict[str, str]


class Product(NamedTuple):
    """Its targets are the outputs of its steps, temporary ones aside."""

    steps: tuple[Step, ...]
    # Further files, from the paths of the clouds and of the images.
    others: Callable[[list[Path], list[Path]], list[str]] = lambda clouds, images: []
    bytes_each: tuple[float, float, float] = (0, 0, 0)  # a point, a pixel and a byte of the image
    applies: bool = True  # `aerolign apply` can write it
    needs_points: bool = False  # a surface model cannot give it
    block_steps: tuple[Step, ...] = ()  # in place of `steps`; without any, a block cannot give it

    def targets(self, *, is_block: bool = False) -> list[str]:
        steps = self.block_steps if is_block else self.steps
        outputs = (item for step in steps for item in step.outputs.items())
        return [path for key, path in outputs if key not in TEMPORARY]

    def files(self, clouds: list[Path], images: list[Path]) -> list[str]:
        """All that the user takes away."""
        paths = self.targets() + self.others(clouds, images)
        return [path for path in paths if not path.startswith(WORKING)]


_WARP = Step("products.orthos.warp_image", {"piece": "products/orthos/{tile}"})
_LIDAR_IMAGES = {"z_image": "z_image.tif", "i_image": "i_image.tif", "fista": "products/fista.json"}
_TIES = {"table": "ties/ties.csv", "layer": "ties/ties.gpkg", "gcps": "ties/gcps.vrt"}
_PAGE, _TRUE_ORTHO = {"page": "report.html"}, {"path": "true_ortho.tif"}
_COLOURED, _SUMMARY = {"piece": "products/colorized/{part}"}, {"summary": "colorized/summary.json"}
_RPCS, _CAMERAS = {"summary": "products/rpc.json"}, {"summary": "products/orientations.json"}
PRODUCTS = {
    "report": Product(
        (Step("report.page.write_report", _PAGE),),
        applies=False,
        block_steps=(Step("report.block_report.write_block_report", _PAGE),),
    ),
    "colorized": Product(
        (
            Step("products.colorized.measure_colours", {"scaling": "products/scaling.json"}),
            Step("products.colorized.colour_points", _COLOURED),
            Step("products.colorized.join_colorized", _SUMMARY),
        ),
        lambda clouds, _: [f"colorized/{name}" for name in cloud_names(clouds)],
        (9, 0, 0),
        needs_points=True,
        block_steps=(
            Step(
                "products.block_colorized.measure_block_colours",
                {"colours": "products/colours.json"},
            ),
            Step("products.block_colorized.colour_block_points", _COLOURED),
            Step("products.block_colorized.join_block_colorized", _SUMMARY),
        ),
    ),
    "corrected": Product(
        (
            _WARP,
            Step("products.orthos.join_ortho", {"path": "corrected.tif"}),
            Step("products.georeferencing.correct_georeferencing", {"path": "corrected.vrt"}),
        ),
        bytes_each=(0, 0, 1),
    ),
    "true_ortho": Product(
        (_WARP, Step("products.orthos.join_ortho", _TRUE_ORTHO)),
        bytes_each=(0, 0, 1),
        block_steps=(
            Step("products.block_ortho.compare_views", {"piece": "products/overlaps/{tile}"}),
            Step("products.block_ortho.balance_views", {"balance": "products/balance.json"}),
            Step("products.block_ortho.mosaic_views", {"piece": "products/mosaic/{tile}"}),
            Step("products.block_ortho.join_mosaic", _TRUE_ORTHO),
        ),
    ),
    "lidar_images": Product(
        (
            Step("products.lidar_images.super_resolve", {"piece": "products/lidar_images/{tile}"}),
            Step("products.lidar_images.join_lidar_images", _LIDAR_IMAGES),
        ),
        bytes_each=(0, 7, 0),
    ),
    "ties": Product((Step("products.ties.export_ties", _TIES),), applies=False),
    "rpc": Product(
        (Step("products.georeferencing.write_refined_rpc", _RPCS),),
        lambda _, images: [
            *rpc_files(images[0] if images else Path("image")),
            *(name for stem in _block_stems(images) for name in block_rpc_files(stem)),
        ],
        block_steps=(Step("products.refined.refine_block_rpcs", _RPCS),),
    ),
    "orientations": Product(
        (Step("products.refined.refine_orientation", _CAMERAS),),
        lambda _, images: [
            *(f"{ORIENTATIONS}/opk.{suffix}" for suffix in ("csv", "prj")),
            NOT_REFINED,
            *as_given_files(image.with_suffix(".xmp") for image in images),
        ],
        applies=False,
        block_steps=(Step("products.refined.refine_block_orientations", _CAMERAS),),
    ),
}


def possible_products(
    names: Sequence[str], is_surface_model: bool, is_block: bool = False
) -> tuple[list[str], list[str]]:
    """Those that the inputs can give, and a note on each of the others.

    A block lacks several by nature, which is noted only if the user chose among the products.
    """
    kept, causes = [], {}
    for name in names:
        if is_surface_model and PRODUCTS[name].needs_points:
            causes[name] = "it needs points, and the LiDAR is a surface model"
        elif not is_block or PRODUCTS[name].block_steps:
            kept.append(name)
        elif list(names) != list(PRODUCTS):
            causes[name] = "it belongs to one image, and this is a block of several"
    return kept, [f"The product {n} is left out: {why} (products)." for n, why in causes.items()]


def entries_of(names: Iterable[str]) -> list[str]:
    """The files and folders that these products have at the top of a dataset's folder."""
    paths = (path for name in names for path in PRODUCTS[name].files([], []))
    return list(dict.fromkeys(path.partition("/")[0] for path in paths))


def rpc_files(image: Path) -> list[str]:
    """The refined RPCs as a VRT, and under the names that GDAL looks for beside the image."""
    names = "image.vrt", f"{image.stem}_RPC.TXT", f"{image.stem}.RPB"
    return [f"refined_rpc/{name}" for name in names]


def block_rpc_files(stem: str) -> list[str]:
    """As `rpc_files`, for one image of a block."""
    return [f"refined_rpc/{stem}{ending}" for ending in (".vrt", "_RPC.TXT", ".RPB")]


def as_given_files(sources: Iterable[Path]) -> list[str]:
    """The refined copies of these files of orientations."""
    return [f"{ORIENTATIONS}/as_given/{source.name}" for source in sources]


def _block_stems(images: list[Path]) -> list[str]:
    return distinct_stems(images) if len(images) > 1 else []


def cloud_names(paths: Sequence[str | Path], copc: bool = False) -> list[str]:
    """Those of the coloured files of these clouds."""
    return [f"{stem}{'.copc' * copc}.laz" for stem in distinct_stems(paths)]


def cloud_stem(path: str | Path) -> str:
    """`tile` of tile.laz, tile.copc.laz and tile.xyz.gz."""
    return re.sub(r"(?i)(?<=.)(\.copc)?\.[^.]*?(\.gz)?$", "", Path(path).name, count=1)


def distinct_stems(paths: Sequence[str | Path]) -> list[str]:
    """Each file's stem; a repeated one gets -2, -3 and so on. Some disks do not tell case apart."""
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
