"""What each image of a block needs before its edges are sought, and the plan of those jobs."""

from pathlib import Path

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.errors import Fault
from aerolign.io.atomic import write_json
from aerolign.io.images.raw import read_block_image
from aerolign.models.block import BlockImage
from aerolign.prepare.block import plan_images, tiles_of_cloud
from aerolign.prepare.coverage import Coverage
from aerolign.settings.inputs import ImageSettings, TableSettings
from aerolign.settings.stages import CoarseSettings
from aerolign.stages.prepare.metadata import write_survey


def describe_block_image(
    cloud: CloudMetadata,
    own_stem: str,
    image: ImageSettings,
    tables: TableSettings,
    coarse: CoarseSettings,
    stamps: dict[str, str],
    metadata: Path,
) -> None:
    """Place the one file of `image.files` against the cloud."""
    found = read_block_image(Path(image.files[0]), image, cloud, tables, coarse)
    write_survey(metadata, BlockImage(own_stem, found), stamps)


def describe_fault(own_stem: str, fault: Fault, metadata: Path) -> None:
    """Record why the image has no metadata, so that the others go on."""
    write_json(metadata, BlockImage(own_stem, None, fault))


def plan_block(
    coverage: Coverage, images: list[BlockImage], max_offset_m: float, layout: Path, plan: Path
) -> None:
    """Raises InputError if no image can be used."""
    if not (usable := {each.stem: each.metadata for each in images if each.metadata}):
        raise next(each.fault for each in images if each.fault).as_error()
    pixel_m = float(np.median([each.pixel_m for each in usable.values()]))
    write_json(layout, tiles_of_cloud(coverage, pixel_m))
    write_json(plan, plan_images(usable, max_offset_m))
