"""Kinds of edge that err independently: marks, ridges, and the sunny and the shaded side."""

import numpy as np

from aerolign.core.detail import Detail
from aerolign.core.edges import MARK, OUTLINE, RIDGE, SLOPE
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.points import xyz_of
from aerolign.edges.correlation import (
    ZOOM,
    offsets_m,
    orientation_correlation,
    orientation_field,
    zoomed,
)
from aerolign.edges.search import Peak
from aerolign.edges.ties import CHANCE, locate_peaks, reach_of
from aerolign.models.view import View

_FOOT_M = 1.5  # beyond an outline, where a house's shadow lies even at noon
_SWELLING = 10.0  # the log of a weight falls by this for a unit of log darkness


def shade_of(view: View, edges: np.ndarray) -> np.ndarray:
    """Find the (2,) direction in which the ground beyond the outlines of EDGE records is darkest.

    Its length is how much darker than usual that side is, in log brightness.
    """
    outlines = edges[_is_outline(edges)]
    if not len(outlines):
        return np.zeros(2)
    plane_m, normals = float(np.median(outlines["z"])), _normals(outlines)
    feet_m = view.sensor.seen_on(xyz_of(outlines), plane_m) + _FOOT_M * normals
    grid = Grid.covering(Box.around(feet_m), _FOOT_M)
    rgba = Raster(grid, view.rectified(grid, plane_m).values).nearest(*feet_m.T)
    shown = rgba[:, 3] > 0
    darkness = -np.log(rgba[shown, :3].mean(1) + 40)
    return np.linalg.lstsq(np.insert(normals[shown], 2, 1, axis=1), darkness)[0][:2]


def with_less_shade(edges: np.ndarray, shade: np.ndarray) -> np.ndarray:
    """Lower the weights of the EDGE records that face the (2,) `shade`, the more the darker it is.

    Image matching finds no texture in a shadow, and so carries a roof a metre or two into it.
    """
    edges, is_outline = edges.copy(), _is_outline(edges)
    darkness = _normals(edges[is_outline]) @ shade + np.hypot(*shade)
    edges["weight"][is_outline] *= np.exp(-_SWELLING * darkness)
    return edges


def peaks_by_kind(view: View, pieces: list[np.ndarray], detail: Detail) -> list[Peak]:
    """Locate each kind of edge as a whole, near its expected place.

    `pieces` are arrays of EXPECTED_EDGE records, each small enough to be rectified at once.
    """
    cell_m, reach = detail.tie_cell_m, reach_of(detail)
    scores, squares = np.zeros((4, 2 * reach + 1, 2 * reach + 1), np.float32), np.zeros(4)
    for edges in pieces:
        field, seen_m = orientation_field(view, edges, edges["expected"], cell_m, reach * cell_m)
        is_outline, is_shaded = (
            _is_outline(edges),
            _normals(edges) @ shade_of(view, edges) > 0,
        )
        sides = is_outline & is_shaded, is_outline & ~is_shaded
        for n, own in enumerate((edges["kind"] == MARK, edges["kind"] == RIDGE, *sides)):
            if own.any():
                angle, weight = edges["angle"][own], edges["weight"][own].astype(float)
                scores[n] += orientation_correlation(field, seen_m[own], angle, weight, reach)
                squares[n] += weight @ weight
    # The lowest score is that of the town's main direction, which agrees at any offset.
    strengths = np.array([zoomed(each - each.min()).ravel() for each in scores])
    strengths /= CHANCE * np.sqrt(squares[:, None]) + 1e-9
    steps_m = offsets_m(len(scores[0]) * ZOOM // 2, cell_m / ZOOM).reshape(-1, 2)
    found_m, _, heights = locate_peaks(strengths, steps_m, reach * cell_m / 2)
    return [Peak(float(h), 0.0, scores[0].size, at) for at, h in zip(found_m, heights, strict=True)]


def _is_outline(edges: np.ndarray) -> np.ndarray:
    return np.isin(edges["kind"], (OUTLINE, SLOPE))


def _normals(edges: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(edges["angle"]), np.sin(edges["angle"])])
