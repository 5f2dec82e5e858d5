"""How a block of images is shared out among jobs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from aerolign.core.cells import STORE_CELL_M
from aerolign.core.grid import Box
from aerolign.errors import Fault
from aerolign.models.block import BlockPlan
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.models.rational import RationalSensor
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.layout import WINDOW_M, Layout, Start, plan_layout

_NEIGHBOURS = 8  # those around a photograph at 60 % overlap
_ADJUSTED_REACH_M = 5.0  # more than an image that is registered lies off
_LEAST_OVERLAP = 0.05
_SCALE_ROOM = 0.2  # of a footprint's size, for a camera that is higher than stated
_LEVEL = RationalSensor.from_matrix(np.array([[0, 0, 0, 0.5], [0, 0, 0, 0.5], [0, 0, 0, 1]]))


def tiles_of_cloud(coverage: Coverage, pixel_m: float) -> Layout:
    """Lay out every tile of the cloud, so that its number does not depend on the images.

    The layout has no patches and no windows.
    """
    start = Start(_LEVEL, pixel_m, 1, coverage.ground_m, coverage.box.area)
    layout = plan_layout(coverage, start, (1, 1), np.full(2, WINDOW_M), 0)
    return replace(layout, patches=np.zeros((0, 4)), windows=np.zeros((0, 4)))


def layout_of_image(
    coverage: Coverage, whole: Layout, start: Start, size: tuple[int, int], patch_m: np.ndarray
) -> Layout:
    """Lay out one adjusted image's patches and windows, on the tiles of the `whole` block.

    Raises InputError if the image shows none of the reference.
    """
    own = plan_layout(coverage, start, size, patch_m, _ADJUSTED_REACH_M)
    box = Box.around(own.patches.reshape(-1, 2)).grown(STORE_CELL_M).clipped(whole.box)
    with_points = whole.with_points[box.meets(whole.with_points)]
    return replace(
        own,
        box=box,
        tiles=whole.tiles,
        with_points=with_points,
        density_per_m2=whole.density_per_m2,
    )


class AdjustedImage(NamedTuple):
    """Where the fine stage of one image of a block starts, and how it is shared out."""

    model: GlobalModel
    layout: Layout


class Adjusted(NamedTuple):
    """Every image of a block after the adjustment, by its stem."""

    stems: list[str]
    images: dict[str, AdjustedImage]
    faults: dict[str, Fault]


def plan_neighbours(images: dict[str, ImageMetadata], max_offset_m: float) -> BlockPlan:
    """Find the ground that each usable image may show, and the photographs that overlap it.

    `images` are keyed by stem, and each may lie `max_offset_m` from where it states.
    """
    boxes = []
    for each in images.values():
        room_m = _SCALE_ROOM * each.box.size.max() if each.prior else 0.0
        boxes.append(each.box.grown(max_offset_m + room_m))
    shapes = np.array([_footprint(each) for each in images.values()], object)
    first, second = shapely.STRtree(shapes).query(shapes, "intersects")
    common = shapely.area(shapely.intersection(shapes[first], shapes[second]))
    shares = np.where(first == second, 0, common / shapely.area(shapes[first]))
    neighbours: list[list[int]] = [[] for _ in images]
    for n in np.argsort(-shares, kind="stable"):
        if shares[n] > _LEAST_OVERLAP and len(neighbours[first[n]]) < _NEIGHBOURS:
            neighbours[first[n]].append(int(second[n]))
    return BlockPlan(list(images), np.reshape(boxes, (-1, 4)), list(map(sorted, neighbours)))


def _footprint(image: ImageMetadata) -> shapely.Polygon:
    """Empty unless it is a photograph."""
    if not (image.prior and (pixels := image.sensor.image_box)):
        return shapely.Polygon()
    rim = np.linspace(pixels.corners, np.roll(pixels.corners, 1, 0), 5).reshape(-1, 2)
    xy_m = image.sensor.to_ground(rim, image.sensor.centre_m[2])
    box = Box(*image.box)
    return shapely.MultiPoint(xy_m[np.isfinite(xy_m).all(1)].clip(box[:2], box[2:])).convex_hull
