"""Results shared between runs, under a digest of everything that a job depends on.

Snakemake's own cache leaves wildcards and imported code out of its key.
"""

import hashlib
import inspect
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aerolign.io.atomic import replacing, scratch_in
from aerolign.runner.digests import library_versions


def run_cached(entry: Path, outputs: list[Path], work: Callable[[], None]) -> bool:
    """Restore the outputs from the folder `entry`, or make and keep them. True if restored."""
    entry = entry.expanduser()
    with suppress(OSError, ValueError):
        digests = json.loads((entry / "digests.json").read_text())
        if digests == [_digest(entry / str(number)) for number in range(len(outputs))]:
            for number, path in enumerate(outputs):
                with replacing(path) as scratch:
                    shutil.copyfile(entry / str(number), scratch)
            return True
    work()
    shutil.rmtree(entry, ignore_errors=True)
    with suppress(OSError), scratch_in(entry.parent) as scratch:  # a full cache is no failure
        for number, path in enumerate(outputs):
            shutil.copyfile(path, scratch / str(number))
        (scratch / "digests.json").write_text(json.dumps([_digest(path) for path in outputs]))
        scratch.replace(entry)
    return False


def key_of(stage: Callable[..., Any], values: dict[str, Any], inputs: dict[str, Any]) -> str:
    """Of what the stage is called with, its code and libraries, and the stamps of users' files.

    A tile's number, which depends on the image, is no argument, and so no part of it.
    """
    names = {*inspect.signature(stage).parameters, "stage", "stamps"}
    files = {name: paths if isinstance(paths, list) else [paths] for name, paths in inputs.items()}
    identity = values | {name: list(map(_digest, paths)) for name, paths in files.items()}
    identity = {name: value for name, value in identity.items() if name in names}
    identity["libraries"] = library_versions(stage.__module__)
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
