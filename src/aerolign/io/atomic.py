"""Outputs that appear whole or not at all, and never in place of a user's file.

The standard library only, as PDAL's environment has nothing else.
"""

import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from aerolign.io.receipts import Receipts, side_files

StrPath = str | os.PathLike[str]
SCRATCH_PATTERN = ".partial-" + "[0-9a-f]" * 12
_written: ContextVar[list[Path]] = ContextVar("written")


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a new folder inside `folder`, and remove it when the block ends.

    One that a kill leaves behind fits SCRATCH_PATTERN.
    """
    scratch = folder / f".partial-{os.urandom(6).hex()}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def is_scratch(path: Path) -> bool:
    """Whether a path lies in a folder of `scratch_in`."""
    return any(folder.match(SCRATCH_PATTERN) for folder in path.parents)


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to `path` if the block succeeds.

    It may become a file, or a folder if nothing is at `path`. In a results folder, raises
    InputError rather than replace a file that is not aerolign's.
    """
    path = Path(path)
    with scratch_in(path.parent) as scratch:
        yield (staged := scratch / path.name)
        if not is_scratch(path) and (receipts := Receipts.covering(path)):
            for file in filter(Path.is_file, [staged, *staged.glob("**/*")]):
                target = path / file.relative_to(staged)
                receipts.check(target)
                receipts.add(target, file)
                for side in side_files(target):
                    side.unlink()
                _written.get([]).append(target)
        staged.replace(path)


@contextmanager
def listing_writes() -> Iterator[list[Path]]:
    """Yield a list that gains each file that `replacing` puts into a results folder."""
    token = _written.set([])
    try:
        yield _written.get()
    finally:
        _written.reset(token)


def own_files(path: Path) -> list[Path]:
    """List the file at `path`, or those under that folder, as far as aerolign wrote them."""
    receipts = Receipts.covering(path)
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [file for file in files if receipts and receipts.vouch_for(file)]


def discard(path: Path) -> None:
    """Remove the `own_files` at `path` with their side files, and folders that this empties."""
    for file in own_files(path):
        for each in (*side_files(file), file):
            each.unlink()
        with suppress(OSError):
            for folder in file.parents[: len(file.parts) - len(path.parts)]:
                folder.rmdir()


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text through `replacing`, with its line endings as they are.

    The stray bytes of a file's name become escapes.
    """
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: StrPath, record: Any) -> None:
    """Write a record as strict JSON: with objects for records, lists for arrays, null for NaN."""
    write_text(path, json.dumps(plain_data(record), indent=1, ensure_ascii=False) + "\n")


def read_json(path: StrPath) -> Any:
    """Read a UTF-8 JSON file as plain data."""
    return json.loads(Path(path).read_text(encoding="utf-8"))


def plain_data(value: Any) -> Any:
    """Convert a record to the dictionaries, lists and numbers that JSON holds."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "_asdict") or is_dataclass(value):
        value = value._asdict() if isinstance(value, tuple) else vars(value)  # type: ignore[attr-defined]
    if isinstance(value, dict):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
