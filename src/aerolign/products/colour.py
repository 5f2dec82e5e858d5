"""The image's values as the 16-bit colours of LAS."""

import math
import re
from collections.abc import Sequence

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.gridding import groups_of
from aerolign.core.pixels import PixelWindow
from aerolign.products.lattice import LATTICE_M, Lattice, box_of
from aerolign.products.scene import RegisteredScene
from aerolign.products.visibility import HIDDEN, OUTSIDE, SEEN, visibility_of
from aerolign.products.warp import Read
from aerolign.products.windows import FARTHEST_M

_SQUARE_M = 256.0  # its lattice and its window of the image stay small
_WINDOW_PX = 4096  # bounds what is read at once


def colours_of(
    xyz_m: np.ndarray,
    scene: RegisteredScene,
    stored: Box,
    read: Read,
    bands: list[int],
    palette: dict[int, tuple[int, ...]] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """(bands, n) colours and (n,) flags of (3, n) float32 points, which may come in any order.

    The scene has the tiles' visibility only around `stored`.
    """
    colours = np.zeros((len(bands), xyz_m.shape[1]), np.uint16)
    flags = np.full(xyz_m.shape[1], OUTSIDE, np.uint8)
    near = np.flatnonzero(scene.layout.box.grown(FARTHEST_M).holds(*xyz_m[:2]))
    row, col = (
        np.floor(axis / _SQUARE_M).astype(np.int32) for axis in (-xyz_m[1, near], xyz_m[0, near])
    )
    for chosen in (near[group] for group in groups_of(row * 4096 + col)):
        x, y, z = xyz_m.take(chosen, 1)
        box = box_of(x, y)
        if len(x) > 3 * box.grown(LATTICE_M).area / LATTICE_M**2:
            pixels = Lattice.of(scene.solution.project, box, scene.level_m).project(x, y, z)
        else:
            pixels = scene.solution.project(np.column_stack([x, y, z]).astype(float))
        if not (shown := Box(0, 0, *scene.image.size).holds(*pixels.T)).any():
            continue
        found = np.full(len(x), SEEN, np.uint8)
        if box.grown(1).clipped(stored).area:
            found = visibility_of(scene.visibility(box), x, y, z)
        inside = slice(None) if shown.all() else np.flatnonzero(shown)
        values, valid = values_at(read, pixels[inside])
        if palette:
            table = np.array([palette[index] for index in sorted(palette)], np.uint8)
            values = table.take(values[0], 0, mode="clip").T[: len(bands)]
        else:
            values = values[np.subtract(bands, 1)]
        valid &= values[:3].any(0)  # black is a collar, as in the registration
        values = to_16_bits(values, gain_for(scene.image.dtype, scene.image.stretch))
        colours[:, chosen[inside]] = values * (valid & (found[inside] != HIDDEN))
        flags[chosen[inside]] = np.where(valid, found[inside], OUTSIDE)
    return colours, flags


def infrared_band(
    descriptions: Sequence[str | None], colour: list[int], alpha: int | None
) -> int | None:
    """The band that is named so, else the one spare band beside red, green and blue."""
    for number, text in enumerate(descriptions, 1):
        if re.search(r"\bnir\d?\b|infra", text or "", re.IGNORECASE):
            return number
    spare = set(range(1, len(descriptions) + 1)) - {*colour, alpha}
    return spare.pop() if len(colour) == 3 and len(spare) == 1 else None


def gain_for(dtype: str, stretch: list[list[float]] | None) -> float:
    """One factor for all bands, so that their ratios hold: it spreads the bits in use over 16."""
    if stretch is None:
        return 257.0
    high = max(max(high for _, high in stretch), 1e-30)
    if np.dtype(dtype).kind == "f":
        return 65535 / 2.0 ** math.ceil(math.log2(high))
    return 65535 / (2 ** max(math.ceil(high).bit_length(), 8) - 1)


def to_16_bits(values: np.ndarray, gain: float) -> np.ndarray:
    if values.dtype == np.uint8:
        return values * np.uint16(gain)
    return np.clip(np.nan_to_num(values) * float(gain) + 0.5, 0, 65535).astype(np.uint16)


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
