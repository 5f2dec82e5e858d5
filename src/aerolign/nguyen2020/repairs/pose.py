"""The pose of one patch, with the repairs under `poses` around the published search."""

from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box
from aerolign.models import camera
from aerolign.nguyen2020 import patch as published
from aerolign.nguyen2020.own_measure import load_measure
from aerolign.nguyen2020.patch import LEAST_SAMPLES, LidarImages, PatchPoints, Window
from aerolign.nguyen2020.pose import FIRST_STEP_M, Objective, maximise
from aerolign.nguyen2020.repairs import patch as repaired
from aerolign.nguyen2020.repairs.pose_steps import GRIDS, PoseSteps, pose_evidence, scan_poses
from aerolign.settings.stages import FineSettings, PatchPoseSettings, SuperResolutionSettings


class Trace(NamedTuple):
    """Each evaluation of Nelder-Mead. Changes count from the global model, along col and row."""

    shift_m: np.ndarray  # (k, 2), of the ground
    lean: np.ndarray  # (k, 2), in metres per metre
    objective: np.ndarray  # (k,), the measure less what the prior takes


class PoseFit(NamedTuple):
    """A patch's camera, and the similarity at the start and with that camera."""

    matrix: np.ndarray  # (3, 4)
    measure_before: float
    measure_after: float
    mi_before: float
    mi_after: float
    weight: float  # in the IDW
    trace: Trace
    images: LidarImages  # with that camera
    origin_px: np.ndarray  # of those images


def fit_pose(
    points: PatchPoints,
    window: Window,
    matrix: np.ndarray,
    fine: FineSettings,
    repairs: PatchPoseSettings,
    superres: SuperResolutionSettings,
) -> PoseFit | None:
    """Maximise `fine.measure` from the (3, 4) camera. None if the patch holds too little.

    With every repair off, this gives the camera of `optimise_pose`.
    """
    start = camera.compose(camera.decompose(matrix))  # as a stored pose would give it
    try:
        patch = repaired.WarmPatch(points, window, start, superres)
    except published.TooFewSamplesError:
        return None
    if repairs.local_histograms:
        repaired.equalise_bins(patch)
    if repairs.colour:
        repaired.add_colour_bins(patch)
    binned = repaired.LocalComparison if repairs.local_histograms else published.Comparison
    own = None if fine.measure in ("mi", "ncmi") else load_measure(fine.measure)
    core = Box(0, 0, *patch.valid.shape[::-1]).grown(-window.margin_px)
    in_core = core.holds(*np.indices(patch.valid.shape)[::-1] + 0.5)
    steps, step = PoseSteps(patch), np.zeros(4)

    def with_prior(gain: Objective) -> Objective:
        return steps.pulled(gain) if repairs.prior else gain

    # Each scan ends far from the images that it moved, so they are made again.
    for grids in (GRIDS, GRIDS[1:], ()) if repairs.scan else [()]:
        counted = in_core & repaired.usable_pixels(patch, step)
        if counted.sum() < LEAST_SAMPLES:
            return None
        images = patch.images(step)
        if repairs.warm_start:
            patch.near = images
        comparison = binned(patch, counted, fine.measure)
        if own:
            comparison = published.OwnComparison(patch, counted, own)
        moved = steps.moving_pixels(comparison, images, step)
        step = scan_poses(with_prior(moved), steps, step, grids, fine.max_lean)

    objective = with_prior(comparison.gain)
    first_m = FIRST_STEP_M / 2 if repairs.scan else FIRST_STEP_M
    step, tried, values = maximise(objective, step, first_m / patch.pixel_m, fine.max_evaluations)
    if repairs.scan:  # which may have led away from a good start
        step = max(step, np.zeros(4), key=objective)
    weight = 1.0
    if repairs.weigh_evidence:
        weight = pose_evidence(moved, steps, step) * counted.sum() / core.area

    before, after, mi = patch.images(np.zeros(4)), patch.images(step), binned(patch, counted, "mi")
    shifts_m, leans = np.stack(list(map(steps.shift_and_lean, tried)), 1)
    return PoseFit(
        patch.camera(step),
        comparison.gain_of(before)(comparison.places) + comparison.floor,
        comparison.gain_of(after)(comparison.places) + comparison.floor,
        mi.gain_of(before)(mi.places),
        mi.gain_of(after)(mi.places),
        weight,
        Trace(shifts_m, leans, values + comparison.floor),
        after,
        window.origin_px,
    )
