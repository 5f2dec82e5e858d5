"""A guarded affine correction: what the evidence does not fix stays as it was."""

import numpy as np

from aerolign.models.sensor import Sensor

_LEAN_M = 2.0  # how far lean moves a low roof
_USUAL_DEFORMATION = 0.03  # of turn and scale in an image's own georeferencing


def offsets_at(affine: np.ndarray, xy_m: np.ndarray) -> np.ndarray:
    """(n, 2) offsets of a (2, 3) correction."""
    return xy_m @ affine[:, :2].T + affine[:, 2]


def translation(offset_m: np.ndarray) -> np.ndarray:
    return np.column_stack([np.zeros((2, 2)), offset_m])


def fit_affine(
    xy_m: np.ndarray, offsets_m: np.ndarray, weight: np.ndarray, noise_m: float
) -> np.ndarray:
    """The (2, 3) correction for (n, 2) offsets, robust to those that are off by over `noise_m`."""
    centre_m = weight @ xy_m / weight.sum()
    design = np.column_stack([xy_m - centre_m, np.ones(len(xy_m))])
    guard = np.diag([1.0, 1.0, 0.0]) * (noise_m / _USUAL_DEFORMATION) ** 2
    robust = weight = weight / weight.mean()
    for _ in range(10):
        solution = np.linalg.solve(
            design.T * robust @ design + guard, design.T * robust @ offsets_m
        )
        squared = ((design @ solution - offsets_m) ** 2).sum(1) / (2 * noise_m) ** 2
        robust = weight / (1 + squared / max(np.median(squared), 1))
    return np.column_stack([solution[:2].T, solution[2] - centre_m @ solution[:2]])


def without_slight_deformation(
    affine: np.ndarray, xy_m: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Fades out a turn or scale that moves the evidence no more than lean does.

    Roofs that lean differently across a scene fake one, and it would run on over empty land.
    """
    centre_m = np.average(xy_m, 0, weight)
    moves_m2 = np.average((((xy_m - centre_m) @ affine[:, :2].T) ** 2).sum(1), 0, weight)
    linear = affine[:, :2] * moves_m2**2 / (moves_m2**2 + _LEAN_M**4)
    return np.column_stack([linear, offsets_at(affine, centre_m) - linear @ centre_m])


def through_control(
    sensor: Sensor, xyz_m: np.ndarray, pixels: np.ndarray
) -> tuple[Sensor, dict[str, float] | None]:
    """The corrected sensor. From four points, also their mean offset and left-out residual."""
    xy_m = xyz_m[:, :2]
    offsets_m = sensor.to_ground(pixels, xyz_m[:, 2]) - xy_m

    def fit(used: np.ndarray) -> np.ndarray:
        return fit_affine(xy_m[used], offsets_m[used], np.ones(used.sum()), 0.3)

    each = np.arange(len(xy_m))
    corrected = sensor.moved(fit(each >= 0))
    if len(xy_m) < 4:
        return corrected, None
    residuals_m = [offsets_at(fit(each != i), xy_m[i]) - offsets_m[i] for i in each[:200]]
    offset_m, residual_m = (
        float(np.linalg.norm(v, axis=1).mean()) for v in (offsets_m, residuals_m)
    )
    return corrected, {"offset_m": offset_m, "residual_m": residual_m}
