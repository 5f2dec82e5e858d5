"""The orientation correlation of LiDAR edges with the image, as a function of their offset."""

import math

import cv2
import numpy as np

from aerolign.core.grid import Box, Grid, Raster, bilinear_shares
from aerolign.core.gridding import blur, grow, window_of
from aerolign.core.points import xyz_of
from aerolign.models.view import View

ZOOM = 3  # by which scores are enlarged, since a sharp peak is narrower than a cell
_CONTRAST_RADIUS_M = 8.0  # about a house, so that a dull street counts beside a bright one
# Cells in metres, and their blur in cells: the finest are sharper than the LiDAR's edges.
_SOFTNESS = (0.25, 0.33), (0.7, 0.5)
_BRIGHTNESS = np.log(np.arange(256, dtype=np.float32) + 40)  # so that edges in shadow count too


def orientation_field(
    view: View, edges: np.ndarray, moves_m: np.ndarray | float, cell_m: float, reach_m: float
) -> tuple[Raster, np.ndarray]:
    """Rectify the image around EDGE records, and compute the orientation of its edges.

    The edges are first moved by `moves_m`, (n, 2) or one number. Returns the field, on cells of
    `cell_m` that reach `reach_m` beyond the edges, and the edges' (n, 2) places on it in metres.
    """
    xyz_m = xyz_of(edges)
    xyz_m[:, :2] += moves_m
    plane_m = float(np.median(xyz_m[::16, 2]))
    seen_m = view.sensor.seen_on(xyz_m, plane_m)
    grid = Grid.covering(Box.around(seen_m).grown(reach_m + 3), cell_m)
    return _orientations_of(view.rectified(grid, plane_m, sharp=True)), seen_m


def _orientations_of(image: Raster) -> Raster:
    """(rows, cols, 2): cosine and sine of twice the edge normal, scaled by local contrast.

    Doubling the angle drops the sign of an edge, which the laser and the camera do not share.
    `image` is RGBA. The result is zero where there is no edge or no data.
    """
    valid = (~grow(image.values[..., 3] == 0, 2)).astype(np.float32)
    grey = cv2.transform(image.values, np.array([[1, 1, 1, 0]]) / 3)
    softness = float(np.interp(image.grid.cell_m, *_SOFTNESS))
    brightness = blur(cv2.LUT(grey, _BRIGHTNESS), softness)
    east = cv2.Scharr(brightness, -1, 1, 0, scale=3)
    north = cv2.Scharr(brightness, -1, 0, 1, scale=-3)
    strength = np.sqrt(east * east + north * north) * valid
    window = (2 * round(_CONTRAST_RADIUS_M / image.grid.cell_m) + 1,) * 2
    usual = cv2.blur(strength, window) / (cv2.blur(valid, window) + 1e-3) + 0.5
    scale = valid / ((strength + 1e-3) * (strength + usual))
    doubled = [(east * east - north * north) * scale, 2 * east * north * scale]
    return Raster(image.grid, cv2.merge(doubled))


def offsets_m(reach: int, cell_m: float) -> np.ndarray:
    """Return the offset, in metres east and north, that each cell of a score stands for.

    The result is (2 reach + 1, 2 reach + 1, 2), with rows to the south.
    """
    steps = np.arange(-reach, reach + 1) * cell_m
    return np.stack(np.meshgrid(steps, -steps), -1)


def orientation_correlation(
    orientations: Raster, xy_m: np.ndarray, angle: np.ndarray, weight: np.ndarray, reach: int
) -> np.ndarray:
    """Correlate edges with an orientation field, at every offset of up to `reach` cells.

    The edges have (n, 2) places, and (n,) normals in radians and weights. The scores are
    (2 reach + 1, 2 reach + 1), in units of weight; `offsets_m` gives the offset of each.
    """
    row, col = orientations.grid.position(xy_m[:, 0], xy_m[:, 1])
    template, (first_row, first_col) = template_of(row, col, angle, weight)
    corner, size = (first_row - reach, first_col - reach), np.add(template.shape[:2], 2 * reach)
    return cv2.matchTemplate(window_of(orientations.values, *corner, *size), template, cv2.TM_CCORR)


def zoomed(score: np.ndarray) -> np.ndarray:
    """Interpolate (side, side) scores onto cells that are ZOOM times finer."""
    return cv2.resize(score, (ZOOM * len(score),) * 2, interpolation=cv2.INTER_CUBIC)


def template_of(
    row: np.ndarray, col: np.ndarray, angle: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, tuple[int, int]]:
    """Draw edges at (n,) fractional cells as a (rows, cols, 2) orientation field.

    Also returns the template's first row and column.
    """
    first_row, first_col = math.floor(row.min()), math.floor(col.min())
    row, col = row - first_row, col - first_col
    rows, cols = int(row.max()) + 2, int(col.max()) + 2
    cells, shares = bilinear_shares(row, col, cols)
    template = np.empty((rows, cols, 2), np.float32)
    for band, part in enumerate((np.cos(2 * angle), np.sin(2 * angle))):
        sums = np.bincount(cells.ravel(), (weight * shares * part).ravel(), rows * cols)
        template[..., band] = sums.reshape(rows, cols)
    return template, (first_row, first_col)


def peaks(scores: np.ndarray) -> np.ndarray:
    """Locate the maxima of (n, side, side) scores, as (n, 2) fractional cells east and north."""
    count, side, _ = scores.shape
    inner = scores[:, 1:-1, 1:-1].reshape(count, (side - 2) ** 2)
    best = np.where(inner.any(1), inner.argmax(1), inner.shape[1] // 2)  # no evidence, no offset
    row, col = np.array(np.divmod(best, side - 2)) + 1
    each = np.arange(count)

    def vertex(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        bend = np.maximum(2 * scores[each, row, col] - before - after, 1e-9)
        return np.clip((after - before) / (2 * bend), -1, 1)

    east = col + vertex(scores[each, row, col - 1], scores[each, row, col + 1])
    south = row + vertex(scores[each, row - 1, col], scores[each, row + 1, col])
    return np.column_stack([east - side // 2, side // 2 - south])
