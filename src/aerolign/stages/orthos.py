"""corrected.tif and true_ortho.tif."""

from pathlib import Path
from xml.etree.ElementTree import SubElement

from aerolign.io.cog import join_windows, write_window
from aerolign.io.pixels import open_image
from aerolign.io.vrt import add_transform, without_georeferencing
from aerolign.products.orthos import canvas_of, nodata_of, ortho_windows
from aerolign.stages.scene import StoredScene


def warp_image(scene: StoredScene, tile: int, piece: Path) -> None:
    """One tile's share of both images, into a folder named after each."""
    piece.mkdir(parents=True, exist_ok=True)
    with open_image(scene.image) as reader:
        for name, window, bands in ortho_windows(scene, tile, reader.read_raw):
            write_window(piece / name, window, bands)


def join_ortho(scene: StoredScene, pieces: list[Path], path: Path) -> None:
    """The image that `path` is named after."""
    canvas, image, folders = canvas_of(scene), scene.image, [piece / path.stem for piece in pieces]
    root = without_georeferencing(image.vrt)
    root.attrib.update(rasterXSize=str(canvas.size[0]), rasterYSize=str(canvas.size[1]))
    root[:] = root.findall("VRTRasterBand")
    with open_image(image) as reader:
        descriptions = reader.dataset.descriptions
    for band, description in zip(root, descriptions, strict=True):
        band[:] = [part for part in band if part.tag in ("ColorInterp", "ColorTable")]
        if description:
            SubElement(band, "Description").text = description
        if (nodata := nodata_of(image)) is not None:
            SubElement(band, "NoDataValue").text = repr(nodata)
    add_transform(root, canvas.crs, canvas.transform)
    join_windows(path, root, folders, masked=not image.bands.alpha, nearest=image.bands.palette)
