"""Section III-B1: super-resolution, which gives every pixel of the image a LiDAR value."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aerolign.core.kernels import njit
from aerolign.nguyen2020.arguments import finite_array
from aerolign.settings.stages import SuperResolutionSettings

SWEEP = 20  # iterations in one pass over the image, and between tests of the tolerance
BAND_ROWS = 16  # with a sweep's lag, they stay in the processor's cache
# Even without an L1 term, values this small become zero before they turn denormal and slow.
LEAST_THRESHOLD = 1e-10


class History(NamedTuple):
    """One value for each iteration."""

    change: np.ndarray  # L2 norm of the difference from the previous image
    cost: np.ndarray


def super_resolve(
    pixels: ArrayLike,
    values: ArrayLike,
    shape: tuple[int, int],
    *,
    z_m: ArrayLike | None = None,
    iterations: int = 600,
    l1_weight: float = 0.001,
    step: float = 1 / 16,
    tolerance: float = 1e-5,
) -> np.ndarray:
    """Make a z- or i-image from projected points (section III-B1).

    The values are transferred to their pixels (equation 4). FISTA fills the other pixels
    (algorithm 1), by minimising the squared gradients plus lambda times the L1 norm (equation 5).

    Parameters
    ----------
    pixels : (n, 2) array
        (col, row) of the points. Those outside the image are left out.
    values : (n,) array
        Their heights or intensities. FISTA starts from zero and the L1 term pulls towards it, so
        give heights above the lowest ground, and intensities from 0 to 255.
    shape : (int, int)
        The image's rows and columns.
    z_m : (n,) array, optional
        The points' elevations: the highest wins a pixel. By default the largest value does.
    iterations : int
        k_max, the most iterations.
    l1_weight : float
        lambda.
    step : float
        gamma, at most 1/16.
    tolerance : float
        epsilon: it stops once the root-mean-square change of a pixel is below this.

    Returns
    -------
    (rows, cols) array of float32

    Raises
    ------
    ValueError
        If a shape is wrong, a value is not finite or out of its range, or no point is on the image.

    Examples
    --------
    >>> image = super_resolve([[0.5, 0.5], [4.5, 0.5]], [0, 8], (1, 5))
    >>> print(image.round(1))
    [[0. 2. 4. 6. 8.]]
    """
    pixels = finite_array("pixels", pixels, "n", 2)
    values = finite_array("values", values, len(pixels))
    z_m = values if z_m is None else finite_array("z_m", z_m, len(pixels))
    if np.shape(shape) != (2,) or np.asarray(shape).dtype.kind not in "iu" or min(shape) < 1:
        raise ValueError(f"shape must be the numbers of rows and columns, and is {shape}.")
    settings = SuperResolutionSettings(
        iterations=iterations, l1_weight=l1_weight, step=step, tolerance=tolerance
    )
    sparse, known = transfer(pixels, values, z_m, shape)
    if not known.any():
        raise ValueError(f"None of the pixels, as (col, row), is in an image of the shape {shape}.")
    return propagate(sparse, known, settings)


def datum_of(z_m: np.ndarray) -> float:
    """The level of the lowest ground among (n,) elevations, whatever a stray point below it."""
    return float(np.percentile(z_m, 1)) if len(z_m) else 0.0


def transfer(
    pixels: np.ndarray, values: np.ndarray, z_m: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 4: put (n,) values on their (n, 2) pixels (col, row). The highest point wins.

    Returns the float32 image, zero where no point fell, and the mask of the known pixels.
    """
    if len(values) != len(pixels):
        raise ValueError("pixels and values differ in length")
    top = highest_points(pixels, z_m, shape)
    return np.append(values, 0).astype(np.float32)[top], top >= 0


def highest_points(pixels: np.ndarray, z_m: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """(rows, cols): the index of the highest of the (n, 2) points on each pixel, or -1."""
    if len(z_m) != len(pixels):
        raise ValueError("pixels and z_m differ in length")
    top = np.full(shape, -1, np.intp)
    _drop(np.ascontiguousarray(pixels, float), np.ascontiguousarray(z_m, float), top)
    return top


def propagate(
    sparse: np.ndarray, known: np.ndarray, settings: SuperResolutionSettings
) -> np.ndarray:
    """Fill the pixels of a (rows, cols) image that are not `known`, by minimising `cost`.

    Algorithm 1: FISTA with a constant step (Beck and Teboulle 2009).
    """
    *_, (dense, _) = _iterates(sparse, known, settings, SWEEP)
    return dense.copy()


def history_of(sparse: np.ndarray, known: np.ndarray, settings: SuperResolutionSettings) -> History:
    """The change and the cost at each iteration that `propagate` takes on these arguments."""
    steps = _iterates(sparse, known, settings, 1)
    return History(
        *np.array([(change, cost(dense, settings.l1_weight)) for dense, change in steps]).T
    )


def _iterates(
    sparse: np.ndarray, known: np.ndarray, settings: SuperResolutionSettings, stride: int
) -> Iterator[tuple[np.ndarray, float]]:
    """Every `stride` iterations: a view of the image, and the L2 norm of its last change."""
    x, y, fixed, rate, threshold = _padded(np.where(known, sparse, 0), known, settings)
    momenta = _momenta(settings.iterations)
    for first in range(0, settings.iterations, stride):
        done = min(first + stride, settings.iterations)
        squared = _sweep(x, y, fixed, momenta, first, done, rate, threshold)
        yield y[done % 2, 1:-1, 1:-1], np.sqrt(squared)
        if done % SWEEP == 0 and squared < settings.tolerance**2 * sparse.size:
            return


def refine(
    initial: np.ndarray, fixed: np.ndarray, iterations: int, settings: SuperResolutionSettings
) -> np.ndarray:
    """As `propagate`, but from a (rows, cols) initial estimate, whose `fixed` pixels stay.

    It runs all `iterations`, since an early stop would leave a seam between neighbouring windows.
    """
    x, y, fixed, rate, threshold = _padded(initial, fixed, settings)
    momenta = _momenta(iterations)
    for first in range(0, iterations, SWEEP):
        _sweep(x, y, fixed, momenta, first, min(first + SWEEP, iterations), rate, threshold)
    return x[1:-1, 1:-1]


def _padded(
    start: np.ndarray, fixed: np.ndarray, settings: SuperResolutionSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.float32, np.float32]:
    # A border that repeats the edge makes the gradient across it zero.
    x = np.pad(start.astype(np.float32), 1, mode="edge")
    y = np.stack([x, x])  # iteration k reads y[k % 2] and writes the other
    fixed = np.pad(fixed.astype(bool), 1, constant_values=True)
    threshold = max(settings.l1_weight * settings.step, LEAST_THRESHOLD)
    return x, y, fixed, np.float32(2 * settings.step), np.float32(threshold)


def cost(image: np.ndarray, l1_weight: float) -> float:
    """Equation 5: the sum of squared directional gradients, plus the weighted L1 norm."""
    image = image.astype(float)
    gradients = sum((np.diff(image, axis=axis) ** 2).sum() for axis in (0, 1))
    return float(gradients + l1_weight * np.abs(image).sum())


def _momenta(iterations: int) -> np.ndarray:
    """(t_(k-1) - 1) / t_k of algorithm 1, for each k."""
    t = [1.0]
    for _ in range(iterations):
        t.append((1 + (1 + 4 * t[-1] ** 2) ** 0.5) / 2)
    return ((np.array(t[:-1]) - 1) / t[1:]).astype(np.float32)


@njit
def _drop(pixels: np.ndarray, z_m: np.ndarray, top: np.ndarray) -> None:
    rows, cols = top.shape
    for point in range(len(pixels)):
        col, row = pixels[point, 0], pixels[point, 1]
        if 0 <= col < cols and 0 <= row < rows and z_m[point] > -np.inf:
            other = top[int(row), int(col)]
            if other < 0 or z_m[point] > z_m[other]:
                top[int(row), int(col)] = point


@njit(fastmath=True)
def _sweep(
    x: np.ndarray,
    y: np.ndarray,
    fixed: np.ndarray,
    momenta: np.ndarray,
    first: int,
    last: int,
    rate: np.float32,
    threshold: np.float32,
) -> float:
    """Run iterations `first` to `last` - 1, and return the squared change of the final one.

    A band of rows goes through all of them while it is in the processor's cache, each iteration
    one row behind the one before, whose results it needs.
    """
    height, width = x.shape
    squared = 0.0
    for band in range(1, height + last - first, BAND_ROWS):
        for k in range(first, last):
            top = max(band - (k - first), 1)
            bottom = min(band - (k - first) + BAND_ROWS, height - 1)
            if top >= bottom:
                continue
            old, new = y[k % 2], y[1 - k % 2]
            # Flat views indexed from zero are what lets the compiler vectorise the loop.
            start, flat = top * width, old.ravel()
            up, down = flat[start - width :], flat[start + width :]
            left, here, right = flat[start - 1 :], flat[start:], flat[start + 1 :]
            xs, out, keep = x.ravel()[start:], new.ravel()[start:], fixed.ravel()[start:]
            momentum = momenta[k]
            for i in range((bottom - top) * width):
                value = here[i]
                pull = (up[i] + down[i]) + (left[i] + right[i]) - np.float32(4) * value
                moved = value + rate * pull  # y - gamma times the gradient of f_SSDG
                moved -= min(max(moved, -threshold), threshold)  # equation 6
                moved = value if keep[i] else moved
                out[i] = moved + momentum * (moved - xs[i])
                xs[i] = moved
            for row in range(top, bottom):
                new[row, 0], new[row, -1] = new[row, 1], new[row, -2]
            for col in range(width if top == 1 else 0):
                new[0, col] = new[1, col]
            for col in range(width if bottom == height - 1 else 0):
                new[-1, col] = new[-2, col]
            if k == last - 1:
                for row in range(top, bottom):
                    before, after, part = old[row, 1:], new[row, 1:], np.float32(0)
                    for col in range(width - 2):
                        part += (after[col] - before[col]) ** 2
                    squared += float(part)
    return squared
