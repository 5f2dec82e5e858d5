"""`aerolign inspect`: the checks that every run starts with, and what the run would take."""

import math

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.points import POINT
from aerolign.errors import Fault, InputError
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.images.raw import require_raw
from aerolign.io.vectors.checks import read_block_checks, read_checks
from aerolign.io.vectors.masks import check_masks
from aerolign.models.image import ImageMetadata
from aerolign.prepare.layout import TILE_M, TILE_MARGIN_M, TILE_POINTS
from aerolign.report.inputs import assumptions_of, describe_inputs
from aerolign.runner.dataset import Dataset
from aerolign.settings.products import PRODUCTS
from aerolign.settings.root import Settings
from aerolign.stages.estimators import ESTIMATORS
from aerolign.stages.prepare.control import marks_of

# A little above what benchmarks/scale.py measures.
_JOB_MB, _JOB_BYTES_A_POINT, _EDGE_BYTES_A_M2 = 350, 50, 35


def inspect_inputs(dataset: Dataset, *, quickly: bool = False) -> str:
    """Raises InputError for whatever the first jobs of a run would refuse.

    `quickly` takes the files' boxes for the ground that has points, and leaves the rest to them.
    """
    settings, files = dataset.settings, dataset.files
    if not settings.lidar.files:
        raise InputError("lidar.files: inspect reads existing files only. Name them.")
    cloud = read_cloud_metadata(files["lidar"], settings.lidar, settings.tables, boxes_only=quickly)
    if dataset.block:
        return _inspect_block(dataset, cloud)
    control = marks_of(cloud, settings.control_points, settings.tables)
    reaches_m = settings.coarse.max_offset_m, settings.coarse.wide_offset_m
    image = read_image_metadata(
        files["image"], settings.image, cloud, control, *reaches_m, settings.tables
    )
    check_masks(settings.exclude, cloud.frame)
    checks = read_checks(settings.checks, cloud, image, settings.tables) if settings.checks else []
    products, left_out = dataset.products
    rows = describe_inputs(cloud, image) | _needs(cloud, image, settings, products)
    rows["Checks"] = f"{len(checks)} features" if checks else "none"
    lines = [f"{name + ':':<16}{text}" for name, text in rows.items()]
    unseen = settings.colorized.unseen if "colorized" in products else None
    assumed = assumptions_of(cloud, image, unseen) + left_out
    return "\n".join([*lines, *(f"{'Assumed:':<16}{text}" for text in assumed or ["nothing"])])


def _inspect_block(dataset: Dataset, cloud: CloudMetadata) -> str:
    """A faulty image is only named, unless all are."""
    settings, (_, left_out) = dataset.settings, dataset.products
    reaches_m = settings.coarse.max_offset_m, settings.coarse.wide_offset_m
    usable, faults = [], []
    for _, path in dataset.block.values():
        try:
            image = read_image_metadata(
                [path], settings.image, cloud, None, *reaches_m, settings.tables
            )
            usable.append(require_raw(image))
        except InputError as error:
            faults.append(Fault.of(error))
        except Exception as error:  # as in the run, a bug stops no other image
            faults.append(Fault(f"{path}: {Fault.of(error).reason}", is_internal=True))
    if not usable:
        raise faults[0].as_error()
    check_masks(settings.exclude, cloud.frame)
    if settings.checks:
        read_block_checks(settings.checks, cloud.frame, dataset.stems, settings.tables)
    rows = [*describe_inputs(cloud, usable[0]).items()]
    rows.append(
        ("Block", f"{len(usable)} of {len(dataset.block)} images are usable; above is the first")
    )
    notes = [*assumptions_of(cloud, usable[0], None), *(n for i in usable for n in i.assumptions)]
    rows += [("Assumed", text) for text in [*dict.fromkeys(notes), *left_out]]
    rows += [("Left out", fault.reason) for fault in faults]
    return "\n".join(f"{name + ':':<16}{text}" for name, text in rows)


def _needs(
    cloud: CloudMetadata, image: ImageMetadata, settings: Settings, names: list[str]
) -> dict[str, str]:
    estimator, bounded = ESTIMATORS[settings.fine.measure], settings.poses.bounded_patches
    area_m2 = min(cloud.box.area, 1.2 * cloud.point_count / cloud.density_per_m2) * image.overlap
    patch_m = estimator.patch_size_m(settings.fine.patch_px, image.pixel_m, bounded)
    patches = math.ceil(area_m2 / np.prod(patch_m))
    tile_m = min(TILE_M, (TILE_POINTS / cloud.density_per_m2) ** 0.5) + 2 * TILE_MARGIN_M
    points = min(tile_m**2 * cloud.density_per_m2, cloud.point_count)
    pixels = area_m2 / image.pixel_m**2
    working = cloud.point_count * POINT.itemsize + area_m2 * _EDGE_BYTES_A_M2
    working += 4 * pixels / estimator.decimation(image.pixel_m, bounded) ** 2
    raster = pixels * image.bands.count * np.dtype(image.dtype).itemsize
    amounts = cloud.point_count, pixels, raster
    products = sum(np.dot(PRODUCTS[name].bytes_each, amounts) for name in names)
    return {
        "Patches": f"about {patches} of {patch_m[0]:.0f} x {patch_m[1]:.0f} m",
        "Memory": f"about {(_JOB_MB * 1e6 + points * _JOB_BYTES_A_POINT) / 1e9:.1f} GB a job",
        "Disk": f"about {working / 1e9:.2f} GB of working files, "
        f"{products / 1e9:.2f} GB of products",
    }
