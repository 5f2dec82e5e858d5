"""Section III-A3: the pairs of buildings and segments that GTM filters, and their last test.

In order: `shift_of_largest` guides `pair_nearest`, then come GTM and `shapes_agree`.
"""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from aerolign.core.outlines import Outline

AREA_SCATTER = 0.3  # of the log ratio of areas, in true pairs
DIRECTION_SCATTER_DEG = 6.0  # in true pairs too
LEAST_SCATTER_M = 1.5  # of true pairs' offsets: lean, eaves and segmentation
PAIRING_SCATTERS = 4  # beyond this, a true pair is rarer than a neighbour's segment
LEAST_LIKENESS = 0.05  # about 2.5 deviations of area or direction
LARGEST_BUILDINGS = 500
LARGEST_PAIRS = 20  # with more, two would share an offset by chance


class Shapes(NamedTuple):
    """What matching compares, for n outlines."""

    centre_m: np.ndarray  # (n, 2)
    area_m2: np.ndarray
    direction_deg: np.ndarray
    extent_m: np.ndarray  # (n, 4), see _extents_m
    height_m: np.ndarray  # 0 where it is not known

    @classmethod
    def of(cls, outlines: list[Outline]) -> "Shapes":
        return cls(
            np.array([outline.centre_m for outline in outlines], float).reshape(-1, 2),
            np.array([outline.area_m2 for outline in outlines], float),
            np.array([outline.direction_deg for outline in outlines], float),
            _extents_m(outlines),
            np.nan_to_num([outline.height_m for outline in outlines]),
        )

    def at(self, index: np.ndarray) -> "Shapes":
        return Shapes(*(column[index] for column in self))


def _extents_m(outlines: list[Outline]) -> np.ndarray:
    """Flattened (2, 2) matrices: the eigenvalues are length and width, along the eigenvectors."""
    covariances = np.zeros((len(outlines), 2, 2))
    for covariance, outline in zip(covariances, outlines, strict=True):
        moments = cv2.moments((outline.ring_m - outline.centre_m).astype(np.float32))
        covariance[:] = [moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]
        covariance /= moments["m00"] or 1
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(12 * variances.clip(0))[:, None] @ axes.mT).reshape(-1, 4)


def pairs_within(tree: KDTree, xy_m: np.ndarray, radius_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices into (n, 2) `xy_m` and into the tree's points of all pairs so close, in order."""
    pairs = KDTree(xy_m).sparse_distance_matrix(tree, radius_m, output_type="ndarray")
    order = np.lexsort((pairs["j"], pairs["i"]))
    return pairs["i"][order], pairs["j"][order]


def shift_of_largest(
    buildings: Shapes,
    segments: Shapes,
    reach_m: float,
    agree: Callable[[Shapes, Shapes], tuple[np.ndarray, np.ndarray]],
) -> np.ndarray:
    """The guiding translation: (2,) from the largest building to a segment that `agree`s with it.

    The two sides' very largest seldom correspond, so this takes the largest building that has
    such a segment in reach and, if possible, one of the next largest with the same offset.
    """
    largest = buildings.at(np.argsort(-buildings.area_m2, kind="stable")[:LARGEST_BUILDINGS])
    i, j = pairs_within(KDTree(segments.centre_m), largest.centre_m, reach_m)
    a, b = largest.at(i), segments.at(j)
    agreeing = np.logical_and(*agree(a, b))
    i, offsets_m = i[agreeing][:LARGEST_PAIRS], (b.centre_m - a.centre_m)[agreeing][:LARGEST_PAIRS]
    if not len(i):
        return np.zeros(2)
    same = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1) <= LEAST_SCATTER_M
    return offsets_m[(same & (i[:, None] != i)).any(1).argmax()]


def pair_nearest(
    buildings: Shapes,
    segments: Shapes,
    likeness_of: Callable[[Shapes, Shapes], np.ndarray],
    scatter_m: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the buildings and segments that are each other's nearest of a like shape."""
    i, j = pairs_within(KDTree(segments.centre_m), buildings.centre_m, PAIRING_SCATTERS * scatter_m)
    a, b = buildings.at(i), segments.at(j)
    alike = likeness_of(a, b)
    merit = alike * np.exp(-((b.centre_m - a.centre_m) ** 2).sum(1) / (8 * scatter_m**2))
    order = np.argsort(-merit, kind="stable")
    order = order[alike[order] >= LEAST_LIKENESS]
    i, j = i[order], j[order]
    mutual = np.intersect1d(np.unique(i, return_index=True)[1], np.unique(j, return_index=True)[1])
    mutual = mutual[np.argsort(i[mutual])]
    return i[mutual], j[mutual]


def likeness(lidar: Shapes, image: Shapes, resolution_m: float) -> np.ndarray:
    """(n,) weights of pairs, from 1 for the same area and direction down to 0."""
    blur = resolution_m / np.sqrt(lidar.area_m2)  # a cell, as a share of a building's side
    area = np.log(image.area_m2 / lidar.area_m2) / np.hypot(AREA_SCATTER, blur)
    rotation = _rotation_deg(lidar, image, 90) / np.hypot(DIRECTION_SCATTER_DEG, np.degrees(blur))
    return np.exp(-(area**2 + rotation**2) / 2)


def shapes_agree(
    lidar: Shapes,
    image: Shapes,
    area_tolerance: float | np.ndarray,
    direction_tolerance_deg: float | np.ndarray,
    period_deg: float = 180,
) -> tuple[np.ndarray, np.ndarray]:
    """(n,) masks of the pairs that agree in area and in direction: by 15 % and 2° in the paper."""
    difference = np.abs(image.area_m2 - lidar.area_m2) / np.maximum(image.area_m2, lidar.area_m2)
    rotation_deg = _rotation_deg(lidar, image, period_deg)
    return difference <= area_tolerance, rotation_deg <= direction_tolerance_deg


def _rotation_deg(a: Shapes, b: Shapes, period_deg: float) -> np.ndarray:
    half_deg = period_deg / 2
    return np.abs((a.direction_deg - b.direction_deg + half_deg) % period_deg - half_deg)
