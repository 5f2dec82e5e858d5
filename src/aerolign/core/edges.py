"""Short pieces of edge in the LiDAR: what the default method looks for in the image."""

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.points import xyz_of

EDGE = np.dtype(
    [
        ("x", "f4"),  # local metres
        ("y", "f4"),
        ("z", "f4"),
        ("height", "f4"),  # above the smoothed terrain
        ("relief", "f4"),  # of the terrain above the smoothed one
        ("angle", "f4"),  # of the normal, in radians from east
        ("weight", "f4"),  # metres of edge, less where it is faint or ragged
        ("kind", "u1"),
    ]
)
# With its expected offset in the image, in metres, and the number of its mosaic segment (`side`).
EXPECTED_EDGE = np.dtype([*EDGE.descr, ("expected", "f4", 2), ("side", "u1")])
FINEST_CELL_M = 0.25  # the LiDAR has no finer detail to match
# A change of intensity on open ground; a roof's outline; a ridge or such a change within a roof;
# a steep slope of a surface from image matching.
MARK, OUTLINE, RIDGE, SLOPE = range(4)


def xy_of(records: np.ndarray) -> np.ndarray:
    """Return the (n, 2) positions of any (n,) records with x and y fields, in local metres."""
    return np.stack([records["x"], records["y"]], -1).astype(float)


def ends_of(edges: np.ndarray) -> np.ndarray:
    """Return the (2 n, 3) ends, pair by pair, of the strokes that draw (n,) EDGE records."""
    along = np.column_stack([-np.sin(edges["angle"]), np.cos(edges["angle"])])
    half_m = np.pad(along * np.clip(edges["weight"], 0.1, 1)[:, None] / 2, ((0, 0), (0, 1)))
    return (xyz_of(edges)[:, None] + np.stack([-half_m, half_m], 1)).reshape(-1, 3)


def layers_of(edges: np.ndarray, layer_m: float) -> np.ndarray:
    """Number the layers of height, `layer_m` thick, in which (n,) EDGE records lie.

    The ground is 0 and roofs count from 1. The edges of one layer move as one in the image.
    """
    storey = np.clip(edges["height"] // layer_m, 0, 998).astype(int)
    return np.where(edges["kind"] == MARK, 0, 1 + storey)


def box_of(records: np.ndarray) -> Box:
    """Return a box with half a metre to spare around (n,) records with x and y; n must not be 0."""
    return Box.around(xy_of(records)).grown(0.5)
