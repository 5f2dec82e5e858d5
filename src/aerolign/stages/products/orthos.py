"""corrected.tif and true_ortho.tif."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import SubElement

import numpy as np

from aerolign.core.pixels import PixelWindow
from aerolign.io.images.vrt import add_metadata, add_transform, without_georeferencing
from aerolign.io.results.cog import (
    RasterProduct,
    join_windows,
    squares_around,
    windows_in,
    write_window,
)
from aerolign.models.image import ImageMetadata
from aerolign.products.mosaic import FEATHER_PX, mosaic_window
from aerolign.products.orthos import canvas_of, nodata_of, rectified_windows
from aerolign.products.scene import RegisteredScene
from aerolign.products.windows import MOSAIC_WINDOW_M, MOSAIC_WINDOW_PX, square_px, windows_of
from aerolign.stages.products.scene import StoredScene, reading


class Balance(NamedTuple):
    """The images of a block's mosaic."""

    model: ImageMetadata  # one of them, for the bands
    gains: dict[str, np.ndarray]
    left_out: list[str]  # those with other bands


def warp_image(
    scene: StoredScene, tile: int, resampling: str, piece: Path, balance: Balance | None = None
) -> None:
    """Write one tile's windows of each orthophoto, into a folder named after it."""
    product = _product(scene, resampling, balance)
    if not balance:
        with reading(scene.view, product.nearest) as read:
            for window, x, y in places_on_tile(scene, tile):
                for name, bands in rectified_windows(scene, x, y, read, nearest=product.nearest):
                    write_window(piece / name, product, window, bands)
        return
    inner = np.s_[:, FEATHER_PX:-FEATHER_PX, FEATHER_PX:-FEATHER_PX]
    for window, x, y in places_on_tile(scene, tile, FEATHER_PX):
        blend = mosaic_window(
            scene, x, y, balance.model, balance.gains, reading, nearest=product.nearest
        )
        if blend is not None:
            write_window(piece / "true_ortho", product, window, blend[inner])


def join_ortho(
    scene: StoredScene,
    resampling: str,
    pieces: list[Path],
    path: Path,
    balance: Balance | None = None,
) -> None:
    """Write the orthophoto that `path` is named after. A mosaic is cropped to what it shows."""
    product, canvas = _product(scene, resampling, balance), canvas_of(scene)
    folders, shown = [piece / path.stem for piece in pieces], PixelWindow(0, 0, *canvas.size)
    if balance:
        shown = squares_around(windows_in(folders).values(), product.square_px)
        tags = {"images": str(len(balance.gains))}
        if balance.left_out:
            tags["left_out_for_other_bands"] = ", ".join(balance.left_out)
        product.root[:] = [part for part in product.root if part.tag != "Metadata"]
        add_metadata(product.root, tags)
    corner = canvas.transform @ (shown.col, shown.row, 1)
    add_transform(product.root, canvas.crs, np.column_stack([canvas.transform[:, :2], corner]))
    join_windows(path, product, shown, folders)


def places_on_tile(
    scene: RegisteredScene, tile: int, margin_px: int = 0
) -> Iterator[tuple[PixelWindow, np.ndarray, np.ndarray]]:
    """A tile's windows of the canvas, and the local x and y of their pixels with a margin."""
    canvas = canvas_of(scene)
    for window in windows_of(tile, scene.layout, canvas.sensor, canvas.size, _square_px(scene)):
        wide = np.add(window, np.multiply(margin_px, (-1, -1, 2, 2)))
        yield window, *canvas.places(PixelWindow(*wide.tolist()))


def _square_px(scene: RegisteredScene) -> int:
    if scene.is_block:
        return square_px(scene.layout.start.pixel_m, MOSAIC_WINDOW_M, MOSAIC_WINDOW_PX)
    return square_px(scene.view.image.pixel_m)


def _product(scene: RegisteredScene, resampling: str, balance: Balance | None) -> RasterProduct:
    """With the image's bands and tags, and no georeferencing yet."""
    image = balance.model if balance else scene.view.image
    root = without_georeferencing(image.vrt)
    root[:] = [part for part in root if part.tag not in ("MaskBand", "OverviewList")]
    for band in root.findall("VRTRasterBand"):
        band[:] = [part for part in band if not part.tag.endswith(("Source", "NoDataValue"))]
        if (nodata := nodata_of(image)) is not None:
            SubElement(band, "NoDataValue").text = repr(nodata)
    nearest = image.bands.palette or resampling == "nearest"  # values are kept as they are
    return RasterProduct(root, _square_px(scene), masked=not image.bands.alpha, nearest=nearest)
