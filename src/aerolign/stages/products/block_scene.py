"""The registered block from its files, and the surface that its products share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Raster
from aerolign.io.atomic import read_json
from aerolign.io.images.pixels import open_image
from aerolign.io.results.arrays import write_array
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import solution_of
from aerolign.io.results.stores import read_stored_points
from aerolign.models.block import BlockImage
from aerolign.prepare.layout import Layout
from aerolign.products.block_scene import BlockScene, BlockView, surface_grid
from aerolign.products.block_surface import SURFACE_BANDS, model_block_surface
from aerolign.products.warp import Read
from aerolign.settings.stages import BuildingSettings
from aerolign.stages.products.scene import Held

_PIECE_CELLS, _MARGIN_CELLS = 1280, 128  # a building that reaches further is fitted in two parts


def model_tile_surface(
    cloud: CloudMetadata,
    layout: Layout,
    parts: list[Path],
    ground: Path,
    tile: int,
    buildings: BuildingSettings,
    piece: Path,
) -> None:
    """`ground` is the tile's own terrain."""
    whole = surface_grid(Box(*layout.tiles[tile]), layout, cloud)
    grid, bands = RasterFile(ground, cloud.frame).read()
    terrain = Raster(grid, np.ascontiguousarray(bands[..., 0]))
    values = np.empty((*whole.shape, SURFACE_BANDS), np.float32)
    for own in whole.pieces(_PIECE_CELLS):
        wide = surface_grid(own.box.grown(_MARGIN_CELLS * own.cell_m), layout, cloud)
        found = model_block_surface(read_stored_points(parts, wide.box), terrain, wide, buildings)
        values[whole.window(own)] = found.values[wide.window(own)]
    write_array(piece, values)


def read_views(registration: Path, images: Sequence[Path]) -> Iterator[BlockView]:
    """Those of the `images` that have a sensor, one at a time."""
    record = read_json(registration)
    numbers = {stem: number for number, stem in enumerate(record["images"], 1)}
    for stem, image, _ in (read_record(path, BlockImage) for path in images):
        if image and stem in numbers:
            verdict = record["verdict"]["images"][stem]
            solution = solution_of(record, registration, stem)
            yield BlockView(
                numbers[stem], stem, image, solution, verdict["registered"], verdict["ground_m"]
            )


def open_block(
    registration: Path,
    cloud: CloudMetadata,
    layout: Layout,
    images: Sequence[Path] = (),
    grounds: Sequence[Path] = (),
    surfaces: Sequence[Path] = (),
) -> BlockScene:
    """A rule declares only the images and tiles that its stage reaches."""
    ground, surface = ({int(path.stem): path for path in paths} for paths in (grounds, surfaces))
    return BlockScene(
        cloud,
        layout,
        list(read_views(registration, images)),
        lru_cache(16)(lambda tile: Held(RasterFile(ground[tile], cloud.frame))),
        lambda tile: np.load(surface[tile], mmap_mode="r") if tile in surface else None,
    )


@contextmanager
def reading(view: BlockView) -> Iterator[Read]:
    """The view's pixels, while its file is open."""
    with open_image(view.image) as reader:
        yield reader.read_raw


StoredBlock = Annotated[BlockScene, open_block]
