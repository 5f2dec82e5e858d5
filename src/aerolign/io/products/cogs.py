"""Raster products: each job writes blocks, and one joins them as a Cloud Optimized GeoTIFF."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.errors import NotGeoreferencedWarning

from aerolign.io.atomic import read_json, replacing, write_json
from aerolign.io.products.vrt import add_transform, text_of
from aerolign.io.surveys import ImageSurvey
from aerolign.products.blocks import Block

_GDAL = {"GDAL_CACHEMAX": 256 << 20, "COG_TMP_COMPRESSION": "NONE"}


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
) -> None:
    """`root` is a VRT whose bands have no sources yet. With `masked`, blocks end in a 0/1 band."""
    bands = root.findall("VRTRasterBand")
    predictor = "NO" if nearest else "YES"
    if masked:
        bands.append(SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte"))
    for file in sorted(file for folder in folders for file in folder.glob("*.tif")):
        col, row, width, height = file.stem.split("_")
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


def join_lidar_images(
    image: ImageSurvey, folders: Sequence[Path], z_image: Path, i_image: Path, fista: Path
) -> None:
    """A map's own georeferencing goes with its grid, so that a GIS lays them over each other."""
    for number, (path, name) in enumerate([(z_image, "elevation"), (i_image, "intensity")], 1):
        root = Element("VRTDataset", rasterXSize=str(image.width), rasterYSize=str(image.height))
        band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
        SubElement(band, "Description").text = name
        SubElement(band, "NoDataValue").text = "nan"
        if image.crs:
            add_transform(root, image.crs, image.transform)
        join_blocks(path, root, folders, first_band=number)
    histories = (read_json(file) for folder in folders for file in folder.glob("fista.json"))
    ordered = sorted(histories, key=lambda history: history["known_share"])
    write_json(fista, ordered[len(ordered) // 2] if ordered else {})
