"""Raw images: whether they form a block, and their pixels without a working copy."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np

from aerolign.core.gridding import window_of
from aerolign.errors import InputError
from aerolign.io.images.georeferencing.kinds import is_raw
from aerolign.io.images.pixels import open_image
from aerolign.models.image import ImageMetadata
from aerolign.models.view import View
from aerolign.settings.inputs import ImageSettings

_HELD_PIXELS = 40e6  # a smaller picture is decoded once
_STRIP_PIXELS = 16e6


def is_block(files: Sequence[Path], image: ImageSettings) -> bool:
    """Whether the files are several raw images, and not a map's tiles.

    The first file that can be read decides.
    """
    for path in files if len(files) > 1 else ():
        with suppress(InputError):
            return is_raw(path, image)
    return False


def require_raw(image: ImageMetadata) -> ImageMetadata:
    """Return the image if it can be part of a block, and otherwise raise InputError."""
    if not image.is_raw:
        raise InputError(
            f"{image.files[0]}: has neither RPCs nor a camera's orientation. Register it by itself."
        )
    return image


@contextmanager
def direct_view(image: ImageMetadata, decimation: int) -> Iterator[View]:
    """Open the image's own files as a View through its sensor, shrunk by `decimation`."""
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
