"""The spread between kinds of edge, which shows a bias that no resampling of them can."""

import numpy as np

from aerolign.core.detail import Detail
from aerolign.edges.kinds import peaks_by_kind
from aerolign.edges.surfaces import split_edges
from aerolign.models.view import View
from aerolign.quality.significance import is_significant

_PIECE_M, _PIECES = 150.0, 6  # the richest; more would cost time and change little
_USUAL_SPREAD = 0.3  # of the pixel and the reference's spacing combined


def shared_error_m(view: View, edges: np.ndarray, detail: Detail) -> float:
    """Estimate the error that all EXPECTED_EDGE records may share, in metres.

    It is the standard error of the mean of the kinds that stand out. The usual spread counts as
    one more observation, so it is all there is with one kind or none.
    """
    pieces = sorted(split_edges(edges, _PIECE_M), key=lambda piece: -piece["weight"].sum())
    peaks = peaks_by_kind(view, pieces[:_PIECES], detail)
    found_m = np.reshape([peak.offset_m for peak in peaks if is_significant(peak)], (-1, 2))
    kinds = max(len(found_m), 1)
    squares_m2 = ((found_m - found_m.sum(0) / kinds) ** 2).sum()
    return float(np.sqrt(squares_m2 + (_USUAL_SPREAD * np.hypot(*detail)) ** 2) / kinds)
