"""The working copy of the image."""

from pathlib import Path

from aerolign.io.images.pixels import open_image
from aerolign.io.results.arrays import write_array
from aerolign.io.results.stores import copy_chunk
from aerolign.models.image import ImageMetadata
from aerolign.prepare.layout import Start


def prepare_image(image: ImageMetadata, start: Start, chunk: str, pixels: Path) -> None:
    """Store the chunk `col_row` as 8-bit colour."""
    with open_image(image) as reader:
        write_array(pixels, copy_chunk(reader, chunk, start.decimation))
