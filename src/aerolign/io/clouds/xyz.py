"""Clouds as lines of text."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from aerolign.core.cloud import TextField, TextFormat
from aerolign.errors import InputError
from aerolign.io.archives import open_bytes
from aerolign.io.atomic import StrPath
from aerolign.io.tables import column_key, positions_of
from aerolign.io.text import detect_encoding
from aerolign.settings.inputs import LidarSettings, TableSettings

CHUNK_CHARACTERS = 8_000_000
_LONGEST_LINE = 65_536
_REGISTERED = {"intensity": "intensity", "classification": "class"}
# LAS's fields as laspy names them, and what PDAL, CloudCompare and LAStools call them.
_SPELLINGS = {
    "intensity": "i",
    "classification": "class",
    "return_number": "returnnum return",
    "number_of_returns": "numreturns numberofreturn returns",
    "point_source_id": "pointsource sourceid",
    "gps_time": "time",
    "scan_angle": "scananglerank",
    "scan_direction_flag": "scandirection",
    "edge_of_flight_line": "flightlineedge",
    "scanner_channel": "scanchannel",
    **{"red": "r", "green": "g", "blue": "b", "nir": "infrared nearinfrared"},
    **dict.fromkeys(("user_data", "synthetic", "key_point", "withheld", "overlap"), ""),
}
_LAS_NAMES = {
    spelling: name
    for name, others in _SPELLINGS.items()
    for spelling in (name.replace("_", ""), *others.split())
}
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|nan", re.IGNORECASE)
_UNIT = re.compile(r"\s+[(\[][^()\[\]]*[)\]]")
_BLANKS = ("", "na", "n/a", "null", "none", "-")

Columns = dict[str, np.ndarray]


def detect_format(path: StrPath, lidar: LidarSettings, tables: TableSettings) -> TextFormat:
    """From the first line of numbers, and the header above it if there is one."""
    with open_bytes(path) as file:
        start = file.read(_LONGEST_LINE)
    encoding = detect_encoding(start, tables.encoding)
    lines = re.split(r"\r\n|\r|\n", start.decode(encoding, "replace"))
    for index, line in enumerate(lines):
        for delimiter in (";",) if ";" in line.rstrip("; ") else ("\t", "|", None, ","):
            cells = _cells(line, delimiter)
            spaced_list = delimiter is None and any(cell.endswith(",") for cell in cells)
            if spaced_list or sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) < 3:
                continue
            comma = delimiter != "," and "," in "".join(lines[index : index + 100])
            if tables.decimal != "auto":
                comma = delimiter != "," and tables.decimal == "comma"
            above = [_UNIT.sub("", line.lstrip("/# ")) for line in lines[:index]]
            titles = [_cells(line, delimiter) for line in above]
            columns, fields, left_out = _roles(path, titles, len(cells), lidar)
            return TextFormat(encoding, index, delimiter, comma, columns, fields, left_out)
    raise InputError(
        f"{path}: is neither LAS, LAZ nor text with x, y and z on each line, nor a raster. "
        "Check lidar.files; other formats are read through lidar.pdal_pipeline."
    )


def _cells(line: str, delimiter: str | None) -> list[str]:
    return [cell.strip().strip('"') for cell in _split(line.strip().rstrip(",;"), delimiter)]


def _roles(
    path: StrPath, above: list[list[str]], count: int, lidar: LidarSettings
) -> tuple[dict[str, int], list[TextField], list[str]]:
    """The columns that are registered, those that may be kept, and the names of the others."""
    header = next((row for row in above if all(positions_of(row, axis) for axis in "xyz")), None)
    if lidar.columns:
        titles = ["" if name == "skip" else name for name in lidar.columns]
        titles += header[len(titles) :] if header and len(header) == count else []
    elif header is None:
        keys = ([*map(column_key, row)] for row in above)
        named = any(len(row) == count and all(map(str.isidentifier, row)) for row in keys)
        if named or count not in (3, 4, 7):  # seven are x y z intensity red green blue
            raise InputError(
                f"{path}: no header says which of its {count} columns are x, y and z. "
                "Set lidar.columns, such as [x, y, z, intensity]."
            )
        titles = ["x", "y", "z", "intensity"][:count]
    elif count > len(header):
        raise InputError(
            f"{path}: has {count} values a line for {len(header)} columns. With decimal commas, "
            "separate values by semicolons; otherwise set lidar.columns."
        )
    else:
        titles = header
    columns = {axis: positions_of(titles, axis)[0] for axis in "xyz"}
    fields: dict[str, TextField] = {}
    for index, title in enumerate(titles):
        if title and index not in columns.values():
            name = _LAS_NAMES.get(re.sub(r"^scalar|[\W_]", "", column_key(title)), title)
            name = f"{title}_{index + 1}" if name in fields else name
            fields[name] = TextField(name, index)
    columns |= {role: fields[name].column for name, role in _REGISTERED.items() if name in fields}
    columns = dict(sorted(columns.items(), key=lambda item: item[1]))
    return columns, list(fields.values()), [f"column {n + 1}" for n in range(len(titles), count)]


def sample_text(path: StrPath, layout: TextFormat, budget: int) -> tuple[int, Columns]:
    """The number of points, and up to twice `budget` of them, evenly spread."""
    count, stride = 0, 1
    kept: list[str] = []
    for lines in _lines(path, layout):
        kept += lines[-count % stride :: stride]
        count += len(lines)
        while len(kept) > 2 * budget:
            kept, stride = kept[::2], stride * 2
    return count, _parse(path, layout, kept)


def read_text_points(path: StrPath, layout: TextFormat, start: int, stop: int) -> Iterator[Columns]:
    """The registered columns of these points, in chunks."""
    return (_parse(path, layout, lines) for lines in _run_of(path, layout, start, stop))


def read_further_columns(
    path: StrPath, layout: TextFormat, start: int, stop: int | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In the same chunks: (n, fields) values, NaN for none; and which fields held no words."""
    wanted = [field.column for field in layout.fields]
    for lines in _run_of(path, layout, start, stop):
        with suppress(ValueError):
            yield _load(lines, layout, wanted), np.ones(len(wanted), bool)
            continue
        values, readable = np.full((len(lines), len(wanted)), np.nan), np.ones(len(wanted), bool)
        for row, line in enumerate(lines):
            text = line.replace(",", ".") if layout.decimal_comma else line
            cells = _split(text, layout.delimiter)
            for index, column in enumerate(wanted):
                cell = cells[column].strip() if column < len(cells) else ""
                try:
                    values[row, index] = float(cell)
                except ValueError:
                    readable[index] &= cell.lower() in _BLANKS
        yield values, readable


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        text = line if delimiter else " ".join(line.split())
        with suppress(csv.Error):
            return next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    return line.split(delimiter)


def _run_of(path: StrPath, layout: TextFormat, start: int, stop: int | None) -> Iterator[list[str]]:
    first = 0
    for lines in _lines(path, layout):
        if stop is not None and first >= stop:
            return
        if wanted := lines[max(start - first, 0) : None if stop is None else stop - first]:
            yield wanted
        first += len(lines)


def _lines(path: StrPath, layout: TextFormat) -> Iterator[list[str]]:
    with open_bytes(path) as raw, io.TextIOWrapper(raw, layout.encoding, "replace") as file:
        try:
            for _ in range(layout.skipped_lines):
                file.readline()
            while text := file.read(CHUNK_CHARACTERS):
                if len(rest := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                    raise InputError(f"{path}: has a line too long for a point. Copy it again.")
                lines = (text + rest).split("\n")
                yield [line for line in lines if line.lstrip(" \t,;\x1a")[:1] not in ("", "#")]
        except UnicodeError as error:
            raise InputError(
                f"{path}: is not {layout.encoding} ({error}). Set tables.encoding."
            ) from None


def _load(lines: list[str], layout: TextFormat, columns: list[int]) -> np.ndarray:
    """Raises ValueError unless each line holds all the columns."""
    with warnings.catch_warnings(action="ignore"):  # of lines that NumPy takes to be empty
        values = np.loadtxt(
            [line.replace(",", ".") for line in lines] if layout.decimal_comma else lines,
            delimiter=layout.delimiter,
            usecols=columns,
            quotechar='"',
            ndmin=2,
        )
    if len(values) != len(lines):  # an open quote swallows the lines after it
        raise ValueError
    return values


def _parse(path: StrPath, layout: TextFormat, lines: list[str]) -> Columns:
    def load(lines: list[str]) -> np.ndarray:
        return _load(lines, layout, list(layout.columns.values()))

    try:
        values = load(lines) if lines else np.empty((0, len(layout.columns)))
    except ValueError:
        while len(lines) > 1:  # halve down to the first bad line
            half = len(lines) // 2
            try:
                load(lines[:half])
                lines = lines[half:]
            except ValueError:
                lines = lines[:half]
        raise InputError(
            f"{path}: the line {lines[0].strip()[:80]!r} does not hold "
            f"{', '.join(layout.columns)}. Mend it, or set lidar.columns or tables.decimal."
        ) from None
    return dict(zip(layout.columns, values.T, strict=True))
