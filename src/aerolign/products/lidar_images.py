"""The z- and i-images, block by block without seams."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import cv2
import numpy as np

from aerolign.fine.superres import propagate, transfer

if TYPE_CHECKING:
    from aerolign.settings.stages import SuperResolutionSettings

_HISTORY_PX = 128
_HEIGHT_STEP_M = 1 / 256  # finer digits are noise, and cost disk and time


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
    return 2 * reach + 16


def lidar_images(
    samples: Samples, shape: tuple[int, int], reach: int, settings: "SuperResolutionSettings"
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Heights, intensities, and which pixels are within `reach` of a point."""
    pixels, height_m, intensity = samples
    sparse_m, known = transfer(pixels, height_m, height_m, shape)
    near = cv2.distanceTransform((~known).astype(np.uint8), cv2.DIST_L2, 5) <= reach
    heights_m = np.rint(propagate(sparse_m, known, settings) / _HEIGHT_STEP_M) * _HEIGHT_STEP_M
    if not intensity.any():
        return heights_m, np.zeros_like(heights_m), near
    intensities = propagate(*transfer(pixels, intensity, height_m, shape), settings)
    return heights_m, np.rint(np.maximum(intensities, 0) * 4) / 4, near


def convergence(samples: Samples, settings: "SuperResolutionSettings") -> dict[str, Any]:
    """FISTA's cost and change by iteration, in a small window amid the samples."""
    middle = samples.pixels[np.abs(samples.pixels - np.median(samples.pixels, 0)).sum(1).argmin()]
    pixels, shape = samples.pixels - np.floor(middle) + _HISTORY_PX // 2, (_HISTORY_PX,) * 2
    record: dict[str, Any] = {"window_px": shape}
    for name, values in (("z", samples.height_m), ("i", samples.intensity)):
        sparse, known = transfer(pixels, values, samples.height_m, shape)
        record[name] = propagate(sparse, known, settings, history=True)[1]._asdict()
    return record | {"known_share": known.mean()}
