"""Which cells of the surface are buildings (Nguyen et al. 2020, III-A1), and their faces."""

import cv2
import numpy as np

from aerolign.core.gridding import fill_nearest, grow, square
from aerolign.prepare.surface import Surface
from aerolign.settings.stages import BuildingSettings

_CREASE = 0.35  # of slope between neighbouring cells: a ridge of 10°, well above the noise
_CREASE_CELLS = 2.3  # how far from a ridge the planes' fits straddle it
_SMALLEST_FACE_M2 = 20.0  # as the smallest segment
_LARGEST_FACE_SHARE = 0.8  # of its roof; a larger one repeats the building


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


def label_faces(surface: Surface, buildings: np.ndarray) -> np.ndarray:
    """Numbers the planes of labelled buildings that have several.

    An image shows a lit and a shaded side, or the houses of one block, as separate segments.
    """
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    change = cv2.morphologyEx(surface.slope, cv2.MORPH_GRADIENT, cross)
    even = (buildings > 0) & (np.linalg.norm(change, axis=-1) < _CREASE)
    faces = cv2.connectedComponents(even.astype(np.uint8), connectivity=4)[1]
    faces *= _cell_counts(faces) >= 4
    faces, gap = fill_nearest(faces, faces > 0)
    faces = faces * ((gap <= _CREASE_CELLS) & (buildings > 0))
    counts = _cell_counts(faces)
    is_large = counts * surface.grid.cell_m**2 >= _SMALLEST_FACE_M2
    return faces * (is_large & (counts < _LARGEST_FACE_SHARE * _cell_counts(buildings)))


def _cell_counts(labels: np.ndarray) -> np.ndarray:
    return np.bincount(labels.ravel())[labels]


def _large_parts(mask: np.ndarray, surface: Surface, settings: BuildingSettings) -> np.ndarray:
    opened = cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_OPEN, square(1))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(opened, connectivity=4)
    large = stats[:, cv2.CC_STAT_AREA] * surface.grid.cell_m**2 >= settings.min_area_m2
    return np.where(large[labels], labels, 0)
