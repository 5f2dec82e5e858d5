"""From each image's own result to those of a block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from aerolign.models.frame_camera import camera_of
from aerolign.models.global_model import Physical
from aerolign.models.image import ImageMetadata
from aerolign.models.sensor import Sensor
from aerolign.orientation.bundle import Station, adjust
from aerolign.orientation.records import IMAGE_TIE, Oriented

_FALSE = 3.5  # standard deviations; if most of an image's ties are further off, they are false
_FEWEST_TIES = 10  # between two photographs, for one to hold the other


class Placed(NamedTuple):
    """An image after the adjustment. Without `physical`, nothing ties it to the reference."""

    sensor: Sensor
    physical: Physical | None
    reference_ties: np.ndarray  # REFERENCE_TIE
    has_own_evidence: bool
    image_residuals_px: np.ndarray = np.zeros(0)  # of its IMAGE_TIEs
    neighbours: Sequence[int] = ()  # with which it has enough of those


def place_images(
    images: Sequence[ImageMetadata], own: Sequence[Oriented], pairs: np.ndarray | None = None
) -> list[Placed]:
    """Adjust the photographs among the images together, and say what ties each to the reference.

    `own` holds each image's orientation on its own edges, and `pairs` the IMAGE_TIEs between them.
    Images without a frame camera stay as they are.
    """
    placed = [Placed(o.sensor, o.physical, o.ties, bool(o.physical)) for o in own]
    stations = {
        n: Station(start, image.prior, camera, each.ties)
        for n, (image, each) in enumerate(zip(images, own, strict=True))
        if image.prior and (start := camera_of(image.sensor)) and (camera := camera_of(each.sensor))
    }
    if not any(own[n].physical for n in stations):
        return placed
    numbers = np.array(list(stations))
    pairs = np.zeros(0, IMAGE_TIE) if pairs is None else pairs.copy()
    pairs["images"] = np.searchsorted(numbers, pairs["images"])
    block = list(stations.values())
    result = adjust(block, pairs)
    is_false = [len(r) and np.nanmedian(r) > _FALSE for r in result.reference_residuals]
    if any(is_false):
        block = [
            s._replace(ties=s.ties[:0]) if f else s for s, f in zip(block, is_false, strict=True)
        ]
        result = adjust(block, pairs)
    agreeing = pairs[result.image_residuals < _FALSE]
    links = coo_array((np.ones(len(agreeing)), agreeing["images"].T), (len(block),) * 2)
    links = (links + links.T).tocsr() >= _FEWEST_TIES
    groups = connected_components(links, directed=False)[1]
    anchors = [
        (group, physical)
        for group, n, false in zip(groups, numbers, is_false, strict=True)
        if (physical := own[n].physical) and not false
    ]
    for i, n in enumerate(numbers):
        shared_m = [physical.shared_m for group, physical in anchors if group == groups[i]]
        if not shared_m:
            placed[n] = Placed(images[n].sensor, None, block[i].ties[:0], False)
            continue
        is_own = (pairs["images"] == i).any(1)
        placed[n] = Placed(
            result.cameras[i],
            Physical(6, result.covariance_of(i), float(np.median(shared_m)), False),
            block[i].ties,
            bool(own[n].physical) and not is_false[i],
            result.image_residuals[is_own] * pairs["sigma_px"][is_own],
            numbers[links[[i]].indices].tolist(),
        )
    return placed
