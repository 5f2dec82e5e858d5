"""The plan of a block's jobs, until its images are adjusted."""

from pathlib import Path

import numpy as np

from aerolign.io.atomic import write_json
from aerolign.io.results.folders import fault_in
from aerolign.io.results.records import read_record
from aerolign.models.image import ImageMetadata
from aerolign.prepare.block import plan_neighbours, tiles_of_cloud
from aerolign.prepare.coverage import Coverage


def plan_block(
    coverage: Coverage,
    images: list[Path],
    stems: list[str],
    max_offset_m: float,
    layout: Path,
    plan: Path,
) -> None:
    """Store the reference's tiles and each image's neighbours.

    If no image can be used, raises the error of the first.
    """
    surveys = zip(stems, images, strict=True)
    usable = {
        stem: read_record(path, ImageMetadata) for stem, path in surveys if not fault_in(path)
    }
    if not usable and (fault := fault_in(*images)):
        raise fault.as_error()
    pixel_m = float(np.median([each.pixel_m for each in usable.values()]))
    write_json(layout, tiles_of_cloud(coverage, pixel_m))
    write_json(plan, plan_neighbours(usable, max_offset_m))
