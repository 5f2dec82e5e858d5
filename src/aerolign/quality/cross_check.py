"""The NCMI cross-check of the fields. It uses no edge, and so shares none of the ties' errors.

It is less precise than the ties, and shadows pull it. So it never moves the result: where its
residual is larger than in most of the scene, it raises the expected error.
"""

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, groups_of, wide_blur
from aerolign.edges.correlation import offsets_m
from aerolign.edges.join import displacement_of
from aerolign.edges.records import NODE_M
from aerolign.models.view import View
from aerolign.nguyen2020.information import equalise, ncmi_of_counts

_REACH_M = 5.0
_NEAR_PEAK = 0.2  # of its height; along a road, every offset is that near
_CHANCE_PEAK, _CLEAR_PEAK = 0.01, 0.04  # over the NCMI of most offsets
_FEWEST_SAMPLES = 300  # several for each bin
_BINS = 6  # of the image
_LIDAR_BINS = 4  # of intensity, on the ground and on roofs
_PIECE = 16  # nodes a side


def ncmi_residual_m(view: View, samples: np.ndarray, bands: Raster, pixel_m: float) -> np.ndarray:
    """Measure how far the fields would have to move the SAMPLE records to suit NCMI.

    `bands` are those of a smoothing window. The result is (rows, cols) metres, one for each of
    its nodes, and fades to zero where NCMI has no clear peak.
    """
    grid, cell_m = bands.grid, max(pixel_m, 1.0)
    steps = np.rint(offsets_m(max(round(_REACH_M / cell_m), 2), 1)).astype(int).reshape(-1, 2)
    lengths_m = np.hypot(*steps.T)[:, None, None] * cell_m
    away_m, peak = np.zeros((2, *grid.shape))
    for piece in grid.pieces(_PIECE):
        near = samples.compress(piece.box.grown(NODE_M / 2).holds(samples["x"], samples["y"]))
        if len(near) < _FEWEST_SAMPLES:
            continue
        counts = _histograms(view, near, bands, piece, cell_m, steps)
        counts = counts[:, :-1] + counts[:, 1:]
        counts = counts[:, :, :-1] + counts[:, :, 1:]
        scores = np.where(counts[0].sum((-1, -2)) >= _FEWEST_SAMPLES, ncmi_of_counts(counts), 0)
        window, best = grid.window(piece), scores.max(0)
        peak[window] = best - np.median(scores, 0)
        suits = scores >= best - _NEAR_PEAK * peak[window]
        away_m[window] = np.where(suits, lengths_m, np.inf).min(0)
    weight = np.clip((peak - _CHANCE_PEAK) / (_CLEAR_PEAK - _CHANCE_PEAK), 0, 1)
    return blur(away_m * weight, 1) / (blur(weight, 1) + 0.1)


def unseen_error_m(residual_m: Raster, ties: np.ndarray) -> Raster:
    """Turn the cross-check's residual into the error that the TIE records cannot show, in metres.

    Only what exceeds the usual residual at the ties counts, and only half of its square, since
    either the fields or NCMI may be right.
    """
    usual_m = np.median(residual_m.nearest(ties["x"], ties["y"])) if len(ties) else 0.0
    return Raster(residual_m.grid, np.sqrt(np.maximum(residual_m.values**2 - usual_m**2, 0) / 2))


def _histograms(
    view: View, samples: np.ndarray, bands: Raster, nodes: Grid, cell_m: float, steps: np.ndarray
) -> np.ndarray:
    """(steps, rows + 1, cols + 1, LiDAR bins, image bins), of the squares between the nodes."""
    xyz_m = np.column_stack([xy_of(samples) + displacement_of(bands, samples), samples["z"]])
    plane_m = float(np.median(samples["z"]))
    seen_m = view.sensor.seen_on(xyz_m, plane_m)
    shape = nodes.rows + 1, nodes.cols + 1, 2 * _LIDAR_BINS, _BINS
    if not (known := np.isfinite(seen_m).all(1)).any():
        return np.zeros((len(steps), *shape))
    samples, seen_m = samples[known], seen_m[known]
    grid = Grid.covering(Box.around(seen_m).grown((steps.max() + 2) * cell_m), cell_m)
    rgba = view.rectified(grid, plane_m).values
    shown = rgba[..., 3] > 0
    if not shown.any():
        return np.zeros((len(steps), *shape))
    grey = np.where(shown, np.log(rgba[..., :3].sum(-1, np.float32) + 120), 0)
    # Against the neighbourhood, so that one set of bins serves bright streets and dark ones.
    grey -= wide_blur(grey, NODE_M / cell_m) / np.maximum(wide_blur(shown, NODE_M / cell_m), 1e-3)
    image = equalise(grey, _BINS, grey[shown]).astype(np.uint8).ravel()
    places, moves = grid.flat_index(*seen_m.T), steps @ (1, -grid.cols)
    # The same samples count at every offset.
    on_image = np.all([shown.ravel()[places + move] for move in moves[:: len(moves) // 4]], 0)
    samples, places = samples[on_image], places[on_image]
    lidar = np.where(samples["roof"], _LIDAR_BINS, 0)
    for own in groups_of(samples["roof"]):
        lidar[own] += equalise(samples["intensity"][own], _LIDAR_BINS, samples["intensity"][own])
    squares = Grid(nodes.west_m - NODE_M / 2, nodes.north_m + NODE_M / 2, NODE_M, *shape[:2])
    first = (squares.flat_index(samples["x"], samples["y"]) * shape[2] + lidar) * _BINS
    size = int(np.prod(shape))
    counts, places = np.empty((len(steps), size), np.float32), places + moves.min()
    for step, move in enumerate(moves - moves.min()):
        counts[step] = np.bincount(first + image[move:].take(places), minlength=size)
    return counts.reshape(len(steps), *shape)
