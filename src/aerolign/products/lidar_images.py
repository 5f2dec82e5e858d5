"""The z- and i-images, window by window without seams."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.gridding import fill_nearest
from aerolign.core.pixels import PixelWindow
from aerolign.core.points import POINT
from aerolign.nguyen2020.superres import history_of, refine, transfer
from aerolign.products.scene import RegisteredScene
from aerolign.products.visibility import GRAZING, THROUGH_FOLIAGE, Obstacles
from aerolign.products.windows import REACH_M, square_px, windows_of
from aerolign.settings.stages import SuperResolutionSettings

_HISTORY_PX = 96  # the history costs a pass an iteration
_ITERATIONS_PER_PX = 10  # of reach: from the nearest values, FISTA settles a gap in that many


# Of z and intensity. Finer digits are noise, and cost disk and time.
_STEPS = np.array([1 / 128, 1 / 4], np.float32)[:, None, None]


class Samples(NamedTuple):
    """The points that the camera sees in a window."""

    pixels: np.ndarray  # (n, 2), from the window's corner
    height_m: np.ndarray  # above one datum for the whole scene
    intensity: np.ndarray


def reach_px(density_per_m2: float, pixel_m: float) -> int:
    """How far from a point a pixel still gets a value."""
    return math.ceil(max(3.0, 3 / density_per_m2**0.5) / pixel_m) + 1


def margin_px(reach: int) -> int:
    """The overlap that joins windows across the widest gap that is filled."""
    return 2 * reach + 8


def lidar_windows(
    scene: RegisteredScene, tile: int, settings: SuperResolutionSettings
) -> Iterator[tuple[PixelWindow, np.ndarray, Samples]]:
    """One tile's windows as bands z, in the cloud's unit, and i; and the points behind each."""
    layout, image = scene.layout, scene.view.image
    reach = reach_px(layout.least_density_per_m2, image.pixel_m)
    margin, datum_m = margin_px(reach), layout.z_range_m[0]
    within = Box(*layout.tiles[tile]).grown(REACH_M).clipped(layout.box)
    sensor = scene.view.solution.coarse
    for window in windows_of(tile, layout, sensor, image.size, square_px(image.pixel_m)):
        wide = PixelWindow.around(
            window.box.grown(margin).clipped(Box(0, 0, *np.subtract(image.size, 1)))
        )
        samples = _samples(scene, wide, within, datum_m)
        if not len(samples.pixels):
            continue
        bands = lidar_images(samples, (wide.height, wide.width), reach, settings)
        bands[0] = (bands[0] + np.float32(datum_m)) / np.float32(scene.cloud.frame.z_unit_m)
        bands[1] = np.maximum(bands[1], 0)
        bands = np.rint(bands / _STEPS) * _STEPS
        inner = bands[:, window.row - wide.row :, window.col - wide.col :]
        yield window, inner[:, : window.height, : window.width], samples


def _samples(scene: RegisteredScene, window: PixelWindow, within: Box, datum_m: float) -> Samples:
    low_m, high_m = scene.layout.z_range_m
    corners, z_m = np.tile(window.box.corners, (2, 1)), np.repeat([low_m, high_m + 30], 4)
    xy_m = scene.view.solution.to_ground(corners, z_m)  # NaN where a camera sees the sky
    box = within if np.isnan(xy_m).any() else Box.around(xy_m).grown(10).clipped(within)
    points = scene.points_in(box) if box.area else np.zeros(0, POINT)
    if not len(points):
        return Samples(np.zeros((0, 2)), np.zeros(0), np.zeros(0))
    x, y, z = (np.ascontiguousarray(points[axis]) for axis in "xyz")
    view, pixels = scene.view, scene.view.pixels_of(x, y, z)
    kept, obstacles = window.box.holds(*pixels.T), Obstacles.of(scene.surface(box, [view]))
    xyz_m = np.stack([x[kept], y[kept], z[kept]], 1)
    between = THROUGH_FOLIAGE, GRAZING
    kept[kept] = (
        obstacles.grades(xyz_m, view.viewpoints(box), on_top=False, between=between) == GRAZING
    )
    intensity = points["intensity"][kept]
    return Samples(pixels.compress(kept, 0) - window[:2], z[kept] - datum_m, intensity)


def lidar_images(
    samples: Samples, shape: tuple[int, int], reach: int, settings: SuperResolutionSettings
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


def convergence(samples: Samples, settings: SuperResolutionSettings) -> dict[str, Any]:
    """FISTA's cost and change by iteration, from zero as published, in a small window."""
    middle = samples.pixels[np.abs(samples.pixels - np.median(samples.pixels, 0)).sum(1).argmin()]
    pixels, shape = samples.pixels - np.floor(middle) + _HISTORY_PX // 2, (_HISTORY_PX,) * 2
    record: dict[str, Any] = {"window_px": shape}
    for name, values in (("z", samples.height_m), ("i", samples.intensity)):
        sparse, known = transfer(pixels, values, samples.height_m, shape)
        record[name] = history_of(sparse, known, settings)
    return record | {"known_share": known.mean()}
