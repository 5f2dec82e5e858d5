"""Raster products: each job writes blocks, and one joins them as a Cloud Optimized GeoTIFF."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.errors import NotGeoreferencedWarning

from aerolign.geometry.grid import Box
from aerolign.io.atomic import read_json, replacing, write_json
from aerolign.io.products.vrt import add_transform, text_of
from aerolign.io.surveys import ImageSurvey
from aerolign.products.blocks import Block

_GDAL = {"GDAL_CACHEMAX": 256 << 20, "ZSTD_LEVEL_OVERVIEW": 1}
_WHOLE_PIXELS = 400e6  # the z-image of a larger map is cropped to the LiDAR


def write_block(folder: Path, block: Block, bands: np.ndarray) -> None:
    """(bands, height, width) values. The file's name holds their place."""
    profile = {"count": len(bands), "dtype": bands.dtype, "interleave": "band"}
    profile |= {"photometric": "minisblack", "tiled": True}
    with (
        replacing(folder / f"{'_'.join(map(str, block))}.tif") as scratch,
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.MemoryFile() as memory,
    ):
        with memory.open("GTiff", block.width, block.height, **profile) as target:
            target.write(bands)
        scratch.write_bytes(memory.getbuffer())  # unlike GDAL, this raises on a full disk


def join_blocks(
    path: Path,
    root: Element,
    folders: Iterable[Path],
    *,
    first_band: int = 1,
    masked: bool = False,
    nearest: bool = False,
    corner: tuple[int, int] = (0, 0),
) -> None:
    """`root` is a VRT whose bands have no sources yet. With `masked`, blocks end in a 0/1 band."""
    bands = root.findall("VRTRasterBand")
    predictor = "YES" if root.find(".//ColorTable") is None else "NO"
    if masked:
        bands.append(SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte"))
    for file, block in _blocks(folders).items():
        col, row, width, height = map(str, np.subtract(block, (*corner, 0, 0)))
        for number, band in enumerate(bands, first_band):
            is_mask = masked and band is bands[-1]
            source = SubElement(band, "ComplexSource" if is_mask else "SimpleSource")
            SubElement(source, "SourceFilename").text = str(file.absolute())
            SubElement(source, "SourceBand").text = str(number)
            SubElement(source, "SrcRect", xOff="0", yOff="0", xSize=width, ySize=height)
            SubElement(source, "DstRect", xOff=col, yOff=row, xSize=width, ySize=height)
            if is_mask:
                SubElement(source, "ScaleRatio").text = "255"
    options = {"compress": "deflate", "level": 1, "predictor": predictor, "bigtiff": "if_safer"}
    options |= {"resampling": "nearest" if nearest else "average", "sparse_ok": True}
    with (
        replacing(path) as scratch,
        rasterio.Env(**_GDAL),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.open(text_of(root)) as blocks,
    ):
        rasterio.shutil.copy(blocks, scratch, driver="COG", **options)
        _read_last_block(scratch)


def join_lidar_images(
    image: ImageSurvey, folders: Sequence[Path], z_image: Path, i_image: Path, fista: Path
) -> None:
    """A map's own georeferencing goes with its grid, so that a GIS lays them over each other."""
    window, blocks = Block(0, 0, image.width, image.height), _blocks(folders).values()
    if image.crs and blocks and image.width * image.height > _WHOLE_PIXELS:
        corners = np.vstack([block.box.corners for block in blocks])
        window = Block.around(Box.around(corners).grown(-0.5))
    for number, (path, name) in enumerate([(z_image, "elevation"), (i_image, "intensity")], 1):
        root = Element("VRTDataset", rasterXSize=str(window.width), rasterYSize=str(window.height))
        band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
        SubElement(band, "Description").text = name
        SubElement(band, "NoDataValue").text = "nan"
        if image.crs and image.transform:
            transform = np.reshape(image.transform, (2, 3))
            transform[:, 2] = transform @ (window.col, window.row, 1)
            add_transform(root, image.crs, transform)
        join_blocks(path, root, folders, first_band=number, nearest=True, corner=window[:2])
    histories = (read_json(file) for folder in folders for file in folder.glob("fista.json"))
    ordered = sorted(histories, key=lambda history: history["known_share"])
    write_json(fista, ordered[len(ordered) // 2] if ordered else {})


def _blocks(folders: Iterable[Path]) -> dict[Path, Block]:
    files = sorted(file for folder in folders for file in folder.glob("*.tif"))
    return {file: Block(*map(int, file.stem.split("_"))) for file in files}


def _read_last_block(path: Path) -> None:
    """GDAL only logs a write that fails on closing, as on a full disk."""
    with rasterio.open(path) as written:
        for (row, col), window in reversed(list(written.block_windows(1))):
            if written.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", bidx=1):
                written.read(window=window)
                written.read_masks(1, window=window)
                return
