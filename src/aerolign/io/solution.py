"""registration.json and the two rasters beside it (docs/formats.md)."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.errors import InputError
from aerolign.geometry.fields import ShiftLeanField
from aerolign.geometry.frame import Frame
from aerolign.geometry.poses import PoseField
from aerolign.geometry.sensor import Sensor
from aerolign.io.atomic import StrPath, read_json
from aerolign.io.geotiff import RasterFile
from aerolign.io.surveys import CloudSurvey, ImageSurvey

FORMAT_VERSION = 1
STAGES = ("before", "coarse", "fine")
FIELD_FILE, TERRAIN_FILE = "model/field.tif", "model/terrain.tif"


@dataclass(frozen=True, eq=False)
class Solution:
    """The mapping at each stage, in the local frame."""

    frame: Frame
    before: Sensor
    coarse: Sensor
    fine: ShiftLeanField | PoseField
    record: dict[str, Any]

    def project(self, xyz_m: np.ndarray, stage: str = "fine") -> np.ndarray:
        """(n, 3) local points to (n, 2) pixels."""
        if stage == "fine":
            return self.fine.project(xyz_m)
        return (self.before if stage == "before" else self.coarse).to_pixels(xyz_m)

    def to_ground(self, pixels: np.ndarray, z_m: np.ndarray | float) -> np.ndarray:
        """(n, 2) local positions whose points at `z_m` project onto the (n, 2) pixels."""
        z_m = np.broadcast_to(z_m, len(pixels))
        xy_m = target_m = self.coarse.to_ground(pixels, z_m)
        for _ in range(12):
            reached = self.project(np.column_stack([xy_m, z_m]))
            step_m = target_m - self.coarse.to_ground(reached, z_m)
            xy_m = xy_m + step_m
            if not (np.abs(step_m) > 1e-3).any():
                break
        return xy_m


def solution_record(
    cloud: CloudSurvey, image: ImageSurvey, coarse: Sensor, poses: PoseField | None
) -> dict[str, Any]:
    """Without `poses`, the fine stage is the field in FIELD_FILE."""
    fine = {"kind": "shift_lean"} if poses is None else {"kind": "poses", **poses.to_json()}
    described = ("files", "width", "height", "kind", "crs", "transform", "pixel_m")
    return {
        "format_version": FORMAT_VERSION,
        "cloud": {"files": [file.path for file in cloud.files], "box_m": cloud.box},
        "image": {name: getattr(image, name) for name in described},
        "frame": asdict(cloud.frame),
        "before": image.sensor.to_json(),
        "coarse": coarse.to_json(),
        "fine": fine | {"field": FIELD_FILE, "terrain": TERRAIN_FILE},
    }


def read_solution(path: StrPath, folder: StrPath | None = None) -> Solution:
    """From a results folder or a file. Rasters are sought from `folder`, by default the file's."""
    path = Path(path) / "registration.json" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Name the folder of a run that registered.")
    try:
        record = read_json(path)
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {record['format_version']}, and this aerolign reads "
                f"up to {FORMAT_VERSION}. Upgrade aerolign."
            )
        return _solution(record, Path(folder or path.parent).absolute())
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: is no whole registration ({type(error).__name__}: {error}). Copy it again "
            "with the model folder beside it, or repeat the run."
        ) from None


def _solution(record: dict[str, Any], folder: Path) -> Solution:
    frame = Frame(**record["frame"] | {"origin": tuple(record["frame"]["origin"])})
    before, coarse = Sensor.from_json(record["before"]), Sensor.from_json(record["coarse"])
    fine = record["fine"]
    if fine["kind"] == "poses":
        return Solution(frame, before, coarse, PoseField.from_json(fine), record)
    field, terrain = (RasterFile(folder / fine[name], frame) for name in ("field", "terrain"))
    return Solution(frame, before, coarse, ShiftLeanField(coarse, field, terrain), record)
