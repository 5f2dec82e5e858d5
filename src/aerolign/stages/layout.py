"""Where the registration starts, and how it is shared out."""

from pathlib import Path

from aerolign.coarse.affine import through_control
from aerolign.fine.estimators import ESTIMATORS
from aerolign.io.atomic import write_json
from aerolign.models.image import ImageMetadata
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.layout import Start, plan_layout
from aerolign.stages.control import ControlPoints


def plan_jobs(
    image: ImageMetadata,
    coverage: Coverage,
    control: ControlPoints,
    max_offset_m: float,
    patch_px: tuple[int, int],
    measure: str,
    bounded_patches: bool,
    layout: Path,
    start: Path,
) -> None:
    """Control points correct the image's own georeferencing before anything is searched."""
    sensor, residuals, estimator = image.sensor, None, ESTIMATORS[measure]
    if control:
        sensor, residuals = through_control(sensor, *control)
    decimation, overlap_m2 = (
        estimator.decimation(image.pixel_m, bounded_patches),
        min(coverage.box.area, image.box.area),
    )
    first = Start(sensor, image.pixel_m, decimation, coverage.ground_m, overlap_m2, residuals)
    patch_m = estimator.patch_size_m(patch_px, image.pixel_m, bounded_patches)
    write_json(layout, plan_layout(coverage, first, image.size, patch_m, max_offset_m))
    write_json(start, first)
