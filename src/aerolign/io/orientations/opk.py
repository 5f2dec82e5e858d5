"""Tables of x, y, z, omega, phi and kappa, with the angles of docs/coordinates.md."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pyproj import CRS

from aerolign.core.frame import UNIT_M, Frame
from aerolign.errors import InputError
from aerolign.io import crs as crs_io
from aerolign.io.atomic import write_text
from aerolign.io.orientations.opensfm import named_lens
from aerolign.io.orientations.sheet import POSE, Sheet, read_sheet
from aerolign.io.orientations.stated import WGS84, Names, Space, Stated
from aerolign.io.sources import lens_files
from aerolign.io.tables import write_csv
from aerolign.models.camera import rotation as opk_rotation
from aerolign.models.frame_camera import FLIP, FrameCamera, euler_angles
from aerolign.models.image import OrientationPrior
from aerolign.models.lens import Lens
from aerolign.settings.inputs import ImageSettings, TableSettings

_PRIOR = OrientationPrior("table", 1.0, 1.0, math.radians(0.3))
_RADIANS = {"degrees": math.pi / 180, "gon": math.pi / 200, "radians": 1.0}
_ANGLE_WORDS = {
    "degrees": r"deg|degrees?|°",
    "gon": r"gons?|grads|gradians?|grades|neugrad",
    "radians": r"rad|radians?",
    "grad": r"grad",  # degrees in German, gon in English
}
_LENGTH_WORDS = {
    "metre": r"m|met(er|re)s?",
    "foot": r"ft|feet|foot|ift",
    "us_survey_foot": r"us[ -]?(survey )?(ft|feet|foot)|ft ?us|sft",
}
_LENS_TITLES = (
    *("focal_x_px", "focal_y_px", "principal_col", "principal_row", "width_px", "height_px"),
    *("k1", "k2", "p1", "p2", "k3"),
)
_LENS = [title.replace("_", "") for title in _LENS_TITLES]
_MATRIX = [f"r{row}{col}" for row in "123" for col in "123"]


class OpkTable:
    """One file, with its CRS and units settled."""

    def __init__(
        self, path: Path, frame: Frame, image: ImageSettings, tables: TableSettings
    ) -> None:
        self.path, self._encoding = path, tables.encoding
        self._sheet = sheet = read_sheet(path, tables)
        self._values = sheet.table.numbers(*POSE)
        self._names = Names(sheet.table.texts("name"), str(path))
        self._unit = image.orientations_angles or _angle_unit(sheet, self._values[:, 3:])
        crs, z_unit_m = _reference(sheet, frame, image, self._values[0, :2])
        self._space = Space.of_crs(crs, z_unit_m, frame)
        north = "true" if crs.is_geographic else image.orientations_north
        self._axes = Space.of_crs(WGS84, 1, frame) if north == "true" else self._space
        self._reading = (
            f"in {crs_io.describe(crs)} (image.orientations_crs), with heights in "
            f"{crs_io.unit_name(z_unit_m)}, and angles in {self._unit} (image.orientations_angles) "
            f"from {north} north (image.orientations_north)"
        )
        if not sheet.titles:
            self._reading += f"; it has no header, and is taken as name, {', '.join(POSE)}"

    def stated(self, photograph: Path) -> Stated | None:
        """None if it is not listed."""
        if (row := self._names.find(photograph.stem, photograph.suffix)) is None:
            return None
        line = self._sheet.table.lines[row]
        position_m = self._space.placed(
            self._values[row, :3], f"{self.path}, line {line}", "Set image.orientations_crs."
        )
        rotation = self._axes.rotation_at(position_m) @ self._rotation(row)
        note = f"line {line} of {self.path.name}, {self._reading}"
        return Stated(position_m, rotation, _PRIOR, note, self._lens(row))

    def rewritten(self, cameras: Mapping[str, FrameCamera]) -> tuple[bytes, set[str]]:
        """The file with the poses of these stems, and those of them that it lists."""
        found = {stem: row for stem in cameras if (row := self._names.find(stem)) is not None}
        table, changes = self._sheet.table, {}
        has_matrix = all(map(table.has, _MATRIX))
        matrices = table.numbers(*_MATRIX, optional=_MATRIX) if has_matrix else None
        for stem, row in found.items():
            camera = cameras[stem]
            rotation = self._axes.rotation_at(camera.position_m).T @ camera.rotation
            old, circle = self._values[row, 3:], 2 * math.pi / _RADIANS[self._unit]
            angles = euler_angles(rotation) / _RADIANS[self._unit]
            angles += circle * np.round((old - angles) / circle)  # a kappa of 270 stays near it
            xyz = self._space.from_local(camera.position_m[None])[0]
            digits = [4 if self._space.step > 0.01 else 10] * 2 + [4] + [8] * 3
            texts = map("{:.{}f}".format, [*xyz, *angles], digits)
            changes[row] = dict(zip(POSE, texts, strict=True))
            if matrices is not None:  # in whichever convention the old one has
                away = np.abs(_conventions(self._rotation(row)) - matrices[row]).sum(1)
                terms = _conventions(rotation)[away.argmin()]
                changes[row] |= dict(zip(_MATRIX, map("{:.12f}".format, terms), strict=True))
            if all(map(table.has, _LENS)):
                changes[row] |= dict(zip(_LENS, map(str, _lens_cells(camera.lens)), strict=True))
        return self._sheet.with_cells(changes, self._encoding), set(found)

    def _rotation(self, row: int) -> np.ndarray:
        return opk_rotation(self._values[row, 3:] * _RADIANS[self._unit])

    def _lens(self, row: int) -> tuple[Lens, str] | None:
        table = self._sheet.table
        if all(map(table.has, _LENS[:6])):
            numbers = table.numbers(*_LENS, optional=_LENS[6:])[row]
            fx, fy, col, line, width, height, *terms = np.nan_to_num(numbers).tolist()
            if min(fx, fy, width, height) < 1:
                raise InputError(
                    f"{self.path}, line {table.lines[row]}: its lens has no size or focal length "
                    "in pixels. Mend it, or remove those columns."
                )
            size = round(width), round(height)
            return Lens((fx, fy), (col, line), size, tuple(terms)), self.path.name
        for path in lens_files(self.path) if table.has("camera") else ():
            if lens := named_lens(table.texts("camera")[row], path):
                return lens, f"{path.name}, which has the camera that the table names"
        return None


def write_opk(path: Path, cameras: Mapping[str, FrameCamera], frame: Frame) -> None:
    """Write a CSV table of the cameras, which go by stem, and a .prj file beside it.

    A row holds x and y in the map CRS, z in the cloud's unit of heights, omega, phi and kappa in
    degrees, and the lens in pixels.
    """
    titles = ["filename", *POSE, *_LENS_TITLES]
    if frame.z_unit_m != frame.map_unit_m:
        titles[3] = f"z ({crs_io.unit_name(frame.z_unit_m)})"
    rows = [
        [
            stem,
            *(f"{value:.4f}" for value in frame.to_map(camera.position_m[:2])),
            f"{camera.position_m[2] / frame.z_unit_m:.4f}",
            *(f"{angle:.7f}" for angle in np.degrees(euler_angles(camera.rotation))),
            *_lens_cells(camera.lens),
        ]
        for stem, camera in cameras.items()
    ]
    write_csv(path, titles, rows)
    write_text(path.with_suffix(".prj"), frame.map_crs + "\n")


def _lens_cells(lens: Lens) -> list[float]:
    return [*lens.focal_px, *lens.principal_px, *lens.size, *lens.distortion]


def _conventions(rotation: np.ndarray) -> np.ndarray:
    """(4, 9) the ways in which exporters list a rotation."""
    return np.array([rotation.T, rotation, (rotation @ FLIP).T, rotation @ FLIP]).reshape(4, 9)


def _angle_unit(sheet: Sheet, angles: np.ndarray) -> str:
    """From the titles, else from a remark on angles or a line of units, else degrees."""
    about = re.compile(r"angle|angular|unit|rotation|omega|winkel|\bm\b|\bft\b", re.IGNORECASE)
    for text in (
        " ".join(map(sheet.unit, POSE[3:])),
        " ".join(filter(about.search, sheet.remarks)),
    ):
        said = [
            unit
            for unit, words in _ANGLE_WORDS.items()
            if re.search(rf"(?<![^\W\d])({words})(?!\w)", text, re.IGNORECASE)
        ]
        if len(said) > 1 or said == ["grad"]:
            raise InputError(
                f"{sheet.table.path}: leaves the unit of its angles in doubt ({', '.join(said)}). "
                "Set image.orientations_angles to degrees, gon or radians."
            )
        if said:
            return said[0]
    if np.abs(angles).max() > 360:
        raise InputError(
            f"{sheet.table.path}: has an angle of {np.abs(angles).max():g}, which suggests gon or "
            "shifted columns. Set image.orientations_angles, or mend the header."
        )
    return "degrees"


def _length_unit(text: str) -> str | None:
    return next((unit for unit, words in _LENGTH_WORDS.items() if re.fullmatch(words, text)), None)


def _reference(
    sheet: Sheet, frame: Frame, image: ImageSettings, xy: np.ndarray
) -> tuple[CRS, float]:
    """The CRS, and the unit of heights in metres."""
    path, cloud_crs = Path(sheet.table.path), CRS(frame.cloud_crs)
    if image.orientations_crs:
        stated = crs_io.parse_setting(image.orientations_crs, "image.orientations_crs")
    else:
        # Metashape names its CRS above the header.
        remarks = (re.search(r"CoordinateSystem: *(\w+\[.*\])", line) for line in sheet.remarks)
        stated = crs_io.from_wkt(next((match[1] for match in remarks if match), ""))
        stated = stated if stated.crs else crs_io.from_side_file(path)
    is_lon_lat = "lon" in sheet.titles.get("x", "").lower() and (np.abs(xy) <= (360, 90)).all()
    crs = stated.crs or (WGS84 if is_lon_lat and not cloud_crs.is_geographic else cloud_crs)
    xy_unit_m = crs_io.usual_z_unit_m(crs)
    if (unit := _length_unit(sheet.unit("x"))) and abs(UNIT_M[unit] - xy_unit_m) > 1e-3:
        raise InputError(
            f"{path}: gives x in {sheet.unit('x')}, which is not the unit of "
            f"{crs_io.describe(crs)}. Set image.orientations_crs."
        )
    if unit := _length_unit(sheet.unit("z")):
        return crs, xy_unit_m if abs(UNIT_M[unit] - xy_unit_m) < 1e-3 else UNIT_M[unit]
    is_as_cloud = not crs.is_geographic and crs_io.same_coordinates(crs, cloud_crs, xy)
    is_as_cloud = is_as_cloud or crs is cloud_crs
    return crs, stated.z_unit_m or (frame.z_unit_m if is_as_cloud else xy_unit_m)
