"""How far control points lie from the nearest model that an image could really have."""

import numpy as np

from aerolign.models.camera import project
from aerolign.orientation.resection import orient

MOST_ROTATION_DEG, MOST_SCALE = 30.0, 1.15  # by which georeferencing is believed to be wrong
_MOST_SHEAR = 0.03
_SLACK_M, _SLACK_PX = 6.0, 3.0  # for the lean of a house, and for marking
_BENDING = 0.005  # of the points' spread, in a map or RPCs
_DISTORTION = 0.007  # of a photograph's diagonal, by its lens
_MOST_STRETCH = 4.0  # of a photograph along one axis: a view 75° from the vertical


def rotation_and_scale(xy_m: np.ndarray, seen_m: np.ndarray) -> complex:
    """Fit the similarity from one set of (n, 2) positions to another, as a complex factor.

    Its angle is the rotation, anticlockwise, and its modulus the scale.
    """
    here, there = _centred(xy_m), _centred(seen_m)
    return complex((np.vdot(here, there) + 1e-9) / (np.vdot(here, here) + 1e-9))


def misfits_to_georeferencing(
    xy_m: np.ndarray, seen_m: np.ndarray, pixel_m: float, *, is_bounded: bool = True
) -> tuple[np.ndarray, float]:
    """Measure how far control points lie from any believable error of georeferencing.

    `seen_m` is where the georeferencing puts the pixels that were marked for `xy_m`; both are
    (n, 2). Any shift is believable, with a limited shear, and a rotation and scale that are limited
    if `is_bounded`. Returns the (n,) distances left and the largest acceptable one, in metres.
    """
    here, there = _centred(xy_m), _centred(seen_m)
    factor, moment_m2 = rotation_and_scale(xy_m, seen_m), np.vdot(here, here).real + 1e-9
    if is_bounded:
        rotation_rad = np.clip(
            np.angle(factor), *np.radians([-MOST_ROTATION_DEG, MOST_ROTATION_DEG])
        )
        factor = np.clip(abs(factor), 1 / MOST_SCALE, MOST_SCALE) * np.exp(1j * rotation_rad)
    left = there - factor * here
    shear = (here @ left) / moment_m2
    left -= shear / max(abs(shear) / _MOST_SHEAR, 1) * here.conj()
    limit_m = _SLACK_M + _SLACK_PX * pixel_m + _BENDING * (moment_m2 / len(here)) ** 0.5
    return np.abs(left) * _leverage_factors(xy_m), float(limit_m)


def misfits_to_camera(
    xyz_m: np.ndarray, pixels: np.ndarray, size: tuple[int, int], z_range_m: tuple[float, float]
) -> tuple[np.ndarray, float]:
    """Measure how far (n, 3) control points lie from the camera that their (n, 2) pixels give.

    Returns the (n,) distances on the ground and the largest acceptable one, in metres. Raises
    ValueError if the points give no camera. The other arguments are those of `orient`.
    """
    with np.errstate(all="ignore"):
        matrix = orient(xyz_m, pixels, size, z_range_m).matrix
        away_px = np.nan_to_num(np.hypot(*(project(matrix, xyz_m) - pixels).T), nan=1e9)
    pixel_m = np.linalg.norm(_centred(xyz_m)) / np.linalg.norm(_centred(pixels))
    limit_m = _SLACK_M + _DISTORTION * np.hypot(*size) * pixel_m
    limit_m *= 3 if len(pixels) < 5 else 1  # too few to tell a tilted view from a blunder
    return away_px * pixel_m * _leverage_factors(xyz_m), float(limit_m)


def is_view_from_above(xy_m: np.ndarray, pixels: np.ndarray) -> bool:
    """Tell whether (n, 2) pixels could show (n, 2) positions from above.

    They could not if they are mirrored, or stretched beyond any oblique view.
    """
    linear = np.linalg.lstsq(xy_m - xy_m.mean(0), pixels - pixels.mean(0))[0]
    most, least = np.linalg.svd(linear, compute_uv=False)
    return bool(np.linalg.det(linear) < 0 and most < _MOST_STRETCH * least)  # rows run south


def _leverage_factors(xy_m: np.ndarray) -> np.ndarray:
    """(n,) factors for residuals: an outer point draws the fit to itself, and hides its error."""
    squares_m2 = np.abs(_centred(xy_m)) ** 2
    leverage = 1 / len(xy_m) + squares_m2 / (squares_m2.sum() + 1e-9)
    return (1 - np.minimum(leverage, 0.75)) ** -0.5


def _centred(xy: np.ndarray) -> np.ndarray:
    values = xy[:, 0] + 1j * xy[:, 1]
    return values - values.mean()
