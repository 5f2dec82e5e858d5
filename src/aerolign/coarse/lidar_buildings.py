"""Buildings in the LiDAR (Nguyen et al. 2020, section III-A1)."""

import cv2
import numpy as np

from aerolign.core.grid import Box
from aerolign.core.gridding import groups_of, grow, square
from aerolign.core.outlines import Outline, outline_of
from aerolign.prepare.surface import Surface
from aerolign.settings.stages import BuildingSettings

BUILDING_MARGIN_M = 40.0  # a building that reaches further out of its tile is cut short


def label_buildings(
    surface: Surface, above_m: np.ndarray, settings: BuildingSettings, reject_vegetation: bool
) -> np.ndarray:
    """A building's number in each cell of the surface, and 0 elsewhere. `above_m` is its height."""
    high = (above_m > settings.min_height_m) & surface.seen
    mask = _large_parts(high & surface.solid if reject_vegetation else high, surface, settings)
    if reject_vegetation:
        # Ridges, parapets and roof furniture are no planes, but lie between or beside them.
        closed = cv2.morphologyEx((mask > 0).astype(np.uint8), cv2.MORPH_CLOSE, square(2))
        level = cv2.dilate(np.where(mask > 0, surface.z_m, np.float32(-1e9)), square(1))
        rim = grow(mask > 0, 1) & (np.abs(surface.z_m - level) < 1.5)
        mask = _large_parts(high & ((closed > 0) | rim), surface, settings)
    return mask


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


def _large_parts(mask: np.ndarray, surface: Surface, settings: BuildingSettings) -> np.ndarray:
    opened = cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_OPEN, square(1))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(opened, connectivity=4)
    large = stats[:, cv2.CC_STAT_AREA] * surface.grid.cell_m**2 >= settings.min_area_m2
    return np.where(large[labels], labels, 0)
