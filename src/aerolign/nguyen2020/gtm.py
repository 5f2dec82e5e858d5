"""Section III-A3: the two filters that tell right pairs of centres from wrong ones."""

import cv2
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from aerolign.nguyen2020.arguments import finite_array, require_positive

LEAST_PAIRS = 8  # the graph of fewer has no edges
RANSAC_TRIALS = 500  # 98 % sure to draw three right pairs where a fifth are right


def graph_transformation_matching(
    lidar_m: ArrayLike, image_m: ArrayLike, *, neighbours: int = 5
) -> np.ndarray:
    """Remove wrong pairs until both sides have the same neighbour graph (section III-A3).

    This is GTM (Aguilar et al. 2009). Each side joins a centre to its K nearest, within the median
    distance, and the pair whose edges differ most goes first. Time and memory grow with n².

    Parameters
    ----------
    lidar_m, image_m : (n, 2) arrays
        The centres of 8 or more one-to-one pairs. The sides may differ in unit, origin and axes.
    neighbours : int
        K. A quarter of n is used where that is less.

    Returns
    -------
    (n,) array of bool
        The pairs that are kept.

    Raises
    ------
    ValueError
        If a shape is wrong, a value is not finite, or the pairs are too few.

    Examples
    --------
    >>> lidar_m = np.random.default_rng(0).uniform(0, 300, (40, 2))
    >>> image_m = lidar_m + [40, -10]
    >>> image_m[[0, 1]] = image_m[[1, 0]]
    >>> np.flatnonzero(~graph_transformation_matching(lidar_m, image_m)).tolist()
    [0, 1]
    """
    lidar_m = finite_array("lidar_m", lidar_m, "n", 2, least=LEAST_PAIRS)
    image_m = finite_array("image_m", image_m, len(lidar_m), 2)
    require_positive(neighbours=neighbours)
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
    """(n,) mask of the largest consensus of (n, 2) pairs on an affine map, by OpenCV's RANSAC.

    Its seed is fixed. It works in float32, so the pairs are centred.
    """
    if len(lidar_m) <= 3:
        return np.ones(len(lidar_m), bool)
    source, target = (side - side.mean(0) for side in (lidar_m, image_m))
    _, agreeing = cv2.estimateAffine2D(
        source, target, ransacReprojThreshold=tolerance_m, maxIters=RANSAC_TRIALS
    )
    return agreeing.ravel() > 0
