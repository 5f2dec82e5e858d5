"""Section III-A1: buildings in the LiDAR."""

import numpy as np
from numpy.typing import ArrayLike

from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import fill_nearest, groups_of, highest
from aerolign.core.outlines import Outline, outline_of
from aerolign.nguyen2020.arguments import finite_array, require_positive
from aerolign.prepare.roofs import label_regions

BUILDING_MARGIN_M = 40.0  # a building that reaches further out of its tile is cut short
_REACH_CELLS = 2.5  # an empty cell takes the nearest point within this

Candidates = tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]


def extract_buildings(
    xyz_m: ArrayLike,
    ground_m: ArrayLike,
    *,
    cell_m: float = 1.0,
    min_height_m: float = 2.5,
    min_area_m2: float = 10.0,
) -> Candidates:
    """Find buildings in a point cloud by their height (section III-A1).

    The cells of a grid that lie above T_e = H_g + T_rf are opened, grouped, and kept if the group
    is large enough. Dense trees pass too; matching removes them.

    Parameters
    ----------
    xyz_m : (n, 3) array
        The points.
    ground_m : float or (n,) array
        H_g: the mean elevation of the ground, or that of the terrain under each point.
    cell_m : float
        The side of a cell, which should seldom be empty: 1 m suits 2 points a square metre.
    min_height_m : float
        T_rf, the height of the lowest roof.
    min_area_m2 : float
        The area of the smallest building.

    Returns
    -------
    centres_m : (m, 3) array
        The centre and mean elevation of each roof.
    areas_m2 : (m,) array
    directions_deg : (m,) array
        Of the long side of its minimal bounding rectangle, anticlockwise from east, below 180.
    hulls_m : list of (k, 2) arrays
        The corners of its convex hull.

    Raises
    ------
    ValueError
        If a shape is wrong, a value is not finite, or there are fewer than 3 points.

    Examples
    --------
    >>> x, y = np.mgrid[0.25:60:0.5, 0.25:60:0.5].reshape(2, -1)
    >>> z = np.where((abs(x - 30) < 10) & (abs(y - 20) < 5), 106, 100)
    >>> centres_m, areas_m2, _, _ = extract_buildings(np.column_stack([x, y, z]), 100)
    >>> centres_m.tolist(), areas_m2.tolist()
    ([[30.0, 20.0, 106.0]], [200.0])
    """
    xyz_m = finite_array("xyz_m", xyz_m, "n", 3, least=3)
    ground_m = finite_array("ground_m", ground_m, len(xyz_m) if np.ndim(ground_m) else 1)
    require_positive(cell_m=cell_m, min_height_m=min_height_m, min_area_m2=min_area_m2)
    x_m, y_m, z_m = xyz_m.T
    grid = Grid.covering(Box.around(xyz_m), cell_m)
    top = highest(grid.flat_index(x_m, y_m), z_m, grid.rows * grid.cols).reshape(grid.shape)
    top, gap = fill_nearest(top, top >= 0)
    height_m = (z_m - ground_m)[top]
    labels = label_regions((height_m > min_height_m) & (gap < _REACH_CELLS), cell_m, min_area_m2)
    found = outline_buildings(labels, grid, z_m[top], height_m, grid.box)
    return (
        np.reshape([[*one.centre_m, one.z_m] for one in found], (-1, 3)),
        np.array([one.area_m2 for one in found]),
        np.array([one.direction_deg for one in found]),
        [one.ring_m for one in found],
    )


def outline_buildings(
    labels: np.ndarray, grid: Grid, z_m: np.ndarray, height_m: np.ndarray, core: Box
) -> list[Outline]:
    """The convex hull of each labelled region whose centre lies in `core`, so that it counts once.

    `labels`, the elevations `z_m` and the heights above the ground have the shape of `grid`.
    """
    roofs, outlines = np.argwhere(labels), []
    for cells in (roofs[members] for members in groups_of(labels[*roofs.T])):
        if core.holds(*grid.xy(*cells.T).mean(0)):
            mean_z_m, mean_height_m = (float(each[*cells.T].mean()) for each in (z_m, height_m))
            outline = outline_of(grid.corners(cells), len(cells) * grid.cell_m**2)
            outlines.append(outline._replace(z_m=mean_z_m, height_m=mean_height_m))
    return outlines
