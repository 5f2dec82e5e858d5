"""The initial estimate: the shift and lean of each part of a tile, found by exhaustive search."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.recfunctions import require_fields

from aerolign.core.detail import Detail
from aerolign.core.edges import EXPECTED_EDGE, MARK, OUTLINE, layers_of
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, groups_of, grow, square, window_of
from aerolign.edges.correlation import offsets_m, orientation_correlation, orientation_field, peaks
from aerolign.models.fields import BANDS, LEAN, SHIFT, displacement
from aerolign.models.view import View

INITIAL_CELL_M = 32.0  # a building or two, which share a lean
_SHIFT_REACH_M = 11.0  # room for the warp that a global model leaves
_LEAN_REACH_M = 60.0  # bounds the window of a tower
_LEAN_STEP = 0.025  # half a metre on a roof 20 m high
_LAYER_M = 2.0  # roofs this close in height move as one, to about a cell
_BESIDE_WALL = 0.4  # the weight that is left to such an edge
_REGION_M = 200.0  # holds roofs of several heights, which tell shift from lean


class _Roof(NamedTuple):
    """The roof edges of one cell and one layer of height."""

    cell: int
    height_m: float
    length_m: float
    score: np.ndarray


def estimate_field(
    view: View,
    edges: np.ndarray,
    box: Box,
    detail: Detail,
    max_lean: float,
    step_m: np.ndarray | float = 0.0,
    reach_m: float = _SHIFT_REACH_M,
) -> Raster:
    """Search for the shift and lean of each cell of `box`, from EDGE records.

    Returns a raster of the four BANDS. The shift varies slowly, and lies within `reach_m` of the
    (2,) `step_m`. The lean may jump, and is at most `max_lean` along each axis.
    """
    grid = Grid.covering(box, INITIAL_CELL_M)
    field = Raster(grid, np.zeros((*grid.shape, len(BANDS))))
    field.values[..., SHIFT] = step_m
    if not len(edges):
        return field
    cell_m = detail.initial_cell_m
    orientations, seen_m = orientation_field(view, edges, step_m, cell_m, 35.0)
    # An edge beyond the image would be drawn onto it, since any correlation beats none.
    shown = Raster(orientations.grid, grow(orientations.values[..., 0] != 0, 3)).nearest(*seen_m.T)
    if not shown.any():
        return field
    edges, seen_m = edges.compress(shown), seen_m[shown]
    reach = max(round(min(reach_m, _SHIFT_REACH_M) / cell_m), 2)
    cells = grid.flat_index(edges["x"], edges["y"])
    ground = np.zeros((grid.rows * grid.cols, 2 * reach + 1, 2 * reach + 1), np.float32)
    roofs = []
    for members in groups_of(cells * 1000 + layers_of(edges, _LAYER_M)):
        part, cell = edges[members], cells[members[0]]
        if (length_m := float(part["weight"].sum())) < 3:
            continue
        on_ground = part["kind"][0] == MARK
        height_m = 0.0 if on_ground else max(float(part["weight"] @ part["height"]) / length_m, 0)
        radius = reach + round(min(max_lean * height_m, _LEAN_REACH_M) / cell_m)
        angle, weight = part["angle"], part["weight"]
        score = orientation_correlation(orientations, seen_m[members], angle, weight, radius)
        if on_ground:
            ground[cell] = score
        else:
            roofs.append(_Roof(cell, height_m, length_m, score))
    leans = offsets_m(round(max_lean / _LEAN_STEP), _LEAN_STEP / cell_m)  # cells per metre
    ground_share = np.average(edges["kind"] == MARK, weights=edges["weight"])
    region_m = _REGION_M * regularisation_weight(Box.around(seen_m), ground_share)
    region_m = max(region_m, 2 * INITIAL_CELL_M)
    shift = _shifts(grid, region_m, ground, roofs, leans[::2, ::2].reshape(-1, 2))
    lean = _leans(grid, shift, roofs, leans, detail.coarseness)
    found = np.hstack([shift * cell_m + step_m, lean * _LEAN_STEP])
    return Raster(grid, found.reshape(field.values.shape))


def regularisation_weight(box: Box, ground_share: float) -> float:
    """Weigh the smoothness of the shift: 1, or less in a small scene with evidence on the ground.

    A photograph's errors bend once over its width, however small that is. Roofs alone cannot
    tell such a bend from a change of lean.
    """
    return float(np.clip(max(box.area**0.5 / 800, 1 - 4 * ground_share), 0.25, 1))


def with_expectation(edges: np.ndarray, initial: Raster, pixel_m: float) -> np.ndarray:
    """Add to (n,) EDGE records their offsets in the initial estimate, as EXPECTED_EDGE records.

    A wall that shows only a few pixels wide merges with its roof's edge and pulls it outward.
    """
    expecting = require_fields(edges, EXPECTED_EDGE)
    bands = initial.nearest(edges["x"], edges["y"])
    expecting["expected"] = displacement(bands, edges["height"])
    lean_east, lean_north = bands[:, LEAN].T
    outward = lean_east * np.cos(edges["angle"]) + lean_north * np.sin(edges["angle"])
    wall_px = -outward * (edges["height"] - edges["relief"]) / pixel_m
    is_merged = (edges["kind"] == OUTLINE) & (wall_px > 0.2) & (wall_px < 3)
    expecting["weight"][is_merged] *= _BESIDE_WALL
    return expecting


def _shifts(
    grid: Grid, region_m: float, ground: np.ndarray, roofs: list[_Roof], leans: np.ndarray
) -> np.ndarray:
    """(cells, 2). A region's roofs vote too, each shift with the lean that suits it best."""
    centres_m = grid.centres().reshape(-1, 2)
    regions = Grid.covering(grid.box, region_m)
    region_of = regions.flat_index(*centres_m.T)
    side = ground.shape[1]
    votes = np.zeros((regions.rows * regions.cols, side, side), np.float32)
    np.add.at(votes, region_of, ground)
    for members in groups_of(region_of[[roof.cell for roof in roofs]]):
        volume = np.zeros((len(leans), side, side), np.float32)
        for layer in groups_of(np.array([roofs[i].height_m // _LAYER_M for i in members])):
            volume += _by_lean([roofs[i] for i in members[layer]], leans, side)
        votes[region_of[roofs[members[0]].cell]] += volume.max(0)
    # A rich region must not outvote the few edges of a far one.
    votes /= np.sqrt(np.maximum(votes.max((1, 2), keepdims=True), 1))
    nearness = _nearness(centres_m, regions.centres().reshape(-1, 2), 0.75 * region_m, 5)
    return peaks((nearness @ votes.reshape(len(votes), -1)).reshape(ground.shape))


def _by_lean(roofs: list[_Roof], leans: np.ndarray, side: int) -> np.ndarray:
    """(leans, side, side) scores of roofs of about one height."""
    height_m = np.average([r.height_m for r in roofs], weights=[r.length_m for r in roofs])
    size = max(len(roof.score) for roof in roofs) + 2
    corners = [(len(roof.score) - size) // 2 for roof in roofs]
    total = sum(window_of(r.score, c, c, size, size) for r, c in zip(roofs, corners, strict=True))
    slack = (size - side) // 2
    east, north = np.clip(np.rint(leans * height_m).astype(int), -slack, slack).T
    windows = np.lib.stride_tricks.sliding_window_view(total, (side, side))
    return windows[slack - north, slack + east]


def _leans(
    grid: Grid, shift: np.ndarray, roofs: list[_Roof], leans: np.ndarray, coarseness: float
) -> np.ndarray:
    """(cells, 2) in steps of lean: a cell's own vote, with a softened one of its neighbours."""
    votes = np.zeros((len(shift), *leans.shape[:2]), np.float32)
    for cell, height_m, _, score in roofs:
        places = len(score) // 2 + (shift[cell] + leans * height_m) * (1, -1)
        votes[cell] += cv2.remap(score, places.astype(np.float32), None, cv2.INTER_LINEAR)
    voters = np.unique([roof.cell for roof in roofs]).astype(int)
    if len(voters):
        soft = np.array([blur(cv2.dilate(vote, square(1)), 1.0).ravel() for vote in votes[voters]])
        centres_m = grid.centres().reshape(-1, 2)
        nearness = _nearness(centres_m, centres_m[voters], 40 * coarseness**0.5, 3)
        votes += 3 * coarseness * (nearness @ soft).reshape(votes.shape)
    return peaks(votes)


def _nearness(a_m: np.ndarray, b_m: np.ndarray, scale_m: float, power: int) -> np.ndarray:
    squared = ((a_m[:, None] - b_m) ** 2).sum(-1) / scale_m**2
    return ((1 + squared) ** (-power / 2)).astype(np.float32)
