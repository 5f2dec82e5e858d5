"""corrected.tif and true_ortho.tif."""

from pathlib import Path
from xml.etree.ElementTree import SubElement

from aerolign.core.pixels import PixelWindow
from aerolign.io.images.pixels import open_image
from aerolign.io.images.vrt import add_transform, without_georeferencing
from aerolign.io.results.cog import RasterProduct, join_windows, write_window
from aerolign.models.image import ImageMetadata
from aerolign.products.orthos import canvas_of, nodata_of, ortho_windows
from aerolign.products.windows import square_px
from aerolign.stages.products.scene import StoredScene


def warp_image(scene: StoredScene, tile: int, resampling: str, piece: Path) -> None:
    """One tile's share of both images, into a folder named after each."""
    product = ortho_product(scene.image, resampling, square_px(scene.image.pixel_m))
    with open_image(scene.image, nearest=product.nearest) as reader:
        windows = ortho_windows(scene, tile, reader.read_raw, nearest=product.nearest)
        for name, window, bands in windows:
            write_window(piece / name, product, window, bands)


def join_ortho(scene: StoredScene, resampling: str, pieces: list[Path], path: Path) -> None:
    """The image that `path` is named after."""
    product = ortho_product(scene.image, resampling, square_px(scene.image.pixel_m))
    canvas, folders = canvas_of(scene), [piece / path.stem for piece in pieces]
    add_transform(product.root, canvas.crs, canvas.transform)
    join_windows(path, product, PixelWindow(0, 0, *canvas.size), folders)


def ortho_product(image: ImageMetadata, resampling: str, side_px: int) -> RasterProduct:
    """With the image's bands and tags, and no georeferencing yet."""
    root = without_georeferencing(image.vrt)
    root[:] = [part for part in root if part.tag not in ("MaskBand", "OverviewList")]
    for band in root.findall("VRTRasterBand"):
        band[:] = [part for part in band if not part.tag.endswith(("Source", "NoDataValue"))]
        if (nodata := nodata_of(image)) is not None:
            SubElement(band, "NoDataValue").text = repr(nodata)
    nearest = image.bands.palette or resampling == "nearest"  # values are kept as they are
    return RasterProduct(root, side_px, masked=not image.bands.alpha, nearest=nearest)
