"""Where the registration starts, and how it is shared out."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box
from aerolign.edges.affine import through_control
from aerolign.errors import InputError
from aerolign.io.atomic import write_json
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.layout import Layout, Start, plan_layout
from aerolign.prepare.surface import cell_for_density
from aerolign.settings.stages import CoarseSettings
from aerolign.stages.coarse.global_model import first_model
from aerolign.stages.estimators import ESTIMATORS
from aerolign.stages.prepare.control import ControlPoints


def patch_size_of(
    image: ImageMetadata, patch_px: tuple[int, int], measure: str, bounded_patches: bool
) -> tuple[float, ...]:
    """Compute a patch's width and height in metres, as the measure's estimator wants them."""
    return tuple(ESTIMATORS[measure].patch_size_m(patch_px, image.pixel_m, bounded_patches))


PatchSize = Annotated[tuple[float, ...], patch_size_of]


def plan_first_jobs(
    cloud: CloudMetadata,
    image: ImageMetadata,
    coverage: Coverage,
    control: ControlPoints,
    max_offset_m: float,
    wide_offset_m: float,
    patch_m: PatchSize,
    measure: str,
    bounded_patches: bool,
    layout: Path,
    start: Path,
) -> None:
    """Store the image's start, and the layout of the first search.

    Control points correct the image's own georeferencing before anything is searched. Raises
    InputError if no point lies within reach of the image.
    """
    sensor, residuals = image.sensor, None
    if control:
        scene = coverage.box.clipped(image.box)
        sensor, residuals = through_control(sensor, control.xyz_m, control.pixels, scene=scene)
    decimation = ESTIMATORS[measure].decimation(image.pixel_m, bounded_patches)
    # Boxes overstate the ground of a cloud that fills little of its own.
    near = image.box.grown(max_offset_m)
    filled_m2 = coverage.areas_m2[coverage.cells_in(near)].sum() or np.inf
    overlap_m2 = float(min(coverage.box.area, image.box.area, 2 * filled_m2))
    spacing_m = cell_for_density(coverage.density_in(near), cloud.spacing_m)
    first = Start(
        sensor, image.pixel_m, decimation, coverage.ground_m, overlap_m2, residuals, spacing_m
    )
    try:
        planned = plan_layout(coverage, first, image.size, np.array(patch_m), max_offset_m)
    except InputError:  # they may still lie within reach of the wider search
        planned = plan_layout(coverage, first, image.size, np.array(patch_m), wide_offset_m)
    write_json(layout, planned)
    write_json(start, first)


def plan_jobs(
    image: ImageMetadata,
    coverage: Coverage,
    measure: str,
    narrow: Layout,
    found: Annotated[GlobalModel, first_model],
    coarse: CoarseSettings,
    patch_m: PatchSize,
    layout: Path,
    first: Path,
) -> None:
    """Store the first global model, and the layout of the jobs that follow.

    The layout stays `narrow` unless the search finds nothing, or a rotation that reaches beyond it.
    """
    start, reach_m = narrow.start, coarse.max_offset_m
    is_widened = coarse.search and found.source != "control points"
    is_widened = is_widened and not found.evidence["search"]["trusted"]
    if is_widened:
        reach_m = max(reach_m, coarse.wide_offset_m)
    elif not found.refusal:
        scene = Box.around(narrow.patches.reshape(-1, 2))
        corners_m = np.insert(scene.corners, 2, start.ground_m, axis=1)
        seen_m = start.sensor.to_ground(found.sensor.to_pixels(corners_m), start.ground_m)
        moves_m = np.abs(seen_m - corners_m[:, :2]).max()
        reach_m = moves_m if moves_m > 1.1 * reach_m + 5 else reach_m
    planned = narrow
    if reach_m > coarse.max_offset_m:
        planned = plan_layout(
            coverage, start, narrow.image_size, np.array(patch_m), reach_m, narrow.tiles
        )
    is_physical = image.is_raw and coarse.search and coarse.model == "guarded"
    is_physical &= ESTIMATORS[measure].takes_physical_model
    is_widened = is_widened and not is_physical
    write_json(layout, replace(planned, is_widened=is_widened, is_physical=is_physical))
    write_json(first, found)
