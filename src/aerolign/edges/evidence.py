"""Which ties and patches count as evidence, and the axes that they fix."""

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import cell_sums
from aerolign.core.robust import MEAN_LENGTH, robust_sigma

LEAST_STRENGTH = 2.0  # of a tie that enters the fit
CLEAR_STRENGTH = 4.0  # the best offset on an unrelated image seldom reaches it
_CERTAIN_STRENGTH = 7.0  # so far above chance that the tie needs no neighbourhood support
LEAST_EVIDENCE = 3.0  # in standard deviations of an unrelated image's
_SHARP_M = 0.7  # an axis that is less certain is fixed mostly by the search's own reach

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
