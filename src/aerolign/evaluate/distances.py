"""Distances between check features, and their statistics."""

from typing import NamedTuple

import numpy as np


class Summary(NamedTuple):
    """Statistics of errors, in metres. A figure that the sample cannot give is None."""

    n: int
    mean_m: float | None = None
    std_m: float | None = None  # of the sample, over n - 1
    rmse_m: float | None = None
    ce90_m: float | None = None  # 90th percentile
    bias_east_m: float | None = None
    bias_north_m: float | None = None


def summarise(errors_m: np.ndarray) -> Summary:
    """Statistics of (n,) distances, or of the lengths of (n, 2) offsets along with their bias."""
    errors_m = np.asarray(errors_m, float)
    if not len(errors_m):
        return Summary(0)
    are_offsets = errors_m.ndim == 2
    distances_m = np.hypot(*errors_m.T) if are_offsets else errors_m
    return Summary(
        len(distances_m),
        float(distances_m.mean()),
        float(distances_m.std(ddof=1)) if len(distances_m) > 1 else None,
        float(np.sqrt(np.mean(distances_m**2))),
        float(np.percentile(distances_m, 90)),
        *(errors_m.mean(0).tolist() if are_offsets else ()),
    )


def gain_percent(before_m: float | None, after_m: float | None) -> float | None:
    """The share of an error that was removed; None if there was none to remove."""
    return 100 * (before_m - after_m) / before_m if before_m and after_m is not None else None


def hausdorff_distance(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """(n,) greatest distances from a point of either segment to the other (Alt et al. 1995).

    `p` and `q` are (n, 2, 2): segment, end, coordinate.
    """
    return np.maximum(_end_distances(p, q).max(1), _end_distances(q, p).max(1))


def end_point_distance(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """(n,) mean distances from the two ends of `p` to the segment `q` (Peng et al. 2019).

    Unlike the Hausdorff distance, it is zero for any `p` that lies within `q`.
    """
    return _end_distances(p, q).mean(1)


def _end_distances(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """(n, 2) distances from each end of `p` to the segment `q`."""
    along, to_end = q[:, 1:] - q[:, :1], p - q[:, :1]
    squared = (along**2).sum(-1)
    share = np.clip((to_end * along).sum(-1) / np.where(squared > 0, squared, 1), 0, 1)
    return np.linalg.norm(to_end - share[..., None] * along, axis=-1)
