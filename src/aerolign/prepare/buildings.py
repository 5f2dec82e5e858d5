"""Outlines of the buildings in the LiDAR (Nguyen et al. 2020, section III-A1)."""

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.gridding import groups_of
from aerolign.core.outlines import Outline, outline_of
from aerolign.prepare.surface import Surface

BUILDING_MARGIN_M = 40.0  # a building that reaches further out of its tile is cut short


def outline_buildings(labels: np.ndarray, surface: Surface, core: Box) -> list[Outline]:
    """The convex hull of each building whose centre lies in `core`, so that it counts once."""
    grid, roofs, outlines = surface.grid, np.argwhere(labels), []
    for cells in (roofs[members] for members in groups_of(labels[*roofs.T])):
        if core.holds(*grid.xy(*cells.T).mean(0)):
            z_m, height_m = (
                float(each[*cells.T].mean()) for each in (surface.z_m, surface.height_m)
            )
            outline = outline_of(grid.corners(cells), len(cells) * grid.cell_m**2)
            outlines.append(outline._replace(z_m=z_m, height_m=height_m))
    return outlines
