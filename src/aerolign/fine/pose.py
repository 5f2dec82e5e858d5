"""The published fine registration: the camera pose of one patch."""

from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize

from aerolign.fine.information import mutual_information, ncmi, quantise, value_range
from aerolign.fine.superres import datum_of, propagate, transfer
from aerolign.geometry import camera
from aerolign.geometry.sensor import Sensor

if TYPE_CHECKING:
    from aerolign.settings.stages import SuperResolutionSettings

FIRST_STEP_M = 1.0  # about the error of a coarse registration
PRECISION_PX = 0.1
LEAST_RELIEF_M = 2.0  # keeps the steps in lean small where the patch is flat
LEAST_SAMPLES = 1000


class PoseFit(NamedTuple):
    """A patch's pose, and the similarity at the start and at that pose."""

    pose: np.ndarray  # (11,)
    measure_before: float
    measure_after: float
    mi_before: float
    mi_after: float
    evaluations: int  # 0 if the patch held too little to measure


def optimise_pose(
    xyz_m: np.ndarray,
    intensity: np.ndarray,
    grey: np.ndarray,
    valid: np.ndarray,
    origin_px: tuple[float, float] | np.ndarray,
    start_pose: np.ndarray,
    measure: Literal["mi", "ncmi"],
    superres: "SuperResolutionSettings",
    max_evaluations: int,
) -> PoseFit:
    """Maximise MI or NCMI over the pose by Nelder-Mead (Nguyen et al. 2020, III-B2).

    Every evaluation projects the (n, 3) points and super-resolves them afresh. `grey` and
    `valid` are (rows, cols), a window of the image whose top-left corner is at `origin_px`
    (col, row). The points should cover it with a margin.
    """
    start_pose = np.asarray(start_pose, float)
    xyz_m = np.asarray(xyz_m, float)

    def pixels_at(pose: np.ndarray) -> np.ndarray:
        return camera.project(camera.compose(pose), xyz_m) - origin_px

    pixels = pixels_at(start_pose)
    inside = ((pixels >= 0) & (pixels < grey.shape[::-1])).all(1)
    if min(inside.sum(), valid.sum()) < LEAST_SAMPLES:
        unrelated = float(measure == "ncmi")
        return PoseFit(start_pose, unrelated, unrelated, 0.0, 0.0, 0)

    z_m = xyz_m[:, 2].copy()
    heights_m = (z_m - datum_of(z_m[inside])).astype(np.float32)
    # The paper's weight of the L1 term is for intensities from 0 to 255.
    levels = quantise(intensity, 256, value_range(intensity[inside])).astype(np.float32)
    height_range_m = value_range(heights_m[inside])
    image_bins = quantise(grey[valid])
    moves = pose_moves(start_pose, xyz_m[inside])

    def bins(pixels: np.ndarray, values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        dense = propagate(*transfer(pixels, values, z_m, grey.shape), superres)
        return quantise(dense[valid], limits=limits)

    @cache
    def similarity(*step_px: float) -> tuple[float, float]:
        """The chosen measure, and MI."""
        pixels = pixels_at(start_pose + step_px @ moves)
        i_bins = bins(pixels, levels, (0, 256))
        mi = mutual_information(i_bins, image_bins)
        if measure == "mi":
            return mi, mi
        return ncmi(i_bins, bins(pixels, heights_m, height_range_m), image_bins), mi

    sensor = Sensor.from_matrix(camera.compose(start_pose))
    first_px = max(FIRST_STEP_M / sensor.pixel_size_m(xyz_m[inside].mean(0)), 1)
    simplex = first_px * np.eye(len(moves) + 1, len(moves), -1)
    options = {"maxfev": max_evaluations, "xatol": PRECISION_PX, "fatol": np.inf}
    best = minimize(
        lambda step_px: -similarity(*step_px)[0],
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, **options},
    )
    (before, mi_before), (after, mi_after) = similarity(*simplex[0]), similarity(*best.x)
    return PoseFit(start_pose + best.x @ moves, before, after, mi_before, mi_after, int(best.nfev))


def pose_moves(pose: np.ndarray, xyz_m: np.ndarray) -> np.ndarray:
    """(4, 11) independent changes of a pose that each move the (n, 3) points by about a pixel.

    Over one patch, the 11 parameters amount to little more than a shift and a lean. Two moves
    shift the principal point; two slide the camera parallel to its image while the principal
    point holds the patch in place. Pixels are linear in all four, so a weighted mean of such
    poses projects to the weighted mean of their pixels. A change of angle or scale would break
    that by metres for the distant camera of an orthophoto.
    """
    turn = camera.rotation(pose[camera.ANGLES])
    nearness = 1 / ((xyz_m - pose[camera.POSITION]) @ turn[2])
    spread = max(nearness.std(), LEAST_RELIEF_M * nearness.mean() ** 2)
    moves = np.zeros((4, len(pose)))
    moves[:2, camera.PRINCIPAL_POINT] = np.eye(2)
    moves[2:, camera.PRINCIPAL_POINT] = -np.eye(2) * nearness.mean() / spread
    moves[2:, camera.POSITION] = (
        -np.linalg.inv(camera.calibration(pose)[:2, :2]).T @ turn[:2] / spread
    )
    return moves
