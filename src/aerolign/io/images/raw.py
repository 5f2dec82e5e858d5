"""The files of a block, each of which may be faulty without stopping the others."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.gridding import window_of
from aerolign.errors import InputError
from aerolign.io.images.georeferencing.kinds import is_raw
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.images.pixels import open_image
from aerolign.io.tables import read_table
from aerolign.models.image import ImageMetadata
from aerolign.models.view import View
from aerolign.settings.inputs import ImageSettings, TableSettings
from aerolign.settings.stages import CoarseSettings

_HELD_PIXELS = 40e6  # a smaller picture is decoded once
_STRIP_PIXELS = 16e6


def is_block(files: Sequence[Path], image: ImageSettings) -> bool:
    """Whether the files are several raw images, and not a map's tiles. The first readable tells."""
    for path in files if len(files) > 1 else ():
        with suppress(InputError):
            return is_raw(path, image)
    return False


def read_block_image(
    path: Path,
    image: ImageSettings,
    cloud: CloudMetadata,
    tables: TableSettings,
    coarse: CoarseSettings,
) -> ImageMetadata:
    """The metadata of one raw image. Raises InputError if it cannot be part of a block."""
    reaches_m = coarse.max_offset_m, coarse.wide_offset_m
    metadata = read_image_metadata([path], image, cloud, None, *reaches_m, tables)
    if not metadata.is_raw:
        raise InputError(
            f"{path}: has neither RPCs nor a camera's orientation. Register it by itself."
        )
    return metadata


@contextmanager
def direct_view(image: ImageMetadata, decimation: int) -> Iterator[View]:
    """The image through its own sensor, without a working copy."""
    with open_image(image) as reader:

        def read(col: int, row: int, width: int, height: int) -> np.ndarray:
            rgba = np.empty((height, width, 4), np.uint8)
            step = max(int(_STRIP_PIXELS / (width * decimation**2)), 1)
            for top in range(0, height, step):
                rows = min(step, height - top)
                window = np.multiply((col, row + top, width, rows), decimation).tolist()
                strip = reader.read_rgba(*window)
                rgba[top : top + rows] = cv2.resize(
                    strip, (width, rows), interpolation=cv2.INTER_AREA
                )
            return rgba

        width, height = (math.ceil(side / decimation) for side in image.size)
        if width * height > _HELD_PIXELS:
            yield View(read, decimation, image.sensor)
            return
        whole = read(0, 0, width, height)
    yield View(lambda col, row, w, h: window_of(whole, row, col, h, w), decimation, image.sensor)


def read_block_checks(
    path: str, stems: Sequence[str], tables: TableSettings
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each image that has any, (n, 3) points in the cloud's units and their (n, 2) pixels."""
    table = read_table(path, ("image", "x", "y", "z", "col", "row"), tables)
    names = np.array([name if name in stems else Path(name).stem for name in table.texts("image")])
    values = table.numbers("x", "y", "z", "col", "row")
    found = {stem: values[names == stem] for stem in stems if stem in names}
    if not found:
        raise InputError(
            f"{path}: its column `image` names none of the images, such as {stems[0]}."
        )
    return {stem: (rows[:, :3], rows[:, 3:]) for stem, rows in found.items()}
