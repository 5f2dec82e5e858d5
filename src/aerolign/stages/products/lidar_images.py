"""z_image.tif and i_image.tif."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from aerolign.core.pixels import PixelWindow
from aerolign.io.atomic import read_json, write_json
from aerolign.io.images.vrt import add_transform
from aerolign.io.results.cog import (
    RasterProduct,
    join_windows,
    squares_around,
    windows_in,
    write_window,
)
from aerolign.models.image import ImageMetadata
from aerolign.products.lidar_images import convergence, lidar_windows
from aerolign.products.windows import square_px
from aerolign.settings.stages import SuperResolutionSettings
from aerolign.stages.products.scene import StoredScene

_BANDS = "elevation", "intensity"
_WHOLE_PIXELS = 400e6  # the z-image of a larger map is cropped to the LiDAR


def super_resolve(
    scene: StoredScene, tile: int, superres: SuperResolutionSettings, piece: Path
) -> None:
    """One tile's share, and the convergence in its fullest window."""
    fullest = None
    for window, bands, samples in lidar_windows(scene, tile, superres):
        for name, band in zip(_BANDS, bands, strict=True):
            write_window(piece / name, _product(name, scene.view.image), window, band[None])
        if fullest is None or len(samples.pixels) > len(fullest.pixels):
            fullest = samples
    if fullest is not None:
        write_json(piece / "fista.json", convergence(fullest, superres))


def join_lidar_images(
    scene: StoredScene, pieces: list[Path], z_image: Path, i_image: Path, fista: Path
) -> None:
    """A map's own georeferencing goes with its grid, so that a GIS lays them over each other."""
    image = scene.view.image
    for path, name in zip((z_image, i_image), _BANDS, strict=True):
        product, folders = _product(name, image), [piece / name for piece in pieces]
        whole, windows = PixelWindow(0, 0, *image.size), windows_in(folders).values()
        if image.crs and windows and image.width * image.height > _WHOLE_PIXELS:
            whole = squares_around(windows, product.square_px)
        if image.crs and image.transform:
            transform = np.reshape(image.transform, (2, 3))
            transform[:, 2] = transform @ (whole.col, whole.row, 1)
            add_transform(product.root, image.crs, transform)
        join_windows(path, product, whole, folders)
    histories = (read_json(file) for folder in pieces for file in folder.glob("fista.json"))
    ordered = sorted(histories, key=lambda history: history["known_share"])
    write_json(fista, ordered[len(ordered) // 2] if ordered else {})


def _product(name: str, image: ImageMetadata) -> RasterProduct:
    root = Element("VRTDataset")
    band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
    SubElement(band, "Description").text = name
    SubElement(band, "NoDataValue").text = "nan"
    return RasterProduct(root, square_px(image.pixel_m), nearest=True)
