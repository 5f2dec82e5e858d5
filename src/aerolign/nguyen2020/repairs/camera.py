"""The global camera: free, or with `coarse.prior` held to the image's own georeferencing."""

import numpy as np
from scipy.optimize import least_squares

from aerolign.core.grid import Box
from aerolign.errors import RefusalError
from aerolign.models.camera import WITHOUT_CAMERA, linearised
from aerolign.models.sensor import Sensor
from aerolign.nguyen2020.global_camera import gold_standard

_NOISE_M = 1.0  # of a true pair's centres
_BEND_M = 1.0  # at the scene's border; the guarded affine has taken any clear rotation or scale
_LEAN, _LEAN_CHANGE = 0.3, 0.15  # usual in an orthophoto, and from its centre to its border
_SHIFT_M = 100.0  # as good as free
_LEAST_RADIUS_M = 50.0  # for pairs that lie close together


def free_camera(xyz_m: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The (3, 4) `gold_standard` of (n, 3) points and (n, 2) pixels, or a RefusalError."""
    try:
        return gold_standard(xyz_m, pixels)
    except ValueError as error:
        raise RefusalError(f"{error} {WITHOUT_CAMERA}") from error


def camera_with_prior(
    guarded: Sensor, xyz_m: np.ndarray, pixels: np.ndarray, heights_m: np.ndarray, scene: Box
) -> tuple[np.ndarray, np.ndarray]:
    """The (3, 4) camera of least reprojection error near `guarded`, and the (2,) ground's slope.

    `xyz_m` are (n, 3) roofs, `pixels` their (n, 2) places, and `heights_m` those above the terrain.
    Roof centres lie almost in a plane, so the DLT is ill-posed and `guarded` is the start. Its
    11 parameters are moves on the ground, each with a deviation that is usual for it.
    """
    centre_m, radius_m = xyz_m[:, :2].mean(0), max(scene.size.max() / 2, _LEAST_RADIUS_M)
    # To x and y in radii of the scene, height above the plane of the feet, and 1.
    to_unit = np.diag([1 / radius_m, 1 / radius_m, 1, 1])
    to_unit[:2, 3] = -centre_m / radius_m
    points = np.column_stack([xyz_m, np.ones(len(xyz_m))])
    across, feet_m = (points @ to_unit.T)[:, :2], xyz_m[:, 2] - heights_m
    slope = np.linalg.solve(across.T @ across + 0.01 * np.eye(2), across.T @ feet_m)
    to_unit[2] -= slope @ to_unit[:2] + [0, 0, 0, feet_m.mean()]

    start = linearised(guarded, scene, xyz_m[:, 2].mean()) @ np.linalg.inv(to_unit)
    ground_to_image = start[:, [0, 1, 3]]
    on_ground = np.linalg.solve(ground_to_image, start)
    seen = np.linalg.solve(ground_to_image, np.column_stack([pixels, np.ones(len(pixels))]).T)
    deviations = np.array([_BEND_M, _BEND_M, _LEAN, _SHIFT_M] * 3) / radius_m
    deviations[10:] = _LEAN_CHANGE / radius_m, 0  # the last only scales the matrix

    def camera(steps: np.ndarray) -> np.ndarray:
        return on_ground + (np.append(steps, 0) * deviations).reshape(3, 4)

    def residuals(steps: np.ndarray) -> np.ndarray:
        found = camera(steps) @ to_unit @ points.T
        errors = (found[:2] / found[2] - seen[:2] / seen[2]) * radius_m / _NOISE_M
        # Its square is Cauchy's loss, since some wrong pairs pass every test.
        squared = (errors**2).sum(0) / 4 + 1e-12
        return np.append(errors * np.sqrt(np.log1p(squared) / squared), steps)

    steps = least_squares(residuals, np.zeros(11), method="lm").x
    matrix = ground_to_image @ camera(steps) @ to_unit
    return matrix / (matrix[2] @ points.mean(0)), slope / radius_m
