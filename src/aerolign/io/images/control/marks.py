"""The table of control points, with the line that each came from."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aerolign.core.frame import Frame
from aerolign.errors import InputError
from aerolign.io.atomic import StrPath
from aerolign.io.tables import Table, read_table
from aerolign.settings.inputs import TableSettings

_SAME_PLACE_M, _SAME_PIXEL = 0.1, 1.0  # closer than anyone marks two things
_MOST_NAMED = 8  # lines in one message


class Marks(NamedTuple):
    """Control points: places marked on both the cloud and the image, with their table's lines."""

    path: str
    lines: np.ndarray  # (n,) in the file
    cloud_xyz: np.ndarray  # (n, 3) as written
    xyz_m: np.ndarray  # (n, 3) local
    pixels: np.ndarray  # (n, 2)
    notes: tuple[str, ...] = ()  # what was assumed or left out

    def taken(self, rows: np.ndarray) -> "Marks":
        marks = self._replace(lines=self.lines[rows], pixels=self.pixels[rows])
        return marks._replace(cloud_xyz=self.cloud_xyz[rows], xyz_m=self.xyz_m[rows])

    def noted(self, note: str) -> "Marks":
        return self._replace(notes=(*self.notes, f"{note} (control_points)."))

    def placed(self, cloud_xyz: np.ndarray, frame: Frame) -> "Marks":
        """With other positions. Those that are no place on Earth lie very far away."""
        xyz_m = np.nan_to_num(frame.to_local(cloud_xyz), nan=1e12).clip(-1e12, 1e12)
        return self._replace(cloud_xyz=cloud_xyz, xyz_m=xyz_m)


def read_control_table(path: StrPath, tables: TableSettings) -> tuple[Table, np.ndarray]:
    """Read the table of control points, and its (n, 5) x, y, z, col and row as written.

    Raises InputError if it has no rows, lacks one of these columns, or has a cell that is no
    number.
    """
    names = ("x", "y", "z", "col", "row")
    table = read_table(path, names, tables)
    if not table.rows:
        raise InputError(f"{path}: holds no points. Add some, or unset control_points.")
    return table, table.numbers(*names)


def read_marks(path: StrPath, frame: Frame, tables: TableSettings) -> Marks:
    """Read the control points and place them in the local frame.

    Repeated points count once, and QGIS's negative rows are made positive, each with a note. Raises
    InputError as `read_control_table` does.
    """
    table, values = read_control_table(path, tables)
    xyz, pixels = values[:, :3], values[:, 3:]
    marks = Marks(str(path), np.array(table.lines), xyz, xyz, pixels).placed(xyz, frame)
    if np.mean(pixels[:, 1] < 0) > 0.5:
        marks = marks._replace(pixels=np.column_stack([pixels[:, 0], np.abs(pixels[:, 1])]))
        marks = marks.noted("The negative rows of the control points are read as QGIS's, downwards")
    scaled = np.hstack([marks.xyz_m / _SAME_PLACE_M, marks.pixels / _SAME_PIXEL])
    is_repeat = np.array(
        [(np.abs(scaled[:i] - row) < 1).all(1).any() for i, row in enumerate(scaled)]
    )
    if is_repeat.any():
        note = f"Repeated control points count once: {name_lines(marks.lines[is_repeat])}"
        marks = marks.taken(~is_repeat).noted(note)
    return marks


def name_lines(lines: Iterable[int]) -> str:
    """As in `lines 2, 3 and 7`."""
    words = [str(line) for line in sorted(lines)]
    if len(words) > _MOST_NAMED:
        words = [*words[: _MOST_NAMED - 1], f"{len(words) - _MOST_NAMED + 1} more"]
    return f"lines {', '.join(words[:-1])} and {words[-1]}" if words[1:] else f"line {words[0]}"
