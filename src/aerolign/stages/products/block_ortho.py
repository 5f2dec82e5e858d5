"""true_ortho.tif of a block."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aerolign.io.atomic import write_json
from aerolign.io.images.vrt import add_metadata, add_transform
from aerolign.io.results.cog import (
    RasterProduct,
    join_windows,
    squares_around,
    windows_in,
    write_window,
)
from aerolign.io.results.records import typed
from aerolign.models.image import ImageMetadata
from aerolign.products.balance import Overlap, band_layout, solve_gains, summed
from aerolign.products.block_ortho import (
    grid_of,
    mosaic_square_px,
    mosaic_windows,
    ortho_grid,
    tile_overlaps,
)
from aerolign.products.block_scene import BlockScene
from aerolign.products.warp import Canvas
from aerolign.stages.products.block_scene import StoredBlock, read_views, reading
from aerolign.stages.products.orthos import ortho_product

_OVERLAPS = "overlaps.json"


class Balance(NamedTuple):
    """The images of the mosaic."""

    model: ImageMetadata  # one of them, for the bands
    gains: dict[str, np.ndarray]
    left_out: list[str]  # those with other bands


def compare_views(scene: StoredBlock, tile: int, piece: Path) -> None:
    """How the images' brightness differs where they overlap on one tile."""
    write_json(piece / _OVERLAPS, summed(tile_overlaps(scene, tile, reading)))


def balance_views(
    registration: Path, all_images: Sequence[Path], pieces: list[Path], balance: Path
) -> None:
    """The gains of the images that have the bands of most registered ones."""
    layouts, models, votes = {}, dict[str, ImageMetadata](), Counter[str]()
    for view in read_views(registration, all_images):
        layouts[view.stem] = layout = band_layout(view.image)
        models.setdefault(layout, view.image)
        votes[layout] += view.is_registered
    [(usual, _)] = votes.most_common(1)
    overlaps = (each for piece in pieces for each in typed(list[Overlap], piece / _OVERLAPS))
    stems = [stem for stem, layout in layouts.items() if layout == usual]
    gains = solve_gains(stems, models[usual].bands.count, overlaps)
    write_json(balance, Balance(models[usual], gains, [s for s in layouts if s not in gains]))


def mosaic_views(
    scene: StoredBlock, balance: Balance, tile: int, resampling: str, piece: Path
) -> None:
    """One tile's share of the true orthophoto."""
    product = _product(scene, balance, resampling)
    given = scene, tile, balance.model, balance.gains, reading
    for window, bands in mosaic_windows(*given, nearest=product.nearest):
        write_window(piece, product, window, bands)


def join_mosaic(
    scene: StoredBlock, balance: Balance, resampling: str, pieces: list[Path], path: Path
) -> None:
    """Cropped to about what the images show."""
    product, grid = _product(scene, balance, resampling), ortho_grid(scene)
    shown = squares_around(windows_in(pieces).values(), product.square_px)
    canvas = Canvas.of_grid(scene.cloud.frame, grid_of(grid, shown))
    tags = {"images": str(len(balance.gains))}
    tags |= {"left_out_for_other_bands": ", ".join(balance.left_out)} if balance.left_out else {}
    product.root[:] = [part for part in product.root if part.tag != "Metadata"]
    add_metadata(product.root, tags)
    add_transform(product.root, canvas.crs, canvas.transform)
    join_windows(path, product, shown, pieces)


def _product(scene: BlockScene, balance: Balance, resampling: str) -> RasterProduct:
    return ortho_product(balance.model, resampling, mosaic_square_px(ortho_grid(scene)))
