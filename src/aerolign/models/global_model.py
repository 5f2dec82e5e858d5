"""The result of the coarse stage."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.models.rational import RationalSensor
from aerolign.models.sensor import Sensor

ADJUSTED = "block"  # the source of a model that the adjustment of a block gave


class MosaicSegments(NamedTuple):
    """The parts of a mosaic between its seamlines, as the search's squares show them."""

    steps_m: np.ndarray  # (segments, 2) from the global model
    centres_m: np.ndarray  # (n, 2) of the squares that are sure of their segment
    side: np.ndarray  # (n,) the number of that segment


class Wide(NamedTuple):
    """The result of the wider search. `sensor` has moved only if the evidence says `trusted`."""

    sensor: Sensor
    evidence: dict[str, Any]


class Physical(NamedTuple):
    """How well a raw image's physical correction is known."""

    terms: int  # how many of the numbers of `Sensor.adjusted` were fitted
    covariance: np.ndarray  # (6, 6) of those numbers
    shared_m: float  # from the spread between kinds of edge; no part of the covariance
    is_underfit: bool = False  # edges left out of the fit ask for a flexible correction

    def errors_m(self, sensor: Sensor, xyz_m: np.ndarray) -> np.ndarray:
        """Propagate the covariance to (n,) errors at (n, 3) points; NaN where it cannot see."""
        slopes_m = sensor.slopes_m(xyz_m)
        return np.sqrt(np.einsum("nij,jk,nik->n", slopes_m, self.covariance, slopes_m))


class GlobalModel(NamedTuple):
    """One sensor for the whole scene, with the evidence for it.

    A refusal is part of the record, so that the run can still report what it saw.
    """

    sensor: Sensor  # ties and fields count from this one
    source: str  # search, buildings, sensor, block, control points or none
    evidence: dict[str, Any]
    refusal: str | None = None
    camera: np.ndarray | None = None  # (3, 4); poses start from it
    slope: tuple[float, float] = (0, 0)  # east and north, of the ground on which it was fitted
    sides: MosaicSegments | None = None
    physical: Physical | None = None

    @property
    def coarse(self) -> Sensor:
        """The coarse stage's mapping: the `camera` if there is one, and else the `sensor`.

        Ties never count from a camera, which may be far off, so they can judge it.
        """
        return self.sensor if self.camera is None else RationalSensor.from_matrix(self.camera)
