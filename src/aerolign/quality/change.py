"""Evidence against the model: roofs that the image should show clearly, and does not.

Marks on the ground speak only for it, since ploughed land and lawns are full of marks that no
image repeats.
"""

import cv2
import numpy as np

from aerolign.core.grid import Grid
from aerolign.core.gridding import blur, cell_sums, fill_nearest
from aerolign.edges.significance import CLEAR_STRENGTH

_LENGTHS_M = (6, 12, 24, 48)  # a longer edge is more often found
_CHANCE = 0.01  # that a tie on an unrelated image is clear
_POOR_STREET = 0.6  # of the scene's rate of clear ties, where shadows or trees are many
_FALSE_SIDE = 1 / 3  # of the other sides' rate
_SIGMA_M = 55.0
_LEAST_LOG_ODDS = 3.5
_SPREAD_M = 200.0  # over ground that has no evidence either way


def log_odds_against(ties: np.ndarray, is_measured: np.ndarray, grid: Grid) -> np.ndarray:
    """For each cell, that the image shows something else around it than the model says.

    The TIEs of measured patches tell how often one is clear where all is well.
    """
    is_clear = ties["strength"] > CLEAR_STRENGTH
    kind = 2 * np.digitize(ties["length_m"], _LENGTHS_M) + ties["roof"]
    clear, count = (
        np.bincount(kind, is_measured * each, 2 * len(_LENGTHS_M) + 2) for each in (is_clear, 1.0)
    )
    rate = np.maximum(_POOR_STREET * (clear + 0.3) / (count + 1), _CHANCE)[kind]
    odds = np.where(is_clear, np.log(_CHANCE / rate), -np.log1p(-rate) * ties["roof"])
    sums = cell_sums(grid, grid.flat_index(ties["x"], ties["y"]), odds)
    sigma = _SIGMA_M / grid.cell_m
    return blur(sums, sigma) * 2 * np.pi * sigma**2


def false_sides(ties: np.ndarray) -> list[int]:
    """The further sides of a mosaic whose roofs do not bear them out.

    A grid of streets matches at many offsets, and the houses along it at one.
    """
    roofs = ties[ties["roof"]]
    is_clear, kind = roofs["strength"] > CLEAR_STRENGTH, np.digitize(roofs["length_m"], _LENGTHS_M)
    found = []
    for side in np.unique(roofs["side"][roofs["side"] > 0]):
        own = roofs["side"] == side
        clear, count = (np.bincount(kind, ~own * each) for each in (is_clear, 1.0))
        expected = (clear / (count + 1))[kind[own]].sum()
        if is_clear[own].sum() < _FALSE_SIDE * expected - 1:
            found.append(int(side))
    return found


def changed_ground(log_odds: np.ndarray, has_evidence: np.ndarray, cell_m: float) -> np.ndarray:
    """The cells that speak against the model, and those nearer to them than to any that agree."""
    seeds = log_odds > _LEAST_LOG_ODDS
    agreeing = has_evidence & (log_odds < 0)
    against, agreed = (fill_nearest(each, each)[1] for each in (seeds, agreeing))
    spread = ~agreeing & (against < np.minimum(4 * agreed, _SPREAD_M / cell_m))
    parts = cv2.connectedComponents((spread | seeds).astype(np.uint8))[1]
    return np.isin(parts, parts[seeds])
