"""The published fine registration: the camera pose of one patch (Nguyen et al. 2020, III-B2)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from aerolign.core.grid import Box
from aerolign.models import camera
from aerolign.nguyen2020.patch_images import (
    Comparison,
    LidarImages,
    PatchPoints,
    Renderer,
    image_bins,
)
from aerolign.nguyen2020.pose_steps import GRIDS, Measure, PoseSteps, pose_evidence, scan_poses
from aerolign.settings.stages import FineSettings, PatchPoseSettings, SuperResolutionSettings

FIRST_STEP_M = 1.0  # about the error of a coarse registration
PRECISION_PX = 0.1  # points go to whole pixels, so the measure resolves no less
LEAST_SAMPLES = 1000  # about one for each bin of MI's joint histogram


class Window(NamedTuple):
    """A part of the image."""

    rgba: np.ndarray  # (rows, cols, 4)
    origin_px: np.ndarray  # (col, row) of its top-left corner
    margin_px: int = 0  # around the patch, for the scan to reach into


class PoseFit(NamedTuple):
    """A patch's camera, and the similarity at the start and with that camera."""

    matrix: np.ndarray  # (3, 4)
    measure_before: float
    measure_after: float
    mi_before: float
    mi_after: float
    evaluations: int
    weight: float  # in the IDW


def optimise_pose(
    points: PatchPoints,
    window: Window,
    matrix: np.ndarray,
    fine: FineSettings,
    repairs: PatchPoseSettings,
    superres: SuperResolutionSettings,
) -> PoseFit | None:
    """Maximise MI or NCMI from the (3, 4) camera by Nelder-Mead; None if there is too little.

    Every evaluation projects the points and super-resolves them afresh. A step is a shift and a
    lean, in the units of `camera_moves`.
    """
    start = camera.compose(camera.decompose(matrix))
    valid = window.rgba[..., 3] > 0
    pixels = camera.project(start, points.xyz_m) - window.origin_px
    inside = ((pixels >= 0) & (pixels < valid.shape[::-1])).all(1)
    if min((inside & points.usable).sum(), valid.sum()) < LEAST_SAMPLES:
        return None
    steps = PoseSteps(start, points.xyz_m[inside & points.usable], repairs.prior)
    renderer = Renderer(points, inside, valid.shape, superres, repairs)
    image = image_bins(window.rgba[..., :3], valid, repairs)
    core = Box(0, 0, *valid.shape[::-1]).grown(-window.margin_px)
    valid &= core.holds(*np.indices(valid.shape)[::-1] + 0.5)
    is_ncmi = fine.measure == "ncmi"

    (col, row), lever = pixels.T.copy(), steps.lever(points.xyz_m)

    def projected(step: np.ndarray) -> np.ndarray:
        return np.stack([col + (step[0] + step[2] * lever), row + (step[1] + step[3] * lever)], 1)

    step, near = np.zeros(4), None
    # Each scan ends far from the images that it moved, so they are made again.
    for grids in (GRIDS, GRIDS[1:], ()) if repairs.scan else [()]:
        counted = valid & renderer.counted(pixels := projected(step))
        if counted.sum() < LEAST_SAMPLES:
            return None
        near = renderer.images(pixels, with_heights=True, near=near)
        comparison = Comparison(renderer, image, counted)
        moved = _moving_pixels(comparison, near, steps, step, is_ncmi)
        step = scan_poses(steps.pulled(moved), steps, step, grids, fine.max_lean)

    @cache
    def gains(*step: float) -> tuple[float, float]:
        """By the chosen measure, and by MI."""
        images = renderer.images(projected(np.array(step)), with_heights=is_ncmi, near=near)
        bins = comparison.lidar_bins(images)
        mi = comparison.gain(bins[:1])
        return comparison.gain(bins) if is_ncmi else mi, mi

    merit = steps.pulled(lambda step: gains(*step)[0])
    first_px = max(FIRST_STEP_M / (1 + repairs.scan) / steps.pixel_m, 1)
    simplex = first_px * np.eye(5, 4, -1)
    options = {"maxfev": fine.max_evaluations, "xatol": PRECISION_PX, "fatol": np.inf}
    best = minimize(
        lambda change: -merit(step + change),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, **options},
    )
    step = max(step + best.x, np.zeros(4), key=merit)
    weight = 1.0
    if repairs.weigh_evidence:
        weight = pose_evidence(moved, steps, step) * counted.sum() / core.area
    (before, mi_before), (after, mi_after) = gains(0, 0, 0, 0), gains(*step)
    measures = before + is_ncmi, after + is_ncmi, mi_before, mi_after
    return PoseFit(steps.camera(step), *measures, int(best.nfev), weight)


def _moving_pixels(
    comparison: Comparison, images: LidarImages, steps: PoseSteps, at: np.ndarray, is_ncmi: bool
) -> Measure:
    """A quick stand-in for the measure: the pixels of one step's images move by their height."""
    bins = comparison.lidar_bins(images)[: 1 + is_ncmi]
    rows, cols = comparison.image.shape
    # From random places within their pixels, they cross into the next one gradually.
    jitter = np.random.default_rng(0).random((2, len(comparison.places)))
    row, col = (np.divmod(comparison.places, cols) + jitter).astype(np.float32)
    z_m = images.heights_m.take(comparison.places) + comparison.renderer.datum_m
    lever = ((z_m - steps.pivot_m) / steps.relief_m).astype(np.float32)

    def gain(step: np.ndarray) -> float:
        change = (step - at).astype(np.float32)
        across = (col + change[0] + lever * change[2]).clip(0, cols - 1).astype(np.intp)
        down = (row + change[1] + lever * change[3]).clip(0, rows - 1).astype(np.intp)
        return comparison.gain(bins, down * cols + across)

    return gain
