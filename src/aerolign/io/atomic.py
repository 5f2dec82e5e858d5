"""Outputs that appear whole or not at all."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

StrPath = str | os.PathLike[str]


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to `path` if the block succeeds.

    Other scratch files may be put beside it; they are removed with it.
    """
    path = Path(path)
    scratch = path.parent / f".partial-{os.urandom(6).hex()}"
    scratch.mkdir(parents=True)
    try:
        yield scratch / path.name
        (scratch / path.name).replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def sweep(folder: Path) -> None:
    """Remove the scratch that killed jobs left under `folder`, which the caller has locked."""
    for pattern in (".partial-*", "[!.]*/.partial-*", "[!.]*/*/.partial-*"):
        for scratch in folder.glob(pattern):
            shutil.rmtree(scratch, ignore_errors=True)


def remove(path: Path) -> None:
    """A file or a folder, if it is there. A link goes, not what it points to."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: StrPath, record: Any) -> None:
    """Strict JSON: NumPy values become plain ones, and NaN becomes null."""
    write_text(path, json.dumps(_plain(record), indent=1, ensure_ascii=False) + "\n")


def read_json(path: StrPath) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))


def write_arrays(path: StrPath, **arrays: Any) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: StrPath) -> dict[str, np.ndarray]:
    with np.load(path) as archive:
        return dict(archive)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
