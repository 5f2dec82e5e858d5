"""Sharing out a raster product's pixels among the tiles' jobs."""

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.pixels import PixelWindow
from aerolign.models.sensor import Sensor
from aerolign.prepare.layout import Layout

WINDOW_M = 400.0  # a few to a tile
REACH_M = 2 * WINDOW_M  # a window of one tile needs no LiDAR that is farther from that tile
MOSAIC_WINDOW_M, MOSAIC_WINDOW_PX = 256.0, 1024  # of a block, whose windows hold several images
FARTHEST_M = 1000.0  # from the LiDAR, of a pixel that is still corrected
_LARGEST_PX = 2048  # bounds a job's memory where pixels are fine


def square_px(pixel_m: float, longest_m: float = WINDOW_M, longest_px: int = _LARGEST_PX) -> int:
    """The side of a window: a power of two, so that its blocks and overviews are the raster's."""
    return 1 << max(int(min(longest_m / pixel_m, longest_px)).bit_length() - 1, 0)


def windows_of(
    tile: int, layout: Layout, sensor: Sensor, size: tuple[int, int], side_px: int
) -> list[PixelWindow]:
    """The squares of a raster that are nearer to `tile` than to any other tile of the scene.

    `sensor` takes local points to the raster's pixels, and `size` is its width and height.
    """
    numbers, level_m = np.array(layout.near("tiles", layout.box)), layout.start.ground_m
    tiles = layout.tiles[numbers]
    cols, rows = (np.append(np.arange(0, side, side_px), side) for side in size)
    corners = np.stack(np.meshgrid(cols, rows), -1)
    sides = np.dstack([corners[:-1, :-1], corners[1:, 1:]]).reshape(-1, 4)
    reach = Box(*layout.tiles[tile]).grown(FARTHEST_M + WINDOW_M)
    if sensor.is_local:  # so it cannot be inverted at the far windows
        seen = Box.around(sensor.to_pixels(np.insert(reach.corners, 2, level_m, axis=1)))
        sides = sides[seen.meets(sides)]
    middles_m = sensor.to_ground((sides[:, :2] + sides[:, 2:]) / 2, level_m)
    near = reach.holds(*middles_m.T)
    sides, middles_m = sides[near], middles_m[near, None]
    beyond_m = np.maximum(tiles[:, :2] - middles_m, middles_m - tiles[:, 2:])
    away_m = np.linalg.norm(np.maximum(beyond_m, 0), axis=-1).round(2)
    own = sides[numbers[away_m.argmin(1)] == tile].tolist()
    return [PixelWindow(col, row, right - col, end - row) for col, row, right, end in own]
