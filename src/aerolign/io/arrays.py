"""NumPy's own files, for what jobs hand each other."""

from typing import Any

import numpy as np

from aerolign.io.atomic import StrPath, replacing


def write_arrays(path: StrPath, **arrays: Any) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: StrPath) -> dict[str, np.ndarray]:
    with np.load(path) as archive:
        return dict(archive)
