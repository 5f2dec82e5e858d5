"""Filters that tell right pairs of centres from wrong ones.

Each takes the (n, 2) centres of one-to-one pairs and returns the (n,) mask of those it keeps.
"""

import numpy as np

RANSAC_TRIALS = 500


def graph_transformation_matching(
    lidar_m: np.ndarray, image_m: np.ndarray, neighbours: int
) -> np.ndarray:
    """Remove pairs until both sides have the same neighbour graph (Aguilar et al. 2009).

    Time and memory grow with the square of n. A set too small for its graph to have any edges
    gets fewer neighbours, and one of fewer than 8 pairs is kept whole.
    """
    if len(lidar_m) < 8:
        return np.ones(len(lidar_m), bool)
    neighbours = min(neighbours, len(lidar_m) // 4)
    centres_m = np.stack([lidar_m, image_m])
    apart_m = np.linalg.norm(centres_m[:, :, None] - centres_m[:, None], axis=-1)
    for side in apart_m:
        side[side > np.median(side[np.triu_indices(len(side), 1)])] = np.inf
        np.fill_diagonal(side, np.inf)

    edges = _edges(apart_m, neighbours)
    disagreement = (edges[0] != edges[1]).sum(0)
    while disagreement.any():
        worst = disagreement.argmax()
        apart_m[:, worst] = apart_m[:, :, worst] = np.inf
        # Only the points that were joined to it need new neighbours.
        rows = np.union1d(np.flatnonzero(edges[:, :, worst].any(0)), worst)
        disagreement -= (edges[0, rows] != edges[1, rows]).sum(0)
        edges[:, rows] = _edges(apart_m[:, rows], neighbours)
        disagreement += (edges[0, rows] != edges[1, rows]).sum(0)
    return edges[0].any(1)


def _edges(apart_m: np.ndarray, neighbours: int) -> np.ndarray:
    """Join each row to its nearest columns, or to none if too few are at a finite distance."""
    last_m = np.partition(apart_m, neighbours - 1)[..., neighbours - 1, None]
    return (apart_m <= last_m + 1e-6) & np.isfinite(last_m)  # rounding must not break a tie


def ransac(lidar_m: np.ndarray, image_m: np.ndarray, tolerance_m: float) -> np.ndarray:
    """The largest consensus on an affine map (Fischler and Bolles 1981), from a fixed seed."""
    if len(lidar_m) <= 3:
        return np.ones(len(lidar_m), bool)
    design = np.column_stack([lidar_m - lidar_m.mean(0), np.ones(len(lidar_m))])
    offsets_m = image_m - lidar_m
    samples = np.random.default_rng(0).integers(len(design), size=(RANSAC_TRIALS, 3))
    maps = np.linalg.pinv(design[samples]) @ offsets_m[samples]
    agreeing = np.linalg.norm(design @ maps - offsets_m, axis=-1) <= tolerance_m
    return agreeing[agreeing.sum(1).argmax()]


def residual_test(lidar_m: np.ndarray, image_m: np.ndarray, tolerance_m: float) -> np.ndarray:
    """Keep offsets like those of the pairs around, which a neighbour graph cannot judge."""
    if len(lidar_m) < 3:
        return np.ones(len(lidar_m), bool)
    offsets_m = image_m - lidar_m
    around = np.argsort(np.linalg.norm(lidar_m[:, None] - lidar_m, axis=-1), kind="stable")[:, :25]
    misses_m = np.hypot(*(offsets_m - np.median(offsets_m[around], axis=1)).T)
    # Of normal errors in the plane, 94 % are within twice the median.
    return misses_m <= max(2 * np.median(misses_m), tolerance_m)
