"""Gains that even out the brightness of overlapping images (after Brown and Lowe 2007, section 6).

The logarithm of a band's gain is a constant, a tilt across the image and a term for vignetting.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from aerolign.models.image import ImageMetadata
from aerolign.products.colour import values_at
from aerolign.products.lattice import box_of
from aerolign.products.scaling import is_value
from aerolign.products.scene import OpenView, RegisteredView
from aerolign.products.visibility import CLEAR, Obstacles

GAIN_TERMS = 4
_PULL = np.array([1.0, 30, 30, 30])  # toward no gain, in samples; overlaps give thousands
_FEWEST_SAMPLES = 30


class Overlap(NamedTuple):
    """The normal equations that two images' common ground gives, for the terms of both."""

    stems: tuple[str, str]
    matrix: np.ndarray  # (8, 8)
    sides: np.ndarray  # (8, bands)


def band_layout(image: ImageMetadata) -> str:
    """The same for images that can share a mosaic."""
    return f"{image.bands.count} of {image.dtype}: {image.bands}"


def gain_terms(pixels: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """(..., 4) at (..., 2) pixels. All but the first are zero on average."""
    u, v = np.moveaxis(2 * pixels / size - 1, -1, 0).astype(np.float32)
    return np.stack([np.ones_like(u), u, v, u * u + v * v - 2 / 3], -1)


def overlaps_at(
    xyz_m: np.ndarray, views: Sequence[RegisteredView], obstacles: Obstacles, open_view: OpenView
) -> Iterator[Overlap]:
    """From the (n, 3) places that two of the views both see clearly."""
    seen = {}
    for view in views:
        pixels, shown = view.project(xyz_m)
        viewpoints = view.viewpoints(box_of(*xyz_m.T[:2]))
        shown[shown] = obstacles.grades(xyz_m[shown], viewpoints, on_top=True) == CLEAR
        if shown.sum() >= _FEWEST_SAMPLES:
            logs = np.full((len(xyz_m), view.image.bands.count), np.nan, np.float32)
            with open_view(view) as read:
                logs[shown] = _logs(*values_at(read, pixels[shown]), view.image)
            seen[view] = logs, gain_terms(pixels, view.image.size)
    for first, second in combinations(seen, 2):
        if band_layout(first.image) != band_layout(second.image):
            continue
        ratios = seen[second][0] - seen[first][0]
        if len(common := np.flatnonzero(np.isfinite(ratios).all(1))) >= _FEWEST_SAMPLES:
            # Cars move, roofs glint, and a sample may fall beside an edge.
            off = np.abs(ratios[common] - np.median(ratios[common], 0)).max(1)
            common = common[off <= 3 * np.median(off)]
            terms = np.hstack([seen[first][1][common], -seen[second][1][common]]).astype(float)
            yield Overlap((first.stem, second.stem), terms.T @ terms, terms.T @ ratios[common])


def summed(overlaps: Iterable[Overlap]) -> list[Overlap]:
    """One for each pair of images."""
    totals: dict[tuple[str, str], Overlap] = {}
    for each in overlaps:
        if earlier := totals.get(each.stems):
            each = Overlap(each.stems, earlier.matrix + each.matrix, earlier.sides + each.sides)
        totals[each.stems] = each
    return list(totals.values())


def solve_gains(
    stems: Sequence[str], band_count: int, overlaps: Iterable[Overlap]
) -> dict[str, np.ndarray]:
    """Each image's (4, bands) terms, by least squares over all overlaps; zeros if it has none."""
    from scipy import sparse  # slow to import, and one job needs it

    places = {stem: GAIN_TERMS * n + np.arange(GAIN_TERMS) for n, stem in enumerate(stems)}
    every = np.arange(GAIN_TERMS * len(stems))
    rows, cols, values = [every], [every], [np.tile(_PULL, len(stems))]
    sides = np.zeros((len(every), band_count))
    for each in summed(each for each in overlaps if each.stems[0] in places):
        both = np.concatenate([places[stem] for stem in each.stems])
        rows.append(both.repeat(len(both)))
        cols.append(np.tile(both, len(both)))
        values.append(each.matrix.ravel())
        sides[both] += each.sides
    matrix = sparse.csc_array((np.hstack(values), (np.hstack(rows), np.hstack(cols))))
    terms = sparse.linalg.splu(matrix).solve(sides)
    return {stem: terms[own] for stem, own in places.items()}


def _logs(values: np.ndarray, valid: np.ndarray, image: ImageMetadata) -> np.ndarray:
    """(n, bands). NaN where a band is black or clipped, since no gain explains that."""
    usable = is_value(values, image.bands.nodata) & (values > 0)
    if values.dtype.kind != "f":
        usable &= values < np.iinfo(values.dtype).max
    logs = np.where(usable & valid, np.log(np.where(usable, values, 1).astype(float)), np.nan)
    logs[~usable.any(1)] = 0  # an empty band must not void the others
    logs[:, ~valid] = np.nan
    if image.bands.alpha:
        logs[image.bands.alpha - 1] = 0
    return logs.T
