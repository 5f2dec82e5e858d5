"""Telling evidence from chance, and estimating the error from ties that the fit did not use."""

import cv2
import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import cell_sums
from aerolign.core.robust import MEAN_LENGTH, robust_sigma

LEAST_STRENGTH = 2.0  # of a tie that enters the fit
CLEAR_STRENGTH = 4.0  # the best offset on an unrelated image seldom reaches it
_CERTAIN_STRENGTH = 7.0  # so far above chance that the tie needs no neighbourhood support
LEAST_EVIDENCE = 3.0  # in standard deviations of an unrelated image's
FOLD_M = 100.0  # wider than the ground whose ties share an initial estimate of the lean
_SHARP_M = 0.7  # an axis that is less certain is fixed mostly by the search's own reach
_NOISE_SHARE = 0.5  # on generated towns, ties scatter by this much of their nominal deviation

STATUSES = {
    "measured": "its edges agree beyond chance",
    "weak": "its edges agree no better than chance, so its neighbours fill it",
    "rejected": "its ties contradict the smooth fields, so its neighbours fill it",
    "skipped": "there is no global model to start from",
    "empty": "no LiDAR edge lies on the image here, so its neighbours fill it",
}


def evidence_of(ties: np.ndarray) -> float:
    """Measure how far the strengths of a patch's TIE records exceed those on an unrelated image.

    The result is in standard deviations of the latter.
    """
    excess = np.clip(ties["strength"] - 3.0, 0, 4)
    return float((excess.sum() - 0.06 * len(ties)) / np.sqrt(0.1 * len(ties) + 1))


def has_neighbourhood_support(ties: np.ndarray, box: Box) -> np.ndarray:
    """Tell which of the (n,) TIEs in `box` have clear ones of their kind nearby, or need none.

    The initial estimate finds some correlation anywhere, so a few ties in a wood confirm any lean.
    """
    grid = Grid.covering(box, 32.0)
    cells = grid.flat_index(ties["x"], ties["y"])
    kept = ties["strength"] > _CERTAIN_STRENGTH
    for kind in (ties["roof"], ~ties["roof"]):
        clear = cell_sums(grid, cells[kind & (ties["strength"] > CLEAR_STRENGTH)])
        near = cv2.boxFilter(clear, -1, (5, 5), normalize=False, borderType=cv2.BORDER_CONSTANT)
        kept |= kind & (near.ravel()[cells] >= np.clip(clear.sum(), 1, 3))
    return kept


def sigmas_m(information: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn (..., 2, 2) information matrices, in 1/m², into error ellipses.

    Returns the (...,) standard deviations in metres along the worst and the best axis, and the
    direction of the worst in degrees from east.
    """
    values, axes = np.linalg.eigh(information)
    sigma_m = np.maximum(values, 1e-6) ** -0.5
    direction_deg = np.degrees(np.arctan2(axes[..., 1, 0], axes[..., 0, 0])) % 180
    return sigma_m[..., 0], sigma_m[..., 1], direction_deg


def is_sharp(ties: np.ndarray) -> np.ndarray:
    """Tell which of (n,) TIE records are clear of chance and fix both axes."""
    return (ties["strength"] > CLEAR_STRENGTH) & (sigmas_m(ties["information"])[0] < _SHARP_M)


def folds_of(ties: np.ndarray) -> np.ndarray:
    """Assign (n,) TIE records to the four folds of a cross-validation, numbered from 0.

    Whole squares are held out, since neighbouring ties share their errors.
    """
    span_m = Box.around(xy_of(ties)).area ** 0.5 if len(ties) else 0.0
    side_m = np.clip(span_m / 4, FOLD_M / 2, FOLD_M)  # or a small scene loses a whole corner
    col, row = (xy_of(ties) // side_m).astype(int).T
    return col % 2 + 2 * (row % 2)


def components(ties: np.ndarray, residuals_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Resolve the (n, 2) residuals of TIE records along the axes that the clear ones fix.

    Returns the (m,) components and their (m,) standard deviations, both in metres. A tie gives
    none, one or two.
    """
    values, axes = np.linalg.eigh(ties["information"])
    sigma_m = np.maximum(values, 1e-6) ** -0.5
    fixed = (sigma_m < _SHARP_M) & (ties["strength"] > CLEAR_STRENGTH)[:, None]
    return np.einsum("nij,ni->nj", axes, residuals_m)[fixed], sigma_m[fixed]


def mean_residual_m(components_m: np.ndarray) -> float:
    """Estimate the mean length of errors in the plane from (m,) of their components, robustly."""
    return MEAN_LENGTH * robust_sigma(components_m)


def without_noise_m(residual_m: float, sigmas_m: np.ndarray) -> float:
    """Take the ties' own noise out of a mean residual, but leave at least half of it.

    `sigmas_m` are the (m,) standard deviations that `components` gives.
    """
    noise_m2 = (MEAN_LENGTH * _NOISE_SHARE) ** 2 * np.mean(sigmas_m**2)
    return float(np.sqrt(max(residual_m**2 - noise_m2, residual_m**2 / 4)))
