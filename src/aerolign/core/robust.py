"""Weights and measures of spread that a few outliers do not spoil."""

import numpy as np

MEAN_LENGTH = (np.pi / 2) ** 0.5  # of a circular normal error in the plane, in standard deviations


def cauchy_weight(squared: np.ndarray, scale: float, *, power: float = 1) -> np.ndarray:
    """Weigh squared residuals for iteratively reweighted least squares.

    The weights have the shape of `squared`. They fall from 1 towards 0, and are a half for a
    residual as long as `scale`, which is in the residuals' own unit. A `power` of 0.5 gives their
    square roots, by which the rows of a design matrix are multiplied.

    Examples
    --------
    >>> cauchy_weight(np.array([0.0, 2.0, 6.0]) ** 2, 2.0).tolist()
    [1.0, 0.5, 0.1]
    """
    return (1 + squared / scale**2) ** -power


def robust_sigma(residuals: np.ndarray) -> float:
    """Estimate the standard deviation of (n,) residuals about zero from their median size."""
    return float(1.4826 * np.median(np.abs(residuals)))
