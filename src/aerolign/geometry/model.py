"""The result of the coarse stage."""

from typing import Any, NamedTuple

import numpy as np

from aerolign.geometry.sensor import Sensor


class GlobalModel(NamedTuple):
    """A refusal is data, so that the run can still report what it saw."""

    sensor: Sensor  # after a refusal, the one that the stage started from
    source: str  # search, buildings, control points or none
    evidence: dict[str, Any]
    refusal: str | None = None
    camera: np.ndarray | None = None  # (3, 4), if the sensor is the projective camera

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"sensor": self.sensor.to_json()}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "GlobalModel":
        camera = None if record["camera"] is None else np.array(record["camera"])
        sensor = Sensor.from_json(record["sensor"])
        return cls(sensor, record["source"], record["evidence"], record["refusal"], camera)
