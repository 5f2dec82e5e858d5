"""NumPy's own files, for what jobs hand each other."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from aerolign.core.points import joined
from aerolign.io.atomic import StrPath, replacing


def write_arrays(path: StrPath, **arrays: Any) -> None:
    """An uncompressed .npz archive."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: StrPath) -> dict[str, np.ndarray]:
    """All of an archive of `write_arrays`."""
    with np.load(path) as archive:
        return dict(archive)


def write_array(path: StrPath, *arrays: np.ndarray) -> None:
    """NumPy's own format; further arrays follow the first."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        for array in arrays:
            # np.save would not say why a write failed.
            np.lib.format.write_array_header_1_0(
                file, np.lib.format.header_data_from_array_1_0(array)
            )
            file.write(array.reshape(-1).view(np.uint8).data)


def read_gathered(paths: Iterable[StrPath], name: str, dtype: np.dtype) -> np.ndarray:
    """The records of one name from several archives."""
    arrays = []
    for path in paths:
        with np.load(path) as archive:
            arrays.append(archive[name])
    return joined(arrays, dtype)
