"""Small tables, as people and spreadsheets save them."""

import csv
import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath, replacing
from aerolign.io.text import read_text
from aerolign.settings.inputs import TableSettings

_HEADER_LINES = 50  # a header is looked for this far down
_ALIASES = {
    "x": ("easting", "east", "lon", "longitude"),
    "y": ("northing", "north", "lat", "latitude"),
    "z": ("height", "elevation"),
    "col": ("column",),
}
_KEYS = {alias: key for key, aliases in _ALIASES.items() for alias in aliases}
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([,.' \u00a0\u202f\u2019])[0-9]{3}(\1[0-9]{3})*(?![0-9])"
)


def column_key(title: str) -> str:
    """Reduce a column's title to its key, without case, unit or alias: `Easting (m)` is `x`."""
    key = _bare(title)
    return _KEYS.get(key, key)


def _bare(title: str) -> str:
    return re.sub(r"[(\[][^()\[\]]*[)\]]$", "", title.strip()).strip(" #*:\ufeff\u200b").casefold()


@dataclass(frozen=True)
class Table:
    """The rows of a table as text, and where its known columns are."""

    path: str
    header: list[str]
    rows: list[list[str]]  # each as long as the header
    lines: list[int]  # of each row in the file, counted from 1
    delimiter: str = ","
    decimal: str = "auto"

    def has(self, name: str) -> bool:
        """Whether a column has this lower-case name, or an alias of it."""
        return bool(positions_of(self.header, name))

    def texts(self, name: str) -> list[str]:
        """The cells of one column. Raises InputError unless exactly one has this name."""
        found = positions_of(self.header, name)
        if len(found) != 1:
            raise InputError(f"{self.path}: has {len(found)} columns named {name!r}; it needs one.")
        return [row[found[0]] for row in self.rows]

    def numbers(self, *names: str, optional: Sequence[str] = ()) -> np.ndarray:
        """Read the named columns as a (rows, names) array of finite numbers.

        Empty or absent cells of the `optional` columns are NaN. Raises InputError for any other
        cell that is no number, or if the decimal mark is ambiguous.
        """
        columns = [
            [""] * len(self.rows) if name in optional and not self.has(name) else self.texts(name)
            for name in names
        ]
        mark = self._decimal_mark([cell for column in columns for cell in column])
        values = np.empty((len(self.rows), len(names)))
        for index, (name, column) in enumerate(zip(names, columns, strict=True)):
            values[:, index] = [_number(cell, mark) for cell in column]
            for row in np.flatnonzero(np.isnan(values[:, index])):
                if column[row] or name not in optional:
                    raise InputError(
                        f"{self.path}, line {self.lines[row]}: {name} is {column[row][:40]!r}, not "
                        f"a number with the decimal mark {mark!r}. Mend it, or set tables.decimal."
                    )
        return values

    def _decimal_mark(self, cells: list[str]) -> str:
        if self.decimal != "auto":
            return "," if self.decimal == "comma" else "."
        ambiguous = []
        for cell in cells:
            if _MAYBE_THOUSANDS.fullmatch(cell):
                ambiguous.append(cell)
            elif (last := max(cell.rfind(","), cell.rfind("."))) >= 0:
                repeated = cell.count(cell[last]) > 1  # then it groups thousands
                return {",": ".", ".": ","}[cell[last]] if repeated else cell[last]
        for cell in ambiguous:
            if "," in cell or self.delimiter == ";":
                raise InputError(
                    f"{self.path}: in {cell!r} the mark may set off decimals or thousands. "
                    "Set tables.decimal to point or comma."
                )
        return "."


def positions_of(header: list[str], name: str) -> list[int]:
    """The indices of the columns with this name or, if there are none, with an alias of it."""
    exact = [index for index, title in enumerate(header) if _bare(title) == name]
    return exact or [index for index, title in enumerate(header) if column_key(title) == name]


def _number(cell: str, mark: str) -> float:
    """NaN for anything but a finite number."""
    cell = cell.replace("\u2212", "-")
    if (grouped := _GROUPED.match(cell)) and grouped[1] != mark:
        cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
    if not _PLAIN_NUMBER.fullmatch(cell) or ("," if mark == "." else ".") in cell:
        return math.nan
    value = float(cell.replace(",", "."))
    return value if abs(value) < 1e15 else math.nan


def read_table(path: StrPath, required: Sequence[str], tables: TableSettings) -> Table:
    """Read a table whose encoding, delimiter and place of the header are found from the file.

    The header is the first line that names all `required` columns, which are given in lower case.
    Raises InputError if there is none, or a row has broken quotes or too many values.
    """
    lines = read_text(path, tables.encoding).split("\n")
    first, delimiter = _find_header(path, lines, required)
    reader = _reader(lines[first:], delimiter)
    rows, numbers = [], []
    try:
        header = [title.strip() for title in next(reader)]
        while not header[-1]:
            header.pop()
        for cells in reader:
            row = [cell.strip() for cell in cells]
            is_comment = any(row[:1]) and row[0].startswith("#") and not any(row[1:])
            if not any(row) or is_comment or row[: len(header)] == header:
                continue
            if any(row[len(header) :]):
                raise InputError(
                    f"{path}, line {first + reader.line_num}: has {len(row)} values for "
                    f"{len(header)} columns. With decimal commas, separate values by semicolons."
                )
            rows.append((row + [""] * len(header))[: len(header)])
            numbers.append(first + reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {first + reader.line_num}: is not valid CSV ({error}). Check its quotes."
        ) from None
    return Table(str(path), header, rows, numbers, delimiter, tables.decimal)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    ended = ((line.strip() if delimiter == " " else line.rstrip(" ")) + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)


def _find_header(path: StrPath, lines: list[str], required: Sequence[str]) -> tuple[int, str]:
    fewest = list(required)
    for index, line in enumerate(lines[:_HEADER_LINES]):
        for delimiter in ",;\t| ":
            try:
                titles = next(_reader([line], delimiter))
            except csv.Error:
                continue
            if delimiter == " " and re.search(r"[,;\t|]", line):
                continue
            missing = [name for name in required if not positions_of(titles, name)]
            if not missing:
                return index, delimiter
            fewest = min(fewest, missing, key=len)
    raise InputError(
        f"{path}: has no column named {', '.join(fewest)}. "
        f"It needs a header line such as {','.join(required)}."
    )


def write_csv(
    target: StrPath | TextIO, header: Sequence[str], rows: Iterable[Iterable[Any]]
) -> None:
    """Write a CSV table to an open file, or atomically to a path.

    None and NaN become empty cells. Text that a spreadsheet would run as a formula gets a leading
    apostrophe.
    """
    if isinstance(target, str | os.PathLike):
        with replacing(target) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, header, rows)
        return
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        missing = value is None or (isinstance(value, float | np.floating) and math.isnan(value))
        return "" if missing else str(value)
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    is_number = not (math.isnan(_number(text, ".")) and math.isnan(_number(text, ",")))
    return f"'{text}" if is_formula and not is_number else text
