"""z_image.tif and i_image.tif."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from aerolign.core.grid import Box
from aerolign.core.pixels import PixelWindow
from aerolign.io.atomic import read_json, write_json
from aerolign.io.cog import join_windows, windows_in, write_window
from aerolign.io.vrt import add_transform
from aerolign.models.image import ImageMetadata
from aerolign.products.lidar_images import convergence, lidar_windows
from aerolign.settings.stages import SuperResolutionSettings
from aerolign.stages.scene import StoredScene

_WHOLE_PIXELS = 400e6  # the z-image of a larger map is cropped to the LiDAR


def super_resolve(
    scene: StoredScene, tile: int, superres: SuperResolutionSettings, piece: Path
) -> None:
    """One tile's share, and the convergence in its fullest window."""
    piece.mkdir(parents=True, exist_ok=True)
    fullest = None
    for window, bands, samples in lidar_windows(scene, tile, superres):
        write_window(piece, window, bands)
        if fullest is None or len(samples.pixels) > len(fullest.pixels):
            fullest = samples
    if fullest is not None:
        write_json(piece / "fista.json", convergence(fullest, superres))


def join_lidar_images(
    image: ImageMetadata, pieces: list[Path], z_image: Path, i_image: Path, fista: Path
) -> None:
    """A map's own georeferencing goes with its grid, so that a GIS lays them over each other."""
    whole, windows = PixelWindow(0, 0, *image.size), windows_in(pieces).values()
    if image.crs and windows and image.width * image.height > _WHOLE_PIXELS:
        corners = np.vstack([window.box.corners for window in windows])
        whole = PixelWindow.around(Box.around(corners).grown(-0.5))
    for number, (path, name) in enumerate([(z_image, "elevation"), (i_image, "intensity")], 1):
        root = Element("VRTDataset", rasterXSize=str(whole.width), rasterYSize=str(whole.height))
        band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
        SubElement(band, "Description").text = name
        SubElement(band, "NoDataValue").text = "nan"
        if image.crs and image.transform:
            transform = np.reshape(image.transform, (2, 3))
            transform[:, 2] = transform @ (whole.col, whole.row, 1)
            add_transform(root, image.crs, transform)
        join_windows(path, root, pieces, first_band=number, nearest=True, corner=whole[:2])
    histories = (read_json(file) for folder in pieces for file in folder.glob("fista.json"))
    ordered = sorted(histories, key=lambda history: history["known_share"])
    write_json(fista, ordered[len(ordered) // 2] if ordered else {})
