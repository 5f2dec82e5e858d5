"""A regularised affine correction: what the evidence does not fix stays as it was."""

import numpy as np

from aerolign.core.grid import Box, even_places
from aerolign.core.robust import MEAN_LENGTH, cauchy_weight
from aerolign.models.sensor import Sensor
from aerolign.orientation.control_fit import rotation_and_scale

_LEAN_M = 2.0  # how far lean moves a low roof
_USUAL_DEFORMATION = 0.03  # of rotation and scale in an image's own georeferencing
_MARKING_M = 0.3  # the usual error of a control point
_SAME_PLACE = 0.05  # of the control points' spread: the corners of one roof
_LEAST_HALF_SCENE_M = 100.0
_CAMERA_POINTS = 5.5  # two equations each, for the 11 unknowns of the richest camera


def offsets_at(affine: np.ndarray, xy_m: np.ndarray) -> np.ndarray:
    """Evaluate a (2, 3) affine correction at (n, 2) positions, as (n, 2) offsets in metres."""
    return xy_m @ affine[:, :2].T + affine[:, 2]


def translation(offset_m: np.ndarray) -> np.ndarray:
    """Return the (2, 3) affine correction that adds one (2,) offset everywhere."""
    return np.column_stack([np.zeros((2, 2)), offset_m])


def fit_affine(
    xy_m: np.ndarray, offsets_m: np.ndarray, weight: np.ndarray, noise_m: float
) -> np.ndarray:
    """Fit a (2, 3) affine correction to (n, 2) offsets at (n, 2) positions with (n,) weights.

    An offset that is off by much more than `noise_m` counts little.
    """
    centre_m = weight @ xy_m / weight.sum()
    design = np.column_stack([xy_m - centre_m, np.ones(len(xy_m))])
    regularisation = np.diag([1.0, 1.0, 0.0]) * (noise_m / _USUAL_DEFORMATION) ** 2
    robust = weight = weight / weight.mean()
    for _ in range(10):
        weighted = design.T * robust
        solution = np.linalg.solve(weighted @ design + regularisation, weighted @ offsets_m)
        squared_m2 = ((design @ solution - offsets_m) ** 2).sum(1)
        robust = weight * cauchy_weight(squared_m2, max(np.median(squared_m2) ** 0.5, 2 * noise_m))
    return np.column_stack([solution[:2].T, solution[2] - centre_m @ solution[:2]])


def without_slight_deformation(
    affine: np.ndarray, xy_m: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Fade out of a (2, 3) correction a rotation or scale that moves points no more than lean.

    `xy_m` (n, 2) and `weight` (n,) are those of the fit. Roofs that lean differently across a
    scene fake a deformation, and it would run on over empty land.
    """
    centre_m = np.average(xy_m, 0, weight)
    moves_m2 = np.average((((xy_m - centre_m) @ affine[:, :2].T) ** 2).sum(1), 0, weight)
    linear = affine[:, :2] * moves_m2**2 / (moves_m2**2 + _LEAN_M**4)
    return np.column_stack([linear, offsets_at(affine, centre_m) - linear @ centre_m])


def through_control(
    sensor: Sensor, xyz_m: np.ndarray, pixels: np.ndarray, *, scene: Box | None = None
) -> tuple[Sensor, dict[str, float] | None]:
    """Correct a sensor by control points: (n, 3) local metres and their (n, 2) pixels.

    Returns the corrected sensor and, from four distinct places on, two figures. `offset_m` is the
    points' mean offset before. `residual_m` is the mean error to expect over the `scene`, and no
    less than that of points left out of the fit. By default the scene is a square around the
    sensor's centre that holds the points. A camera needs six places, since it was itself oriented
    from them.
    """
    xy_m, is_camera = xyz_m[:, :2], _is_camera(sensor, xyz_m)
    if is_camera:  # it is close already, and inverting a steep one from its centre can diverge
        away_px = (pixels - sensor.to_pixels(xyz_m))[..., None]
        offsets_m = np.linalg.solve(sensor.jacobian(xyz_m)[..., :2], away_px)[..., 0]
    else:
        offsets_m = sensor.to_ground(pixels, xyz_m[:, 2]) - xy_m

    def fit(used: np.ndarray) -> np.ndarray:
        return fit_affine(xy_m[used], offsets_m[used], np.ones(used.sum()), _MARKING_M)

    places = _places(xy_m)
    affine, count = fit(places >= 0), places.max() + 1
    if count < (6 if is_camera else 4):
        return sensor.moved(affine), None
    # A point's close neighbours share its error, so they are left out with it.
    left_out_m = [
        np.hypot(*(offsets_at(fit(places != place), xy_m) - offsets_m)[places == place].T).mean()
        for place in range(0, count, count // 200 + 1)
    ]
    if scene is None:
        half_m = max(np.abs(xy_m - sensor.centre_m[:2]).max(), _LEAST_HALF_SCENE_M)
        scene = Box.around(sensor.centre_m[None, :2]).grown(half_m)
    first = np.unique(places, return_index=True)[1]
    least_m = sensor.pixel_size_m(xyz_m.mean(0)) / 2  # nobody marks a point more finely
    spent = min(count - 1.5, _CAMERA_POINTS) if is_camera else 3
    expected_m = _error_over(scene, affine, xy_m[first], offsets_m[first], least_m, spent)
    residual_m = max(float(np.mean(left_out_m)), expected_m)
    offset_m = float(np.hypot(*offsets_m.T).mean())
    return sensor.moved(affine), {"offset_m": offset_m, "residual_m": residual_m}


def _is_camera(sensor: Sensor, xyz_m: np.ndarray) -> bool:
    """Whether it has perspective. A map or RPCs are linear, or hold only locally."""
    slopes = sensor.jacobian(xyz_m)
    return not sensor.is_local and bool(np.ptp(slopes, axis=0).max() > 1e-6 * np.abs(slopes).max())


def _places(xy_m: np.ndarray) -> np.ndarray:
    """(n,) numbers from 0, shared by points that are close against the spread of all."""
    radius_m = max(_SAME_PLACE * np.hypot(*np.ptp(xy_m, axis=0)), 1.0)
    places = np.full(len(xy_m), -1)
    while (free := places < 0).any():
        places[free & (np.hypot(*(xy_m - xy_m[free][0]).T) <= radius_m)] = places.max() + 1
    return places


def _error_over(
    scene: Box,
    affine: np.ndarray,
    xy_m: np.ndarray,
    offsets_m: np.ndarray,
    least_m: float,
    spent: float,
) -> float:
    """The mean error of a fit: from the points' noise, and from what they leave undetermined.

    The fit took up `spent` points' worth of the noise.
    """
    count, centre_m = len(xy_m), xy_m.mean(0)
    scatter_m = np.hypot(*(offsets_at(affine, xy_m) - offsets_m).T).mean() / MEAN_LENGTH
    noise_m = max(scatter_m * (count / (count - spent)) ** 0.5, least_m)
    noise_m *= 1 + 1 / (count - spent)  # few points may agree by luck
    design = np.column_stack([xy_m - centre_m, np.ones(count)])
    regularisation = np.diag([1.0, 1.0, 0.0]) * (_MARKING_M / _USUAL_DEFORMATION) ** 2
    probes = np.insert(even_places(scene, 8) - centre_m, 2, 1, axis=1)
    gains = probes @ np.linalg.inv(design.T @ design + regularisation)
    # The regularisation hides a rotation that close points show, and carries none across a line.
    unregularised = abs(rotation_and_scale(xy_m, xy_m + offsets_m) - 1)
    deformation = max(float(np.linalg.norm(affine[:, :2], 2)), unregularised, _USUAL_DEFORMATION)
    parts_m = np.hstack([gains @ design.T * noise_m, gains @ regularisation * deformation])
    return float(MEAN_LENGTH * np.linalg.norm(parts_m, axis=1).mean())
