"""Results shared between runs, under a digest of everything that a job depends on.

Snakemake's own cache leaves wildcards and imported code out of its key.
"""

import hashlib
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from aerolign.io.atomic import replacing, scratch_in
from aerolign.runner.job import Job

_LIBRARIES = ("numpy", "laspy", "pyproj", "rasterio")


def run_cached(folder: Path, rule: str, job: Job, main: Callable[[Job], None]) -> bool:
    """Restore the job's outputs, or run it and keep them. Returns whether they were restored."""
    entry = folder.expanduser() / rule / _key(job)
    with suppress(OSError, ValueError):
        digests = json.loads((entry / "digests.json").read_text())
        if digests == [_digest(entry / str(number)) for number in range(len(job.output))]:
            for number, path in enumerate(job.output):
                with replacing(path) as scratch:
                    shutil.copyfile(entry / str(number), scratch)
            return True
    main(job)
    shutil.rmtree(entry, ignore_errors=True)
    with suppress(OSError), scratch_in(entry.parent) as scratch:  # a full cache is no failure
        for number, path in enumerate(job.output):
            shutil.copyfile(path, scratch / str(number))
        (scratch / "digests.json").write_text(json.dumps([_digest(Path(p)) for p in job.output]))
        scratch.replace(entry)
    return False


def _key(job: Job) -> str:
    """Inputs named `after` only order the jobs."""
    inputs = [path for path in job.input if path not in job.input.get("after", [])]
    identity = {
        "inputs": [_digest(Path(path)) for path in inputs],
        "params": dict(job.params.items()),  # with the digest of the code
        "wildcards": {key: value for key, value in job.wildcards.items() if key != "dataset"},
        "libraries": [version(name) for name in _LIBRARIES],
    }
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
