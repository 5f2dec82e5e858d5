"""The physical correction of a raw image that is registered by itself."""

from pathlib import Path

import numpy as np

from aerolign.io.atomic import write_json
from aerolign.io.results.stores import stored_view
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.orientation.block import place_images
from aerolign.prepare.layout import Start
from aerolign.quality.sensor_model import orient_image
from aerolign.settings.stages import CoarseSettings


def orient_sensor(
    image: ImageMetadata,
    start: Start,
    first: GlobalModel,
    chunks: list[Path],
    edges: list[Path],
    slopes: list[Path],
    coarse: CoarseSettings,
    oriented: Path,
) -> None:
    """Fit a raw image's physical correction to the edges of a few tiles all over the scene.

    The `first` model is stored in its place if the fit finds nothing.
    """
    view = stored_view(chunks, start.decimation, start.sensor.rigid())
    of_edges, of_slopes = (np.concatenate([np.load(p) for p in paths]) for paths in (edges, slopes))
    own = orient_image(view, image.size, of_edges, of_slopes, start.detail, coarse)
    [placed], evidence = place_images([image], [own]), first.evidence | {"sensor": own.evidence}
    model = first._replace(evidence=evidence)
    if own.physical and placed.physical:
        physical = placed.physical._replace(is_underfit=own.physical.is_underfit)
        model = GlobalModel(placed.sensor, "sensor", evidence, physical=physical)
    write_json(oriented, model)
