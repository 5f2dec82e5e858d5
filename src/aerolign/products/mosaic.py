"""The true orthophoto of several views: each pixel from its best, blended at the seamlines."""

from collections.abc import Iterator, Mapping, Sequence

import cv2
import numpy as np

from aerolign.models.image import ImageMetadata
from aerolign.products.balance import Overlap, gain_terms, overlaps_at
from aerolign.products.best_view import best_views
from aerolign.products.colour import values_at
from aerolign.products.lattice import box_of
from aerolign.products.orthos import with_mask
from aerolign.products.scene import OpenView, RegisteredScene, RegisteredView
from aerolign.products.surface import elevations_of
from aerolign.products.visibility import CLEAR, Obstacles
from aerolign.products.warp import resampled

FEATHER_PX = 6  # to each side of a seamline; a wider blend would double what moved between shots
_SAMPLES = 96  # along a window's side, for the gains


def window_overlaps(
    scene: RegisteredScene, x: np.ndarray, y: np.ndarray, open_view: OpenView
) -> Iterator[Overlap]:
    """What the registered views say of each other's brightness at (rows, cols) places."""
    step, box = max(max(x.shape) // _SAMPLES, 1), box_of(x, y)
    if len(views := [view for view in scene.views_of(box) if view.is_registered]) > 1:
        surface, x, y = scene.surface(box, views), x[::step, ::step], y[::step, ::step]
        xyz_m = np.dstack([x, y, elevations_of(surface, x, y)])
        if len(xyz_m := xyz_m[np.isfinite(xyz_m[..., 2])]):
            yield from overlaps_at(xyz_m, views, Obstacles.of(surface), open_view)


def mosaic_window(
    scene: RegisteredScene,
    x: np.ndarray,
    y: np.ndarray,
    model: ImageMetadata,
    gains: Mapping[str, np.ndarray],
    open_view: OpenView,
    *,
    nearest: bool,
) -> np.ndarray | None:
    """The mosaic at (rows, cols) places, as (bands, rows, cols) and a 0/1 band; None if empty.

    Only the images that have `gains` take part, and all have the bands of `model`.
    With `nearest`, no value is changed.
    """
    box = box_of(x, y)
    if not (views := [view for view in scene.views_of(box) if view.stem in gains]):
        return None
    obstacles = Obstacles.of(scene.surface(box, views))
    xyz_m = np.dstack([x, y, elevations_of(obstacles.surface, x, y)])
    if not (numbers := _chosen(xyz_m, views, obstacles, open_view)).any():
        return None
    return _blended(xyz_m, numbers, views, obstacles, model, gains, open_view, nearest)


def _chosen(
    xyz_m: np.ndarray, views: Sequence[RegisteredView], obstacles: Obstacles, open_view: OpenView
) -> np.ndarray:
    """(rows, cols) numbers of the best views."""

    def has_data(view: RegisteredView, _: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        bands, is_float = view.image.bands, np.dtype(view.image.dtype).kind == "f"
        if bands.nodata is None and not (bands.alpha or bands.masked or bands.palette or is_float):
            return np.ones(len(pixels), bool)
        with open_view(view) as read:
            return values_at(read, pixels)[1]

    numbers = np.zeros(xyz_m.shape[:2], np.uint16)
    if (known := np.isfinite(xyz_m[..., 2])).any():
        numbers[known] = best_views(xyz_m[known], None, views, obstacles, has_data)[0]
    return numbers


def _blended(
    xyz_m: np.ndarray,
    numbers: np.ndarray,
    views: Sequence[RegisteredView],
    obstacles: Obstacles,
    image: ImageMetadata,
    gains: Mapping[str, np.ndarray],
    open_view: OpenView,
    nearest: bool,
) -> np.ndarray:
    total, weights = np.zeros((image.bands.count, *numbers.shape)), np.zeros(numbers.shape)
    for view in views:
        if not (own := numbers == view.number).any():
            continue
        col, row, width, height = cv2.boundingRect(own.view(np.uint8))
        rows = slice(max(row - FEATHER_PX, 0), row + height + FEATHER_PX)
        near = rows, slice(max(col - FEATHER_PX, 0), col + width + FEATHER_PX)
        own, places_m = own[near], xyz_m[near]
        weight = own.astype(np.float32)
        if view.is_registered and not nearest:
            weight = cv2.blur(weight, (2 * FEATHER_PX + 1,) * 2, borderType=cv2.BORDER_CONSTANT)
            weight[(numbers[near] == 0) | (weight < 1e-3)] = 0
            beside = (weight > 0) & ~own
            viewpoints = view.viewpoints(box_of(places_m[..., 0], places_m[..., 1]))
            beside[beside] = obstacles.grades(places_m[beside], viewpoints, on_top=True) != CLEAR
            weight[beside] = 0
        wanted = weight > 0
        found, shown = view.project(places_m[wanted])
        weight[wanted] *= shown
        pixels = np.empty((*own.shape, 2))
        pixels[:] = found[shown.argmax()]  # so that no more is read than is needed
        pixels[weight > 0] = found[shown]
        with open_view(view) as read:
            sampled = resampled(read, view.image.size, pixels, nearest=nearest)
        if sampled:
            weight *= sampled[1]
            values = np.where(weight > 0, sampled[0], 0)
            if not nearest:
                terms = gain_terms(pixels, view.image.size) @ gains[view.stem].astype(np.float32)
                values = values * np.exp(np.moveaxis(terms, -1, 0))
            total[:, *near] += values * weight
            weights[near] += weight
    total /= np.maximum(weights, 1e-9)
    return with_mask(_stored(total, image.dtype, image.bands.nodata), weights > 0, image)


def _stored(values: np.ndarray, dtype: str, nodata: float | None) -> np.ndarray:
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    values = np.rint(values).clip(limits.min, limits.max)
    if nodata is not None:  # a gain must not turn a pixel into no data
        values[:, (values == nodata).all(0)] += 1 if nodata < limits.max else -1
    return values.astype(dtype)
