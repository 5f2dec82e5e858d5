"""Sharing out a raster product's pixels among the tiles' jobs."""

from typing import NamedTuple

import numpy as np

from aerolign.geometry.grid import Box
from aerolign.geometry.sensor import Sensor

BLOCK_M = 400.0
REACH_M = 2 * BLOCK_M  # a block of one tile needs no LiDAR that is farther from that tile
FARTHEST_M = 1000.0  # from the LiDAR, of a pixel that is still corrected
_LARGEST_PX = 2048


class Block(NamedTuple):
    col: int
    row: int
    width: int
    height: int

    @classmethod
    def around(cls, box: Box) -> "Block":
        """The whole pixels that a box of pixel positions touches."""
        first, last = np.floor(box[:2]).astype(int), np.floor(box[2:]).astype(int)
        return cls(*first.tolist(), *(last + 1 - first).tolist())

    @property
    def box(self) -> Box:
        return Box(self.col, self.row, self.col + self.width, self.row + self.height)


def blocks_of(
    tile: int,
    tiles: np.ndarray,
    sensor: Sensor,
    size: tuple[int, int],
    pixel_m: float,
    level_m: float,
) -> list[Block]:
    """The blocks of a raster that are nearer to `tile` than to any other of (n, 4) tiles."""
    longest = min(BLOCK_M / pixel_m, _LARGEST_PX)
    cols, rows = (np.linspace(0, side, int(side // longest) + 2).astype(int) for side in size)
    corners = np.stack(np.meshgrid(cols, rows), -1)
    sides = np.dstack([corners[:-1, :-1], corners[1:, 1:]]).reshape(-1, 4)
    reach = Box(*tiles[tile]).grown(FARTHEST_M + BLOCK_M)
    if len(sensor.numerator) > 4:  # a cubic cannot be inverted far from where it was fitted
        seen = Box.around(sensor.to_pixels(np.insert(reach.corners, 2, level_m, axis=1)))
        sides = sides[seen.meets(sides)]
    middles_m = sensor.to_ground((sides[:, :2] + sides[:, 2:]) / 2, level_m)
    near = reach.holds(*middles_m.T)
    sides, middles_m = sides[near], middles_m[near, None]
    beyond_m = np.maximum(tiles[:, :2] - middles_m, middles_m - tiles[:, 2:])
    away_m = np.linalg.norm(np.maximum(beyond_m, 0), axis=-1).round(2)
    own = sides[away_m.argmin(1) == tile].tolist()
    return [Block(col, row, right - col, end - row) for col, row, right, end in own]
