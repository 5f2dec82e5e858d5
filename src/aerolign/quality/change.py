"""Change detection: roofs that the image should show clearly, and does not.

Marks on the ground speak only against change, since ploughed land and lawns are full of marks
that no image repeats.
"""

import numpy as np
from scipy.ndimage import binary_propagation

from aerolign.core.grid import Grid
from aerolign.core.gridding import blur, cell_sums, fill_nearest, square
from aerolign.edges.evidence import CLEAR_STRENGTH

_LENGTHS_M = (6, 12, 24, 48)  # a longer edge is more often found
_CHANCE = 0.01  # that a tie on an unrelated image is clear
_POOR_STREET = 0.6  # of the scene's rate of clear ties, where shadows or trees are many
_FALSE_SEGMENT = 1 / 3  # of the other segments' rate
_SIGMA_M = 55.0
_LEAST_LOG_ODDS = 3.5
_SPREAD_M = 200.0  # over ground that has no evidence either way


def log_odds_of_change(ties: np.ndarray, is_measured: np.ndarray, grid: Grid) -> np.ndarray:
    """Map the log odds that the image shows something else than the model says, on `grid`.

    The (n,) TIE records of measured patches, which `is_measured` marks, tell how often a tie is
    clear where all is well. The result is (rows, cols).
    """
    is_clear = ties["strength"] > CLEAR_STRENGTH
    kind = 2 * np.digitize(ties["length_m"], _LENGTHS_M) + ties["roof"]
    clear = np.bincount(kind[is_measured & is_clear], minlength=kind.max(initial=0) + 1)
    count = np.bincount(kind[is_measured], minlength=len(clear))
    rate = np.maximum(_POOR_STREET * (clear + 0.3) / (count + 1), _CHANCE)[kind]
    odds = np.select([is_clear, ties["roof"]], [np.log(_CHANCE / rate), -np.log1p(-rate)])
    sums = cell_sums(grid, grid.flat_index(ties["x"], ties["y"]), odds)
    sigma = _SIGMA_M / grid.cell_m
    return blur(sums, sigma) * 2 * np.pi * sigma**2


def false_segments(ties: np.ndarray) -> list[int]:
    """Find the further segments of a mosaic whose roofs' TIE records do not bear them out.

    A grid of streets matches at many offsets, and the houses along it at one.
    """
    roofs = ties[ties["roof"]]
    is_clear, kind = roofs["strength"] > CLEAR_STRENGTH, np.digitize(roofs["length_m"], _LENGTHS_M)
    found = []
    for segment in np.unique(roofs["side"][roofs["side"] > 0]):
        own = roofs["side"] == segment
        clear, count = np.bincount(kind, ~own & is_clear), np.bincount(kind, ~own)
        expected = (clear / (count + 1))[kind[own]].sum()
        if is_clear[own].sum() < _FALSE_SEGMENT * expected - 1:
            found.append(int(segment))
    return found


def changed_ground(log_odds: np.ndarray, has_evidence: np.ndarray, cell_m: float) -> np.ndarray:
    """Mark the cells that have changed, and those nearer to them than to any that agree.

    `log_odds` of change, the mask `has_evidence` and the result are (rows, cols).
    """
    seeds = log_odds > _LEAST_LOG_ODDS
    agreeing = has_evidence & (log_odds < 0)
    against, agreed = (fill_nearest(each, each)[1] for each in (seeds, agreeing))
    spread = ~agreeing & (against < np.minimum(4 * agreed, _SPREAD_M / cell_m))
    return binary_propagation(seeds, square(1), mask=spread)
