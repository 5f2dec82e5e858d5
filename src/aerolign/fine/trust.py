"""Telling evidence from chance, and estimating the error from ties that the fit did not use."""

import numpy as np

from aerolign.geometry.edges import xy_of
from aerolign.geometry.gridding import groups_of

LEAST_STRENGTH = 2.0  # of a tie that enters the fit
CLEAR_STRENGTH = 4.0
LEAST_EVIDENCE = 3.0
FOLDS = 4
FOLD_M = 50.0
_SHARP_M = 0.6

STATUSES = {
    "measured": "its edges agree beyond chance",
    "weak": "its edges agree no better than chance, so its neighbours fill it",
    "rejected": "its ties contradict the smooth fields, so its neighbours fill it",
    "empty": "no LiDAR edge lies on the image here, so its neighbours fill it",
}


def evidence_of(ties: np.ndarray) -> float:
    """How far the strengths of a patch's ties exceed those of an unrelated image."""
    excess = np.clip(ties["strength"] - 3.0, 0, 4)
    return float((excess.sum() - 0.06 * len(ties)) / np.sqrt(0.1 * len(ties) + 1))


def sigmas_m(information: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standard deviations along the worst and the best axis, and the worst's degrees from east."""
    values, axes = np.linalg.eigh(information)
    sigma_m = np.maximum(values, 1e-6) ** -0.5
    direction_deg = np.degrees(np.arctan2(axes[..., 1, 0], axes[..., 0, 0])) % 180
    return sigma_m[..., 0], sigma_m[..., 1], direction_deg


def is_sharp(ties: np.ndarray) -> np.ndarray:
    """Which ties are clear of chance and fix both axes."""
    return (ties["strength"] > CLEAR_STRENGTH) & (sigmas_m(ties["information"])[0] < _SHARP_M)


def folds_of(ties: np.ndarray) -> np.ndarray:
    """Whole squares are held out, since neighbouring ties share their errors."""
    col, row = (xy_of(ties) // FOLD_M).astype(int).T
    return col % 2 + 2 * (row % 2)


def shared_error_m(ties: np.ndarray, residuals_m: np.ndarray) -> float | None:
    """The mean error of the model, from held-out residuals; None if the ties are too few.

    A residual is the model's error plus the tie's own noise. Ties of one held-out square share
    the first and not the second, so the mean product of their residuals leaves the first.
    """
    lengths_m = np.hypot(*residuals_m.T)
    if len(ties) < 3:
        return None
    limit_m = 3 * np.median(lengths_m) + 1e-9
    residuals_m = residuals_m * (limit_m / np.maximum(lengths_m, limit_m))[:, None]
    col, row = (xy_of(ties) // FOLD_M).astype(np.int64).T
    products = []
    for members in groups_of(((row << 20) + col) * 2 + ties["roof"]):
        if (count := len(members)) > 1:
            own = residuals_m[members]
            products.append(((own.sum(0) ** 2).sum() - (own**2).sum()) / (count * (count - 1)))
    if len(products) < 10:
        return float(lengths_m.mean())  # noise and all: too high rather than too low
    mean_square = max(np.mean(products), np.std(products) / np.sqrt(len(products)))
    return float(np.sqrt(np.pi / 4 * mean_square))
