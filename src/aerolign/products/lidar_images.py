"""The z- and i-images, block by block without seams."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aerolign.fine.superres import propagate, refine, transfer
from aerolign.geometry.gridding import fill_nearest

if TYPE_CHECKING:
    from aerolign.settings.stages import SuperResolutionSettings

_HISTORY_PX = 96
_ITERATIONS_PER_PX = 10  # of reach: from the nearest values, FISTA settles a gap in that many


class Samples(NamedTuple):
    """The points that the camera sees in a window."""

    pixels: np.ndarray  # (n, 2), from the window's corner
    height_m: np.ndarray  # above one datum for the whole scene
    intensity: np.ndarray


def reach_px(density_per_m2: float, pixel_m: float) -> int:
    """How far from a point a pixel still gets a value."""
    return math.ceil(max(3.0, 3 / density_per_m2**0.5) / pixel_m) + 1


def margin_px(reach: int) -> int:
    """The overlap that joins blocks across the widest gap that is filled."""
    return 2 * reach + 8


def lidar_images(
    samples: Samples, shape: tuple[int, int], reach: int, settings: "SuperResolutionSettings"
) -> np.ndarray:
    """(2, rows, cols) heights and intensities; NaN farther than `reach` from any point."""
    pixels, height_m, intensity = samples
    sparse_m, known = transfer(pixels, height_m, height_m, shape)
    sparse = np.stack([sparse_m, transfer(pixels, intensity, height_m, shape)[0]])
    nearest, gap = fill_nearest(np.arange(known.size, dtype=np.int32).reshape(shape), known)
    far = gap > reach
    iterations = min(settings.iterations, _ITERATIONS_PER_PX * reach)
    images = np.zeros_like(sparse)
    for image, values in zip(images, sparse, strict=True):
        if values.any():
            image[:] = refine(values.take(nearest), known | far, iterations, settings)
    return np.where(far, np.float32(np.nan), images)


def convergence(samples: Samples, settings: "SuperResolutionSettings") -> dict[str, Any]:
    """FISTA's cost and change by iteration, from zero as published, in a small window."""
    middle = samples.pixels[np.abs(samples.pixels - np.median(samples.pixels, 0)).sum(1).argmin()]
    pixels, shape = samples.pixels - np.floor(middle) + _HISTORY_PX // 2, (_HISTORY_PX,) * 2
    record: dict[str, Any] = {"window_px": shape}
    for name, values in (("z", samples.height_m), ("i", samples.intensity)):
        sparse, known = transfer(pixels, values, samples.height_m, shape)
        record[name] = propagate(sparse, known, settings, history=True)[1]._asdict()
    return record | {"known_share": known.mean()}
