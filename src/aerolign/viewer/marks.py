"""Places that a person marks on both sides: their heights, their errors and their table."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from aerolign.core.checks import CheckFeature, CheckKind
from aerolign.core.cloud import MAX_SIDE_M
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.evaluate.checks import measure_feature
from aerolign.evaluate.heights import with_heights
from aerolign.viewer.scene import ViewedImage, ViewedRun

Role = Literal["check", "control"]
_Place = Annotated[float, Field(gt=-MAX_SIDE_M, lt=MAX_SIDE_M)]
_FEWEST = {"ground": 1, "corner": 1, "line": 2, "roof": 3}
_ALL_POINTS = 5_000_000  # under any one feature


class Mark(BaseModel):
    """A place that a person has marked on the LiDAR and on one image, as the page holds it.

    A `corner` is one point on a roof, which only control can be.
    """

    name: str = Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")
    role: Role
    kind: Literal["ground", "corner", "line", "roof"]
    image: int = Field(ge=0)
    xy_m: list[tuple[_Place, _Place]] = Field(max_length=200)
    pixels: list[tuple[FiniteFloat, FiniteFloat]] = Field(max_length=200)
    z_m: list[FiniteFloat] = []  # until it is taken from the cloud


class MarkStore(Protocol):
    """Where marks are kept. Its methods raise InputError."""

    def save(self, role: Role, name: str, rows: list[dict[str, Any]], replace: bool) -> str:
        """Write a table of marks, and return the command that uses it.

        Raises FileExistsError if the name is taken, unless `replace`.
        """

    def load(self, role: Role, name: str) -> list[Mark]:
        """Read the marks of a saved table."""

    def screen(self, xyz_m: np.ndarray, pixels: np.ndarray) -> list[str]:
        """Say what a run would of (n, 3) local control points and their (n, 2) pixels."""


def placed_mark(run: ViewedRun, mark: Mark) -> CheckFeature:
    """Give a mark its heights from the cloud. Raises InputError if a run could not use it."""
    if len(mark.xy_m) != len(mark.pixels) or len(mark.pixels) < _FEWEST[mark.kind]:
        raise InputError(
            f"{mark.name}: has {len(mark.xy_m)} points on the LiDAR and {len(mark.pixels)} on the "
            f"image. Mark the same {_FEWEST[mark.kind]} or more on both, in the same order."
        )
    if mark.image >= len(run.stems):
        raise InputError(f"{mark.name}: its image is no longer in this run. Delete the mark.")
    if mark.role == "control" and run.is_block:
        raise InputError(f"{mark.name}: a block takes no control points. Mark it as a check.")
    if (mark.role, mark.kind) == ("check", "corner"):
        raise InputError(f"{mark.name}: a check on a roof needs three corners. Mark it as a roof.")
    image, pixels = run.image(mark.image), np.array(mark.pixels)
    if not Box(0, 0, *image.metadata.size).holds(*pixels.T).all():
        raise InputError(f"{mark.name}: lies off the image. Mark it again.")
    z_m = mark.z_m if len(mark.z_m) == len(pixels) else np.full(len(pixels), np.nan)
    kind: CheckKind = "line" if mark.kind == "corner" else mark.kind  # the upper side of a step
    drawn = CheckFeature(mark.name, kind, np.column_stack([mark.xy_m, z_m]), pixels)

    def points_in(box: Box) -> np.ndarray:
        return run.points_in(box.clipped(run.layout.box), _ALL_POINTS)

    if not (feature := with_heights(drawn, points_in, image.solution, run.layout.start.ground_m)):
        raise InputError(f"{mark.name}: has no LiDAR points within 2 m. Mark it on the cloud.")
    return feature


def offsets_by_stage(image: ViewedImage, feature: CheckFeature) -> dict[str, np.ndarray]:
    """Measure a feature's (2,) offset, in metres east and north, for each stage that sees it."""
    solution = image.solution
    if not np.isfinite(solution.before.jacobian(feature.xyz_m.mean(0))).all():
        return {}
    pixels = {stage: solution.project(feature.xyz_m, stage) for stage in image.stages}
    seen = {stage: each for stage, each in pixels.items() if np.isfinite(each).all()}
    return {s: measure_feature(feature, each, solution.before).offset_m for s, each in seen.items()}


def mark_rows(run: ViewedRun, marks: Sequence[Mark]) -> list[dict[str, Any]]:
    """A row for each point, in the columns of a table of checks or of control points."""
    rows: list[dict[str, Any]] = []
    names: set[str] = set()
    for mark in marks:
        # A table groups its rows by name, whatever their blanks.
        if (name := " ".join(mark.name.split())) in names or not name:
            raise InputError(f"{mark.name}: each mark needs a name of its own. Rename it.")
        names.add(name)
        feature, frame = placed_mark(run, mark), run.image(mark.image).solution.frame
        head = {"image": run.stems[mark.image]} if run.is_block else {}
        head |= {"feature": name, "kind": mark.kind}
        digits = 3 if frame.cloud_crs == frame.map_crs else 9  # it may be in degrees
        for (x, y, z), (col, row) in zip(frame.to_cloud(feature.xyz_m), mark.pixels, strict=True):
            place = {"x": round(x, digits), "y": round(y, digits), "z": round(z, 3)}
            rows.append(head | place | {"col": round(col, 2), "row": round(row, 2)})
    if not rows:
        raise InputError("There is nothing to save. Mark a place on both sides first.")
    return rows


def other_side(image: ViewedImage, marks: Sequence[Mark], side: str, at: np.ndarray) -> np.ndarray:
    """Roughly where a pixel lies on the LiDAR, or a local position in the image.

    It uses the image's own georeferencing and the nearest mark, and never the registration.
    """
    sensor, shift_px = image.solution.before, np.zeros(2)
    if known := [mark for mark in marks if mark.z_m and mark.xy_m and mark.pixels]:
        places = [(mark.pixels if side == "image" else mark.xy_m)[0] for mark in known]
        mark = known[np.hypot(*(places - at).T).argmin()]
        shift_px = mark.pixels[0] - sensor.to_pixels(np.array([*mark.xy_m[0], mark.z_m[0]]))
    if side == "image":
        return image.on_ground((at - np.nan_to_num(shift_px))[None], "before")[0, :2]
    return sensor.to_pixels(np.append(at, image.ground_at(*at[:, None]))) + np.nan_to_num(shift_px)
