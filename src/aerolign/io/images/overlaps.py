"""Where an image's tiles overlap, each pixel comes whole from one of them.

That is the finest tile, and among equals the one that is farthest inside its data. A VRT alone
would lay them over each other band by band, with the noise that JPEG leaves beside a collar.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cache
from xml.etree.ElementTree import Element, fromstring, tostring

import cv2
import numpy as np

from aerolign.core.grid import Box
from aerolign.core.pixels import PixelWindow
from aerolign.io.images.vrt import RECTANGLE
from aerolign.io.rasters import open_raster

FRINGE_PX = 24  # a collar spoils the JPEG blocks that it crosses, which are up to 16 pixels wide
_COLLAR = np.ones((5, 5), np.uint8)  # a smaller void is a deep shadow
_LOSSY = ("JPEG", "JP2", "WEBP", "JXL", "ECW", "MRSID")

# From the XML of one tile's VRT and a window: values, which are data, which of those show more
# than black, and which are near enough to the collar's value to be its noise.
ReadTile = Callable[[str, PixelWindow], tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]


class Overlaps:
    """Of the sources of a mosaic's VRT."""

    def __init__(self, vrt: str) -> None:
        self._root = fromstring(vrt)
        self._sources = {
            band: band.findall("ComplexSource") for band in self._root.iter("VRTRasterBand")
        }
        self._tiles = next(iter(self._sources.values()))
        places, sizes = (
            np.reshape([_rectangle(source, name) for source in self._tiles], (-1, 4))
            for name in ("DstRect", "SrcRect")
        )
        self._boxes = np.hstack([places[:, :2], places[:, :2] + places[:, 2:]])
        self._scales = np.sqrt(places[:, 2:].prod(1) / sizes[:, 2:].prod(1))
        self._is_lossy = cache(_is_lossy)

    def settle(
        self, values: np.ndarray, valid: np.ndarray, window: PixelWindow, read: ReadTile
    ) -> None:
        """Mend the (bands, rows, cols) `values` and `valid` that the VRT gave for a window."""
        near = np.flatnonzero(window.box.meets(self._boxes))
        near = near[np.lexsort(self._boxes[near].T)]  # so that not even a tie depends on names
        best = None
        for tile in near.tolist():
            box, others = Box(*self._boxes[tile]), self._boxes[near[near != tile]]
            others = others[box.grown(-1).meets(others)]  # tiles off the grid share a pixel
            if not len(others):
                continue
            shared = Box.around(others.reshape(-1, 2)).clipped(box).clipped(window.box)
            if not shared.area:
                continue
            part = PixelWindow.around(shared.grown(-1e-6))
            own, score = self._scored(tile, part, read)
            top, left = part.row - window.row, part.col - window.col
            inner = np.s_[..., top : top + part.height, left : left + part.width]
            best = np.full(valid.shape, -np.inf) if best is None else best
            wins = score > best[inner]
            np.copyto(values[inner], own, where=wins)
            np.copyto(best[inner], score, where=wins)
            valid[inner] |= wins

    def _scored(
        self, tile: int, part: PixelWindow, read: ReadTile
    ) -> tuple[np.ndarray, np.ndarray]:
        """The tile's values, and how much each is to be preferred; minus infinity for no data."""
        scale = self._scales[tile]
        fringe = round(FRINGE_PX * min(scale, 4))
        margin = fringe + len(_COLLAR)
        wide = PixelWindow(*np.add(part, (-margin, -margin, 2 * margin, 2 * margin)).tolist())
        values, valid, shown, is_faint = read(self._vrt_of(tile), wide)
        west, north, east, south = self._boxes[tile]
        cols, rows = wide.col + np.arange(wide.width) + 0.5, wide.row + np.arange(wide.height) + 0.5
        inside = np.minimum.outer(
            np.minimum(rows - north, south - rows), np.minimum(cols - west, east - cols)
        )
        is_lossy = self._is_lossy(self._tiles[tile].findtext("SourceFilename"))
        void = (~shown | (is_faint & is_lossy)).astype(np.uint8)
        collar = cv2.morphologyEx(void, cv2.MORPH_OPEN, _COLLAR) & (inside > 0)
        depth = np.minimum(cv2.distanceTransform(1 - collar, cv2.DIST_C, 3), fringe)
        fineness = 1000.0 - round(20 * math.log(scale))
        score = np.where((depth == fringe) | (not is_lossy), fineness, 0) * 1e10
        score += depth * 1e7 + inside
        score = np.where(shown, score, np.where(valid, -1, -np.inf))
        return values[:, margin:-margin, margin:-margin], score[margin:-margin, margin:-margin]

    def _vrt_of(self, tile: int) -> str:
        def alone(element: Element) -> Element:
            result = copy(element)
            result[:] = [alone(child) for child in element if child.tag != "ComplexSource"]
            result.extend(self._sources.get(element, [])[tile : tile + 1])
            return result

        return tostring(alone(self._root), encoding="unicode")


def _rectangle(source: Element, name: str) -> list[float]:
    sides = next(source.iter(name)).attrib
    return [float(sides[key]) for key in RECTANGLE]


def _is_lossy(path: str) -> bool:
    with open_raster(path) as file:
        structure = file.tags(ns="IMAGE_STRUCTURE")
        kind = f"{file.driver} {structure.get('COMPRESSION', '')}".upper()
    is_exact = structure.get("COMPRESSION_REVERSIBILITY", "").startswith("LOSSLESS")
    return not is_exact and any(name in kind for name in _LOSSY)
