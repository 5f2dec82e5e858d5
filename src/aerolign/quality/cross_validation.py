"""How flexible? The one spatial cross-validation that decides between nested models."""

from collections.abc import Sequence

import numpy as np

from aerolign.core.grid import Box
from aerolign.edges.records import NODE_M

FOLD_M = 100.0  # wider than the ground whose ties share an initial estimate of the lean
_STANDARD_ERRORS = 2.0  # by which a model must lose before a more flexible one replaces it
_FARTHEST = 5.0  # expected errors; a tower or one image of a block may be the only thing off


def squares_of(xy_m: np.ndarray) -> np.ndarray:
    """Return the (n, 2) column and row of the square that is held out with each (n, 2) position.

    Whole squares are held out, since neighbours share their errors.
    """
    span_m = Box.around(xy_m).area ** 0.5 if len(xy_m) else 0.0
    side_m = np.clip(span_m / 4, FOLD_M / 2, FOLD_M)  # or a small scene loses a whole corner
    return (xy_m // side_m).astype(int)


def folds_of(xy_m: np.ndarray) -> np.ndarray:
    """Assign (n, 2) positions to four folds, numbered from 0, by their squares."""
    return squares_of(xy_m) % 2 @ (1, 2)


def simplest_as_good(losses: Sequence[np.ndarray], xy_m: np.ndarray) -> int:
    """Find the first model whose held-out loss exceeds the best one's by no more than chance.

    `losses` has an (n,) array for each model, the simplest first, of observations at (n, 2) `xy_m`.
    """
    best = min(losses, key=np.sum)
    cells = np.unique(xy_m // NODE_M, axis=0, return_inverse=True)[1].ravel()
    excesses = (np.bincount(cells, loss - best) for loss in losses)
    as_good = [each.sum() <= _STANDARD_ERRORS * np.linalg.norm(each) for each in excesses]
    return as_good.index(True)


def is_start_as_good(moves_m: np.ndarray, errors_m: np.ndarray, weight: np.ndarray) -> bool:
    """Tell whether the start is likely to be as right as a correction that moves it by `moves_m`.

    `errors_m` are the correction's own, at the same (n,) places. A move holds the errors of both,
    so the start is the better one while the move is under √2 of the correction's.
    """
    ratios = moves_m / errors_m
    return bool(np.average(ratios**2, weights=weight) <= 2 and ratios.max() <= _FARTHEST)
