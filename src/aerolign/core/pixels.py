"""Rectangles of pixels, and the chunks in which the image's working copy is stored."""

from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box

CHUNK_PX = 4096  # 64 MiB of RGBA, which one job holds


class PixelWindow(NamedTuple):
    """Whole pixels from (col, row), counted from the top-left corner."""

    col: int
    row: int
    width: int
    height: int

    @classmethod
    def around(cls, box: Box) -> "PixelWindow":
        """Return the whole pixels that a box of pixel positions touches."""
        first, last = np.floor(box[:2]).astype(int), np.floor(box[2:]).astype(int)
        return cls(*first.tolist(), *(last + 1 - first).tolist())

    @property
    def box(self) -> Box:
        """The window as a Box of pixels, with rows for y."""
        return Box(self.col, self.row, self.col + self.width, self.row + self.height)
