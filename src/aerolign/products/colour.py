"""The image's values as the 16-bit colours of LAS."""

import math
import re
from collections.abc import Sequence

import numpy as np

from aerolign.geometry.grid import Box
from aerolign.geometry.gridding import groups_of
from aerolign.products.blocks import Block
from aerolign.products.warp import Read

_WINDOW_PX = 4096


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
    window = Block.around(Box.around(pixels))
    if max(window[2:]) > _WINDOW_PX:
        groups = groups_of(pixels // _WINDOW_PX @ (1, 1e6))
        values, valid = zip(*(values_at(read, pixels[group]) for group in groups), strict=True)
        order = np.argsort(np.concatenate(groups))
        return np.hstack(values)[:, order], np.concatenate(valid)[order]
    raster, known = read(*window)
    col, row = ((pixels[:, axis] - window[axis]).astype(np.intp) for axis in (0, 1))
    index = row * window.width + col
    return raster.reshape(len(raster), -1).take(index, 1), known.take(index)
