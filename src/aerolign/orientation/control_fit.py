"""How far control points lie from the nearest model that an image could really have."""

import numpy as np

from aerolign.models.camera import project
from aerolign.orientation.resection import orient

MOST_TURN_DEG, MOST_SCALE = 30.0, 1.15  # by which georeferencing is believed to be wrong
_MOST_SHEAR = 0.03
_SLACK_M, _SLACK_PX = 6.0, 3.0  # for the lean of a house, and for marking
_BENDING = 0.005  # of the points' spread, in a map or RPCs
_DISTORTION = 0.007  # of a photograph's diagonal, by its lens
_MOST_STRETCH = 4.0  # of a photograph along one axis: a view 75° from the vertical


def turn_and_scale(xy_m: np.ndarray, seen_m: np.ndarray) -> complex:
    """The similarity between two sets of (n, 2) positions, as a complex factor."""
    here, there = _centred(xy_m), _centred(seen_m)
    return complex((np.vdot(here, there) + 1e-9) / (np.vdot(here, here) + 1e-9))


def misfits_to_georeferencing(
    xy_m: np.ndarray, seen_m: np.ndarray, pixel_m: float, *, is_bounded: bool = True
) -> tuple[np.ndarray, float]:
    """(n,) distances left by any shift and a believable turn, scale and shear; and their limit.

    `seen_m` is where the georeferencing puts the pixels that were marked for `xy_m`.
    """
    here, there = _centred(xy_m), _centred(seen_m)
    factor, moment_m2 = turn_and_scale(xy_m, seen_m), np.vdot(here, here).real + 1e-9
    if is_bounded:
        turn = np.clip(np.angle(factor), *np.radians([-MOST_TURN_DEG, MOST_TURN_DEG]))
        factor = np.clip(abs(factor), 1 / MOST_SCALE, MOST_SCALE) * np.exp(1j * turn)
    left = there - factor * here
    shear = (here @ left) / moment_m2
    left -= shear / max(abs(shear) / _MOST_SHEAR, 1) * here.conj()
    limit_m = _SLACK_M + _SLACK_PX * pixel_m + _BENDING * (moment_m2 / len(here)) ** 0.5
    return np.abs(left) * _unhiding(xy_m), float(limit_m)


def misfits_to_camera(
    xyz_m: np.ndarray, pixels: np.ndarray, size: tuple[int, int], z_range_m: tuple[float, float]
) -> tuple[np.ndarray, float]:
    """(n,) distances on the ground from the camera that the points give; and their limit.

    Raises ValueError if they give none.
    """
    with np.errstate(all="ignore"):
        matrix = orient(xyz_m, pixels, size, z_range_m).matrix
        away_px = np.nan_to_num(np.hypot(*(project(matrix, xyz_m) - pixels).T), nan=1e9)
    pixel_m = np.linalg.norm(_centred(xyz_m)) / np.linalg.norm(_centred(pixels))
    limit_m = _SLACK_M + _DISTORTION * np.hypot(*size) * pixel_m
    limit_m *= 3 if len(pixels) < 5 else 1  # too few to tell a tilted view from a blunder
    return away_px * pixel_m * _unhiding(xyz_m), float(limit_m)


def is_view_from_above(xy_m: np.ndarray, pixels: np.ndarray) -> bool:
    """Whether the (n, 2) pixels are neither mirrored nor stretched beyond any oblique view."""
    linear = np.linalg.lstsq(xy_m - xy_m.mean(0), pixels - pixels.mean(0))[0]
    most, least = np.linalg.svd(linear, compute_uv=False)
    return bool(np.linalg.det(linear) < 0 and most < _MOST_STRETCH * least)  # rows run south


def _unhiding(xy_m: np.ndarray) -> np.ndarray:
    """(n,) factors for residuals: an outer point draws the fit to itself, and hides its error."""
    squares_m2 = np.abs(_centred(xy_m)) ** 2
    leverage = 1 / len(xy_m) + squares_m2 / (squares_m2.sum() + 1e-9)
    return (1 - np.minimum(leverage, 0.75)) ** -0.5


def _centred(xy: np.ndarray) -> np.ndarray:
    values = xy[:, 0] + 1j * xy[:, 1]
    return values - values.mean()
