"""The usual ways in which a whole table of control points goes wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.frame import UNIT_M
from aerolign.io import crs as crs_io
from aerolign.io.images.control.marks import Marks
from aerolign.models.sensor import Sensor

_LEAST_RESIZING = 1.08  # less could be an error of the georeferencing
_USUAL_SIZES = (0.1, 0.25, 0.5, 2.0, 4.0)  # of a copy; one point cannot measure it


class Misreading(NamedTuple):
    """A mistake, and the points as they would be without it."""

    cause: str
    cure: str
    marks: Marks


def misreadings_of(
    marks: Marks, cloud: CloudMetadata, size: tuple[int, int], sensor: Sensor | None
) -> Iterator[Misreading]:
    """`size` is the image's, and `sensor` its own georeferencing, if it has any."""
    yield from _of_positions(marks, cloud)
    pixels = marks.pixels
    yield Misreading(
        "col and row are swapped",
        "Count col rightwards and row downwards",
        marks._replace(pixels=pixels[:, ::-1]),
    )
    yield Misreading(
        "the rows count from the bottom",
        f"Count them from the top, as {size[1]} minus the row",
        marks._replace(pixels=pixels * [1, -1] + [0, size[1]]),
    )
    cure = f"Give col and row in the {size[0]} x {size[1]} pixels of the image itself"
    if pixels.max() <= 1:
        fractions = marks._replace(pixels=pixels * size)
        yield Misreading("col and row are fractions of the image", cure, fractions)
    for factor in _sizes(marks, sensor) if sensor else ():
        kind = "a reduced" if factor < 1 else "an enlarged"
        cause = f"they were marked on {kind} copy, {factor:.2g} times the size"
        yield Misreading(cause, cure, marks._replace(pixels=pixels / factor))


def _of_positions(marks: Marks, cloud: CloudMetadata) -> Iterator[Misreading]:
    xyz, frame, foot_m = marks.cloud_xyz, cloud.frame, UNIT_M["foot"]
    yield Misreading("x and y are swapped", "Swap them", marks.placed(xyz[:, [1, 0, 2]], frame))
    cure = f"Give x, y and z in the cloud's CRS and units ({cloud.crs_name})"
    for unit, factor in (("feet", foot_m), ("metres", 1 / foot_m)):
        for axes, factors in (("x and y", [factor, factor, 1]), ("x, y and z", [factor] * 3)):
            yield Misreading(f"{axes} are in {unit}", cure, marks.placed(xyz * factors, frame))
    if np.abs(xyz[:, :2]).max() <= 180:
        for lon_lat in (xyz[:, :2], xyz[:, 1::-1]):
            xy = crs_io.transform(lon_lat, "EPSG:4326", frame.cloud_crs)
            moved = np.column_stack([xy[:, ::-1] if frame.swap_xy else xy, xyz[:, 2]])
            yield Misreading("x and y are degrees", cure, marks.placed(moved, frame))


def _sizes(marks: Marks, sensor: Sensor) -> list[float]:
    """How large a copy would be that has these pixels."""
    if len(marks.lines) == 1:
        return list(_USUAL_SIZES)
    expected = sensor.to_pixels(marks.xyz_m)
    given, own = (np.linalg.norm(each - each.mean(0)) for each in (marks.pixels, expected))
    is_resized = min(given, own) > 0 and abs(np.log(given / own)) > np.log(_LEAST_RESIZING)
    return [float(given / own)] if is_resized else []
