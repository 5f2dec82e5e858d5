"""The orientation correlation of many groups of edges, as a function of a sensor's few numbers.

Few groups are clear by themselves, above all against a surface from image matching. Their sum is.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize

from aerolign.core.edges import box_of, layers_of, xy_of
from aerolign.core.grid import Box
from aerolign.core.gridding import blur, groups_of
from aerolign.core.points import xyz_of
from aerolign.edges.correlation import (
    ZOOM,
    orientation_correlation,
    orientation_field,
    peaks,
    zoomed,
)
from aerolign.models.view import View

GROUP_M = 20.0
_LAYER_M = 8.0
PIECE_M = 300.0  # of the image that is rectified at once


class ScoreSurfaces(NamedTuple):
    """Each group's score over its offsets, on a level plane."""

    xyz_m: np.ndarray  # (n, 3) centres
    scores: np.ndarray  # (n, side, side), rows to the south
    step_m: float
    slopes: np.ndarray  # (n, 2, 6) metres east and north for each of the sensor's numbers

    def at(self, offsets_m: np.ndarray) -> np.ndarray:
        """(n,) scores at (n, 2) offsets; the rim's go on outwards."""
        col, row = (offsets_m * (1, -1) / self.step_m + self.scores.shape[1] // 2).T
        places = np.arange(len(row)), row, col
        return map_coordinates(self.scores, places, float, order=1, mode="nearest")

    def best_step(self, terms: int, shares: np.ndarray | float = 1.0) -> np.ndarray:
        """The six numbers, of which only the first `terms` vary, at the nearest peak of the sum.

        Each group counts `shares` times.
        """
        slopes, shares = self.slopes[..., :terms], shares * np.ones(len(self.scores))
        # Along these axes a unit moves the groups by one step.
        values, axes = np.linalg.eigh(np.einsum("nij,nik->jk", slopes, slopes) / len(slopes))
        basis = axes * self.step_m / np.sqrt(np.maximum(values, 1e-12 * values.max()))
        moves_m, scale = slopes @ basis, np.abs(self.scores).max((1, 2)) @ shares + 1e-9

        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            at_m = moves_m @ step
            rises = [self.at(at_m + h) - self.at(at_m - h) for h in np.eye(2) * self.step_m / 2]
            gradient = np.einsum("in,nij->j", rises * shares, moves_m) / self.step_m
            return -100 * (self.at(at_m) @ shares) / scale, -100 * gradient / scale

        bounds = [(-(self.scores.shape[1] // 2), self.scores.shape[1] // 2)] * terms
        found = minimize(cost, np.zeros(terms), jac=True, bounds=bounds, options={"maxiter": 40})
        return np.pad(basis @ found.x, (0, 6 - terms))

    def best_offsets_m(self, regions: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """Give each group the (n, 2) peak of the `counted` groups in its one of (n,) `regions`."""
        sums = np.zeros((regions.max() + 1, *self.scores.shape[1:]))
        np.add.at(sums, regions[counted], self.scores[counted])
        return peaks(sums)[regions] * self.step_m


def split_edges(edges: np.ndarray, side_m: float) -> list[np.ndarray]:
    """Split edge records into squares about `side_m` wide."""
    if not len(edges):
        return []
    return [edges[own] for own in groups_of(box_of(edges).shares(xy_of(edges), side_m))]


def score_groups(
    view: View, edges: np.ndarray, cell_m: float, reach: int, softness: float = 0.0
) -> ScoreSurfaces:
    """Group EDGE records on the image by place and height, and correlate each group with it.

    The offsets reach `reach` cells of `cell_m` each way. Scores are blurred by `softness` cells.
    """
    side, centres, scores = (2 * reach + 1) * ZOOM, [], []
    pieces = split_edges(edges, PIECE_M)
    box = box_of(edges) if pieces else Box(0, 0, 0, 0)
    for piece in pieces:
        orientations, seen_m = orientation_field(view, piece, 0.0, cell_m, reach * cell_m)
        xyz_m, weights = xyz_of(piece), piece["weight"].astype(float)
        for own in groups_of(box.shares(xy_of(piece), GROUP_M) * 1000 + layers_of(piece, _LAYER_M)):
            if (length_m := weights[own].sum()) < 2:
                continue
            angle = piece["angle"][own]
            score = orientation_correlation(orientations, seen_m[own], angle, weights[own], reach)
            scores.append(zoomed(blur(score, softness) if softness else score))
            centres.append(weights[own] @ xyz_m[own] / length_m)
    centres_m = np.reshape(centres, (-1, 3))
    slopes = view.sensor.slopes_m(centres_m)
    return ScoreSurfaces(centres_m, np.reshape(scores, (-1, side, side)), cell_m / ZOOM, slopes)
