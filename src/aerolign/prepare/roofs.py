"""Which cells of the surface are roofs, and their faces. Both methods and the products ask."""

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
    """(rows, cols): a building's number in each cell of the surface, and 0 elsewhere.

    `above_m` is each cell's height above the ground. `reject_vegetation` keeps only planes that
    stop the laser, with what lies between them.
    """
    high, cell_m = (above_m > settings.min_height_m) & surface.seen, surface.grid.cell_m
    if reject_vegetation:
        planes = label_regions(high & surface.solid, cell_m, settings.min_area_m2) > 0
        # Ridges, parapets and roof furniture are no planes, but lie between or beside them.
        closed = cv2.morphologyEx(planes.astype(np.uint8), cv2.MORPH_CLOSE, square(2))
        level = cv2.dilate(np.where(planes, surface.z_m, np.float32(-1e9)), square(1))
        rim = grow(planes, 1) & (np.abs(surface.z_m - level) < 1.5)
        high &= (closed > 0) | rim
    return label_regions(high, cell_m, settings.min_area_m2)


def label_faces(surface: Surface, buildings: np.ndarray) -> np.ndarray:
    """(rows, cols) numbers of the planes of those labelled `buildings` that have several.

    An image shows a lit and a shaded side, or the houses of one block, as separate segments.
    """
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    change = cv2.morphologyEx(surface.slope, cv2.MORPH_GRADIENT, cross)
    even = (buildings > 0) & (np.linalg.norm(change, axis=-1) < _CREASE)
    faces = cv2.connectedComponents(even.astype(np.uint8), connectivity=4)[1]
    faces[_cell_counts(faces) < 4] = 0
    faces, gap = fill_nearest(faces, faces > 0)
    faces = np.where((gap <= _CREASE_CELLS) & (buildings > 0), faces, 0)
    counts = _cell_counts(faces)
    is_large = counts * surface.grid.cell_m**2 >= _SMALLEST_FACE_M2
    return np.where(is_large & (counts < _LARGEST_FACE_SHARE * _cell_counts(buildings)), faces, 0)


def _cell_counts(labels: np.ndarray) -> np.ndarray:
    return np.bincount(labels.ravel())[labels]


def label_regions(mask: np.ndarray, cell_m: float, min_area_m2: float) -> np.ndarray:
    """Open a (rows, cols) mask, and number its regions of `min_area_m2` or more; 0 elsewhere.

    These are the morphological steps of Nguyen et al. 2020, section III-A1.
    """
    opened = cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_OPEN, square(1))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(opened, connectivity=4)
    large = stats[:, cv2.CC_STAT_AREA] * cell_m**2 >= min_area_m2
    return np.where(large[labels], labels, 0)
