"""The colours that the images give to points."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby, product

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.gridding import groups_of
from aerolign.core.pixels import PixelWindow
from aerolign.models.image import Bands
from aerolign.prepare.layout import Layout
from aerolign.products.best_view import best_views, only_view
from aerolign.products.lattice import box_of
from aerolign.products.scaling import Scaling, is_value
from aerolign.products.scene import RegisteredScene, RegisteredView
from aerolign.products.surface import normals_of
from aerolign.products.visibility import HIDDEN, OUTSIDE, Obstacles
from aerolign.products.warp import Read
from aerolign.products.windows import FARTHEST_M

# The (bands, n) colours of (n, 2) pixels of a view, and which are data.
ColoursAt = Callable[[RegisteredView, np.ndarray], tuple[np.ndarray, np.ndarray]]
_BLOCK_SQUARE_M = 128.0  # few photographs show any one
_SQUARE_M = 256.0  # its lattice and its window of the image stay small
_WINDOW_PX = 4096  # bounds what is read at once
_SCAN_PX = 256  # the side of the squares that are searched for the range of values
_BEYOND_M = 60.0  # of the stored points: roofs lean, and dropped classes were not stored


def colours_of(
    xyz_m: np.ndarray, scene: RegisteredScene, colours_at: ColoursAt, band_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Colour (3, n) float32 points, which may come in any order, each from its best view.

    Returns (bands, n) colours, (n,) visibilities, and in a block the (n,) numbers of the views.
    """
    count = xyz_m.shape[1]
    colours, numbers = np.zeros((band_count, count), np.uint16), np.zeros(count, np.uint16)
    flags = np.full(count, OUTSIDE, np.uint8)

    def take(
        square: np.ndarray, view: RegisteredView, points: np.ndarray, pixels: np.ndarray
    ) -> np.ndarray:
        values, valid = colours_at(view, pixels)
        taken = np.s_[:] if valid.all() else valid
        colours[:, square[points[taken]]] = values[:band_count, taken]
        return valid

    side_m = _BLOCK_SQUARE_M if scene.is_block else _SQUARE_M
    for square in _by_square(xyz_m, scene.layout.box, side_m):
        own_m = xyz_m.take(square, 1).T
        box = box_of(*own_m.T[:2]).grown(1)
        if not (views := scene.views_of(box)):
            continue
        obstacles, taking = Obstacles.of(scene.surface(box, views)), partial(take, square)
        if scene.is_block:
            normals = normals_of(obstacles.surface.cropped(box.grown(10)), own_m)
            numbers[square], flags[square] = best_views(own_m, normals, views, obstacles, taking)
        else:
            flags[square] = only_view(own_m, scene.view, obstacles, taking)
    colours[:, flags == HIDDEN] = 0
    return colours, flags, numbers


def _by_square(xyz_m: np.ndarray, scene: Box, side_m: float) -> list[np.ndarray]:
    """The indices of the (3, n) points in each square of the ground, as far as they are near."""
    near = np.flatnonzero(scene.grown(FARTHEST_M).holds(*xyz_m[:2]))
    row, col = (
        np.floor(axis / side_m).astype(np.int32) for axis in (-xyz_m[1, near], xyz_m[0, near])
    )
    return [near[group] for group in groups_of(row * 4096 + col)]


def pixel_colours(
    read: Read,
    pixels: np.ndarray,
    bands: list[int],
    palette: dict[int, tuple[int, ...]] | None,
    scaling: Scaling,
    nodata: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The (bands, n) colours of (n, 2) pixels, and which are data."""
    values, valid = values_at(read, pixels)
    if palette:
        table = np.array([palette[index] for index in sorted(palette)], np.uint8)
        values = table.take(values[0], 0, mode="clip").T[: len(bands)]
    else:
        values = values[np.subtract(bands, 1)]
    if scaling.has_black:
        valid &= values[:3].any(0)  # black is a collar, as in the registration
    known = is_value(values, nodata)
    values, beyond = scaling(values)
    valid &= ~(beyond & known).any(0)  # a far stray's pixel, which the scaling has not seen
    values[:3] |= ~values[:3].any(0)  # all zeros would say that it has no colour
    return values, valid


def windows_under(layout: Layout, view: RegisteredView) -> Iterator[PixelWindow]:
    """Windows that hold every pixel on which a stored point may fall, each once."""
    whole, under = Box(0, 0, *view.image.size), view.reach(layout).meets(layout.with_points)
    low_m, high_m = layout.z_range_m
    boxes = layout.with_points[under] + np.array([-1, -1, 1, 1]) * _BEYOND_M
    cells: set[tuple[int, int]] = set()
    for sides in view.solution.coarse.pixel_bounds(boxes, (low_m - _BEYOND_M, high_m + _BEYOND_M)):
        if (seen := Box(*sides).clipped(whole)).area > 0:
            first, last = np.reshape(seen, (2, 2)) // _SCAN_PX
            rows, cols = (range(int(first[i]), int(last[i]) + 1) for i in (1, 0))
            cells.update(product(rows, cols))
    for row, own in groupby(sorted(cells), key=lambda cell: cell[0]):
        line = np.array([col for _, col in own])
        cuts = (np.diff(line) > 1) | (line[1:] % (8 * _WINDOW_PX // _SCAN_PX) == 0)
        for run in np.split(line, np.flatnonzero(cuts) + 1):
            yield PixelWindow(int(run[0]) * _SCAN_PX, row * _SCAN_PX, len(run) * _SCAN_PX, _SCAN_PX)


def bands_of(descriptions: Sequence[str | None], bands: Bands) -> list[int]:
    """Those for red, green and blue, and for infrared if the image has it."""
    infrared = infrared_band(descriptions, bands.colour, bands.alpha)
    return (bands.colour * 3)[:3] + ([infrared] if infrared and not bands.palette else [])


def infrared_band(
    descriptions: Sequence[str | None], colour: list[int], alpha: int | None
) -> int | None:
    """The band that is named so, else the one spare band beside red, green and blue."""
    for number, text in enumerate(descriptions, 1):
        if re.search(r"\bnir\d?\b|infra", text or "", re.IGNORECASE):
            return number
    spare = set(range(1, len(descriptions) + 1)) - {*colour, alpha}
    return spare.pop() if len(colour) == 3 and len(spare) == 1 else None


def values_at(read: Read, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(bands, n) values of the pixels that hold (n, 2) positions, and which are data."""
    window = PixelWindow.around(Box.around(pixels))
    if max(window[2:]) > _WINDOW_PX:
        groups = groups_of(pixels // _WINDOW_PX @ (1, 1e6))
        values, valid = zip(*(values_at(read, pixels[group]) for group in groups), strict=True)
        order = np.argsort(np.concatenate(groups))
        return np.hstack(values)[:, order], np.concatenate(valid)[order]
    raster, known = read(*window)
    col, row = ((pixels[:, axis] - window[axis]).astype(np.intp) for axis in (0, 1))
    index = row * window.width + col
    return raster.reshape(len(raster), -1).take(index, 1), known.take(index)
