"""The control points, for every stage that takes them."""

from typing import Annotated

from aerolign.core.cloud import CloudMetadata
from aerolign.io.images.control.evidence import Evidence
from aerolign.io.images.control.marks import Marks, read_marks
from aerolign.io.images.control.screening import screen_marks
from aerolign.io.images.georeferencing.kinds import KINDS
from aerolign.io.images.georeferencing.placement import Control
from aerolign.models.image import ImageMetadata
from aerolign.settings.inputs import TableSettings


def marks_of(
    cloud: CloudMetadata, control_points: str | None, tables: TableSettings
) -> Marks | None:
    """Read all the control points, before the image is known; None if there are none."""
    return read_marks(control_points, cloud.frame, tables) if control_points else None


def control_of(
    cloud: CloudMetadata,
    control_points: str | None,
    tables: TableSettings,
    image: ImageMetadata | None = None,
) -> Control | None:
    """Read the control points, less those that the screening against the image rejects.

    Returns None if there are none. Raises InputError if they cannot be used.
    """
    marks = marks_of(cloud, control_points, tables)
    if marks and image:
        sensor = None if KINDS[image.kind].rough_sensor else image.sensor
        marks = screen_marks(marks, Evidence(cloud, image.size, sensor))
    return Control(marks.xyz_m, marks.pixels) if marks else None


ControlMarks = Annotated[Marks | None, marks_of]
ControlPoints = Annotated[Control | None, control_of]
