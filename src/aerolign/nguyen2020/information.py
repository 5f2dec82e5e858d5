"""Mutual information of quantised samples, in bits."""

import numpy as np

BINS = 32  # a patch's pixels still fill NCMI's 32³ joint bins


def value_range(values: np.ndarray) -> tuple[float, float]:
    """The range of all but the outer hundredth, so that a few spikes do not waste the bins."""
    low, high = np.percentile(values, [0.5, 99.5])
    return float(low), float(high)


def quantise(
    values: np.ndarray, bins: int = BINS, limits: tuple[float, float] | None = None
) -> np.ndarray:
    """Indices of equal bins between `limits` (`value_range` by default); the end bins are open.

    Fix the limits when measures are to be compared.
    """
    low, high = value_range(values) if limits is None else limits
    scale = bins / (high - low) if high > low else 0.0
    return np.clip((values - float(low)) * scale, 0, bins - 1).astype(np.intp)


def equalise(values: np.ndarray, bins: int, sample: np.ndarray) -> np.ndarray:
    """Indices of bins that are equally full of `sample`. Equal values share a bin."""
    edges = np.quantile(sample[:: len(sample) // 20_000 + 1], np.arange(1, bins) / bins)
    return np.searchsorted(edges, values)


def mutual_information(a: np.ndarray, b: np.ndarray, cells: np.ndarray | None = None) -> float:
    """H(A) + H(B) - H(A, B) of two (n,) arrays of bin indices (Maes et al. 1997).

    With `cells`, each entropy is the mean over those groups of the samples.
    """
    joint = _histogram(cells, a, b)
    return _entropy(joint.sum(2)) + _entropy(joint.sum(1)) - _entropy(joint)


def ncmi(a: np.ndarray, b: np.ndarray, c: np.ndarray, cells: np.ndarray | None = None) -> float:
    """Normalised combined mutual information (Parmehr et al. 2014) of (n,) bin indices.

    (H(A, B) + H(C)) / H(A, B, C), where `a` and `b` come from the LiDAR and `c` from the image:
    1 if they are independent, 2 if each side determines the other. `cells` are as for MI.
    """
    joint = _histogram(cells, a, b, c)
    whole = _entropy(joint)
    return (_entropy(joint.sum(3)) + _entropy(joint.sum((1, 2)))) / whole if whole else 1.0


def ncmi_of_counts(counts: np.ndarray) -> np.ndarray:
    """NCMI of many joint histograms: (..., LiDAR bins, image bins) to (...)."""
    shares = counts.astype(np.float32)  # einsum sums short axes much faster than `sum`
    shares /= np.maximum(np.einsum("...ij->...", shares), 1)[..., None, None]
    margins = (np.einsum(f"...ij->...{axis}", shares) for axis in "ij")
    whole, lidar, image = (
        -np.einsum("...i,...i->...", each, np.log2(np.maximum(each, 1e-12)))
        for each in (shares.reshape(*shares.shape[:-2], -1), *margins)
    )
    return np.where(whole > 0, (lidar + image) / np.maximum(whole, 1e-12), 1.0)


def _histogram(cells: np.ndarray | None, *indices: np.ndarray) -> np.ndarray:
    indices = np.zeros_like(indices[0]) if cells is None else cells, *indices
    shape = [int(index.max(initial=0)) + 1 for index in indices]
    flat = indices[0].astype(np.intp)
    for index, bins in zip(indices[1:], shape[1:], strict=True):
        flat *= bins
        flat += index
    return np.bincount(flat, minlength=int(np.prod(shape))).reshape(shape)


def _entropy(counts: np.ndarray) -> float:
    """Within a cell, which is the first axis."""
    whole, cells = (
        each[each > 0] / counts.sum() for each in (counts, counts.reshape(len(counts), -1).sum(1))
    )
    return float((cells * np.log2(cells)).sum() - (whole * np.log2(whole)).sum())
