"""Arrays and records, as jobs hand them to each other."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.points import joined
from aerolign.io.atomic import StrPath, read_json, replacing, write_text


def write_arrays(path: StrPath, **arrays: Any) -> None:
    """Write named arrays as an uncompressed .npz archive."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: StrPath) -> dict[str, np.ndarray]:
    """Read every array of an archive of `write_arrays`."""
    with np.load(path) as archive:
        return dict(archive)


def write_array(path: StrPath, *arrays: np.ndarray) -> None:
    """Write an array in NumPy's own format. Further arrays follow it in the same file."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        for array in arrays:
            # np.save would not say why a write failed.
            header = np.lib.format.header_data_from_array_1_0(array)
            np.lib.format.write_array_header_1_0(file, header)
            file.write(array.reshape(-1).view(np.uint8).data)


def write_tables(path: StrPath, **tables: np.ndarray) -> None:
    """Write records as JSON, column by column under each table's name. NaN becomes null."""
    columns = {
        name: {key: table[key].tolist() for key in table.dtype.names or ()}
        for name, table in tables.items()
    }
    write_text(path, json.dumps(columns).replace("NaN", "null"))


def read_gathered(paths: Iterable[StrPath], name: str, dtype: np.dtype) -> np.ndarray:
    """Join the (n,) records of one name from files of `write_arrays` or `write_tables`."""
    return joined([_read_records(Path(path), name, dtype) for path in paths], dtype)


def _read_records(path: Path, name: str, dtype: np.dtype) -> np.ndarray:
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return np.asarray(archive[name])
    columns = read_json(path)[name]
    records = np.zeros(len(next(iter(columns.values()))), dtype)
    for key, values in columns.items() if len(records) else ():
        records[key] = np.array(values, dtype[key].base)
    return records
