"""Section III-B2: MI and NCMI, from histograms and in bits."""

import numpy as np
from numpy.typing import ArrayLike

from aerolign.nguyen2020.arguments import finite_array

BINS = 32  # a patch's pixels still fill NCMI's 32³ joint bins


def mutual_information(a: ArrayLike, b: ArrayLike, *, bins: int = BINS) -> float:
    """MI(A; B) = H(A) + H(B) - H(A, B), in bits (equation 9; Maes et al. 1997).

    Parameters
    ----------
    a, b : arrays of one shape
        The i-image and the image's grey, or any other paired samples.
    bins : int
        From 2 to 256. Each array gets so many equal bins, over all but its outer hundredth.

    Returns
    -------
    float
        0 if they are independent, and at most log2(bins).

    Raises
    ------
    ValueError
        If the shapes differ, a value is not finite, or there are fewer than 2 samples.

    Examples
    --------
    >>> mutual_information([0, 0, 1, 1], [9, 9, 5, 5]), mutual_information([0, 0, 1, 1], [9, 5] * 2)
    (1.0, 0.0)
    """
    return mi_of_bins(*_binned(bins, a=a, b=b))


def ncmi(a: ArrayLike, b: ArrayLike, c: ArrayLike, *, bins: int = BINS) -> float:
    """NCMI((A, B); C) = (H(A, B) + H(C)) / H(A, B, C) (equation 10; Parmehr et al. 2014).

    Parameters
    ----------
    a, b, c : arrays of one shape
        The i-image, the z-image and the image's grey, or any other triples of samples.
    bins : int
        From 2 to 256. Each array gets so many equal bins, over all but its outer hundredth.

    Returns
    -------
    float
        1 if `c` is independent of the other two, and 2 if each side determines the other.

    Raises
    ------
    ValueError
        If the shapes differ, a value is not finite, or there are fewer than 2 samples.

    Examples
    --------
    Neither `a` nor `b` says anything of `c`, but together they do:

    >>> ncmi([0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0])
    1.5
    """
    return ncmi_of_bins(*_binned(bins, a=a, b=b, c=c))


def _binned(bins: int, **samples: ArrayLike) -> list[np.ndarray]:
    shape = np.shape(samples["a"])
    if np.prod(shape) < 2 or bins not in range(2, 257):
        raise ValueError(f"Give 2 or more samples and 2 to 256 bins, not {shape} and {bins}.")
    return [quantise(finite_array(*named, *shape).ravel(), bins) for named in samples.items()]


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
    """The bin of each value, among `bins` that the (n,) `sample` fills equally.

    Equal values share a bin.
    """
    edges = np.quantile(sample[:: len(sample) // 20_000 + 1], np.arange(1, bins) / bins)
    return np.searchsorted(edges, values)


def mi_of_bins(a: np.ndarray, b: np.ndarray, cells: np.ndarray | None = None) -> float:
    """Equation 9, H(A) + H(B) - H(A, B), of two (n,) arrays of bin indices.

    With `cells`, each entropy is the mean over those groups of the samples.
    """
    joint = _histogram(cells, a, b)
    return _entropy(joint.sum(2)) + _entropy(joint.sum(1)) - _entropy(joint)


def ncmi_of_bins(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, cells: np.ndarray | None = None
) -> float:
    """Equation 10, (H(A, B) + H(C)) / H(A, B, C), of (n,) bin indices. `cells` are as for MI."""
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
