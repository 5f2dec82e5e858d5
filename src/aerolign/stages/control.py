"""The control points, for every stage that takes them."""

from typing import Annotated

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.io.checks import read_control_points
from aerolign.settings.inputs import TableSettings

Points = tuple[np.ndarray, np.ndarray] | None


def control_of(cloud: CloudMetadata, control_points: str | None, tables: TableSettings) -> Points:
    """(n, 3) local positions and their (n, 2) pixels, if any are given."""
    return read_control_points(control_points, cloud.frame, tables) if control_points else None


ControlPoints = Annotated[Points, control_of]
