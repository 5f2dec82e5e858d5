"""Filters that tell right pairs of centres from wrong ones.

Each takes the (n, 2) centres of one-to-one pairs and returns the (n,) mask of those it keeps.
"""

import networkx as nx
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

RANSAC_TRIALS = 500  # 98 % sure to draw three right pairs where a fifth are right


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
    apart_m = np.stack([cdist(centres_m, centres_m) for centres_m in (lidar_m, image_m)])
    for side in apart_m:
        side[side > np.median(side[np.triu_indices(len(side), 1)])] = np.inf
        np.fill_diagonal(side, np.inf)

    lidar, image = (nx.empty_graph(len(lidar_m), nx.DiGraph) for _ in apart_m)
    disagreement, rejoined = np.zeros(len(lidar_m), int), set(range(len(lidar_m)))
    while rejoined:
        touched = _rejoin(lidar, apart_m[0], sorted(rejoined), neighbours)
        touched |= _rejoin(image, apart_m[1], sorted(rejoined), neighbours)
        for pair in touched:
            disagreement[pair] = len({*lidar.predecessors(pair)} ^ {*image.predecessors(pair)})
        rejoined = set()
        if disagreement[worst := int(disagreement.argmax())]:
            apart_m[:, worst] = apart_m[:, :, worst] = np.inf
            # Only the pairs that were joined to it need new neighbours.
            rejoined = {worst, *lidar.predecessors(worst), *image.predecessors(worst)}
    return np.array([lidar.out_degree(pair) > 0 for pair in range(len(lidar_m))])


def _rejoin(graph: nx.DiGraph, apart_m: np.ndarray, pairs: list[int], neighbours: int) -> set[int]:
    """Join each to its nearest, or to none if too few are in reach. Gives the changed ends."""
    last_m = np.partition(apart_m[pairs], neighbours - 1)[:, neighbours - 1, None]
    near = (apart_m[pairs] <= last_m + 1e-6) & np.isfinite(last_m)  # rounding must not break a tie
    old, new = set(graph.out_edges(pairs)), {(pairs[i], j) for i, j in np.argwhere(near).tolist()}
    graph.remove_edges_from(old - new)
    graph.add_edges_from(new - old)
    return {end for _, end in old ^ new}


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
    around = KDTree(lidar_m).query(lidar_m, min(len(lidar_m), 25))[1]
    residuals_m = np.hypot(*(offsets_m - np.median(offsets_m[around], axis=1)).T)
    # Of normal errors in the plane, 94 % are within twice the median.
    return residuals_m <= max(2 * np.median(residuals_m), tolerance_m)
