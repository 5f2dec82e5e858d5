"""Second pass: a patch's measured offsets, each with an uncertainty that knows direction."""

import numpy as np

from aerolign.core.detail import Detail
from aerolign.core.edges import MARK, layers_of, xy_of
from aerolign.core.grid import Box
from aerolign.core.gridding import groups_of
from aerolign.edges.correlation import (
    ZOOM,
    offsets_m,
    orientation_correlation,
    orientation_field,
    zoomed,
)
from aerolign.edges.records import TIE
from aerolign.models.view import View

CELL_M = 24.0  # about one tie of each kind for each node of the fields
_LAYER_M = 6.0  # the initial lean is already taken out, so a layer can be thick
_REACH_M, _REACH_CELLS = 2.0, 3  # covers the initial estimate's error, and few false edges
CHANCE = 0.52  # the scatter of an unrelated score, over the root sum of squared weights
SHARPNESS = 3.0  # log likelihood per unit of strength
_FLOOR_M = 0.15  # what the two sensors disagree on, however clear an edge is
_AVERAGED = "x", "y", "z", "height", "relief"  # over a tie's edges


def measure_ties(view: View, edges: np.ndarray, box: Box, detail: Detail) -> np.ndarray:
    """Locate EXPECTED_EDGE records in the image, near their expected offsets.

    Returns a TIE record for each cell of `box`, layer of height and mosaic segment that has
    edges on the image. Their `patch` is left at zero.
    """
    if not len(edges):
        return np.zeros(0, TIE)
    cell_m, coarseness = detail.tie_cell_m, detail.coarseness
    reach = reach_of(detail)
    orientations, seen_m = orientation_field(view, edges, edges["expected"], cell_m, reach * cell_m)
    side = (2 * reach + 1) * ZOOM
    steps_m = offsets_m(side // 2, cell_m / ZOOM).reshape(-1, 2)
    weights, angles = edges["weight"].astype(float), edges["angle"].copy()
    columns = np.column_stack([edges[name] for name in (*_AVERAGED, "expected")])
    rows, strengths = [], []
    layers = box.shares(xy_of(edges), CELL_M * coarseness) * 1000
    layers += layers_of(edges, _LAYER_M * coarseness**2)
    for own in groups_of(layers * 256 + edges["side"]):
        weight = weights[own]
        if weight.sum() < 3:
            continue
        score = orientation_correlation(orientations, seen_m[own], angles[own], weight, reach)
        if not np.abs(score).max() > 1e-4:
            continue
        strengths.append(zoomed(score).ravel() / (CHANCE * np.sqrt(weight @ weight)))
        *means, east_m, north_m = weight @ columns[own] / weight.sum()
        is_roof, segment = edges["kind"][own[0]] != MARK, edges["side"][own[0]]
        rows.append((*means, (east_m, north_m), is_roof, segment, weight.sum()))
    found = np.zeros(len(rows), TIE)
    found[[*_AVERAGED, "offset", "roof", "side", "length_m"]][:] = rows
    offsets_found_m, found["information"], found["strength"] = locate_peaks(
        np.reshape(strengths, (-1, side * side)), steps_m, reach * cell_m / 2
    )
    found["offset"] += offsets_found_m
    return found


def reach_of(detail: Detail) -> int:
    """Compute how many cells around its expected place an edge is sought."""
    return max(int(np.ceil(max(_REACH_M, 1.6 * detail.pixel_m) / detail.tie_cell_m)), _REACH_CELLS)


def locate_peaks(
    strengths: np.ndarray, steps_m: np.ndarray, prior_m: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the (n, 2) offsets, (n, 2, 2) information and (n,) strengths of (n, steps) scores.

    `steps_m` (steps, 2) are the scores' offsets. A straight edge informs across itself only.
    """
    prior = -(steps_m**2).sum(1) / (2 * prior_m**2)
    logs = SHARPNESS * strengths + prior
    belief = np.exp(logs - logs.max(1, keepdims=True))
    belief /= belief.sum(1, keepdims=True)
    mean_m = belief @ steps_m
    squares = belief @ (steps_m[:, :, None] * steps_m[:, None]).reshape(-1, 4)
    covariance = squares.reshape(-1, 2, 2) - mean_m[:, :, None] * mean_m[:, None]
    variances, axes = np.linalg.eigh(covariance)
    variances += (steps_m[1, 0] - steps_m[0, 0]) ** 2 / 12
    # Take the prior out again (cut off at two deviations, it is narrower): it is no measurement.
    gained = np.maximum(1 / variances - 1 / (0.77 * prior_m**2), 1e-3)
    stretch = np.minimum(1 / variances / gained, 1.5)  # undoes the prior's pull along each axis
    mean_m = np.einsum("nij,nj,nkj,nk->ni", axes, stretch, axes, mean_m)
    information = np.einsum("nij,nj,nkj->nik", axes, 1 / (1 / gained + _FLOOR_M**2), axes)
    return mean_m, information, strengths[np.arange(len(logs)), (strengths + prior).argmax(1)]
