"""Images: a quick survey of the files, then windows of their pixels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from aerolign.io.atomic import StrPath
from aerolign.io.pixels import ImageReader
from aerolign.io.rasters import open_raster
from aerolign.io.surveys import CloudSurvey, ImageSurvey

if TYPE_CHECKING:
    from aerolign.settings.inputs import ImageSettings


def survey_images(
    paths: Sequence[StrPath],
    image: "ImageSettings",
    cloud: CloudSurvey,
    control: tuple[np.ndarray, np.ndarray] | None = None,
    max_offset_m: float = 60.0,
) -> ImageSurvey:
    """Understand an image or its tiles and place it against the cloud, or raise InputError.

    `control` holds (n, 3) local positions and their (n, 2) pixels. It orients an image that is
    read as a frame photograph, and plays no part for a map or RPCs.
    """
    from aerolign.io.image_survey import survey  # the jobs that only read pixels need no CRS code

    return survey(paths, image, cloud, control, max_offset_m)


@contextmanager
def open_image(survey: ImageSurvey) -> Iterator[ImageReader]:
    """The reader's `dataset` is the file, or a VRT for several; only `survey` has the true CRS."""
    name = survey.files[0] if len(survey.files) == 1 else f"A tile beside {survey.files[0]}"
    with open_raster(survey.files[0] if len(survey.files) == 1 else survey.vrt, name) as dataset:
        yield ImageReader(dataset, name, survey.bands, survey.stretch)
