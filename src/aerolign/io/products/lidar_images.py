"""The blocks of z_image.tif and i_image.tif."""

from pathlib import Path
from typing import Any

import numpy as np

from aerolign.geometry.grid import Box
from aerolign.geometry.points import POINT
from aerolign.io.atomic import write_json
from aerolign.io.products.cogs import write_block
from aerolign.io.products.scene import Scene
from aerolign.products.blocks import REACH_M, Block, blocks_of
from aerolign.products.lattice import Lattice
from aerolign.products.lidar_images import Samples, convergence, lidar_images, margin_px, reach_px
from aerolign.products.sight import SEEN, visibility_of

# Of z and intensity. Finer digits are noise, and cost disk and time.
_STEPS = np.array([1 / 128, 1 / 4], np.float32)[:, None, None]


def write_lidar_blocks(scene: Scene, tile: int, settings: Any, folder: Path) -> None:
    """One tile's share, as bands z and i, and the convergence in its fullest block."""
    layout, pixel_m = scene.layout, scene.image.pixel_m
    reach = reach_px(scene.cloud.density_per_m2, pixel_m)
    margin, datum_m = margin_px(reach), layout.z_range_m[0]
    within = Box(*layout.tiles[tile]).grown(REACH_M).clipped(layout.box)
    folder.mkdir(parents=True, exist_ok=True)
    fullest = None
    grid_px = scene.solution.coarse, scene.size, pixel_m
    for block in blocks_of(tile, layout.tiles, *grid_px, scene.level_m):
        wide = Block.around(block.box.grown(margin).clipped(Box(0, 0, *np.subtract(scene.size, 1))))
        samples = _samples(scene, wide, within, datum_m)
        if not len(samples.pixels):
            continue
        bands = lidar_images(samples, (wide.height, wide.width), reach, settings)
        bands[0] = (bands[0] + np.float32(datum_m)) / np.float32(scene.solution.frame.z_unit_m)
        bands[1] = np.maximum(bands[1], 0)
        bands = np.rint(bands / _STEPS) * _STEPS
        inner = bands[:, block.row - wide.row :, block.col - wide.col :]
        write_block(folder, block, inner[:, : block.height, : block.width])
        if fullest is None or len(samples.pixels) > len(fullest.pixels):
            fullest = samples
    if fullest is not None:
        write_json(folder / "fista.json", convergence(fullest, settings))


def _samples(scene: Scene, window: Block, within: Box, datum_m: float) -> Samples:
    low_m, high_m = scene.layout.z_range_m
    corners, z_m = np.tile(window.box.corners, (2, 1)), np.repeat([low_m, high_m + 30], 4)
    box = Box.around(scene.solution.to_ground(corners, z_m)).grown(10).clipped(within)
    points = scene.points(box) if box.area else np.zeros(0, POINT)
    if not len(points):
        return Samples(np.zeros((0, 2)), np.zeros(0), np.zeros(0))
    x, y, z = (np.ascontiguousarray(points[axis]) for axis in "xyz")
    pixels = Lattice.of(scene.solution.project, box, scene.level_m).project(x, y, z)
    kept = window.box.holds(*pixels.T) & (visibility_of(scene.sight(box), x, y, z) == SEEN)
    intensity = points["intensity"][kept]
    return Samples(pixels.compress(kept, 0) - window[:2], z[kept] - datum_m, intensity)
