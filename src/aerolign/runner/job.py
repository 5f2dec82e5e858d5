"""What every rule's script shares: threads, a log, the cache and the exit status."""

import ctypes
import errno
import os
import resource
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from aerolign.errors import AerolignError, InputError
from aerolign.io.atomic import write_json
from aerolign.io.receipts import RECEIPTS

_THREAD_VARIABLES = (
    "OPENCV_FOR_THREADS_NUM",
    "NUMBA_NUM_THREADS",
    "GDAL_NUM_THREADS",
    "RAYON_NUM_THREADS",  # lazrs
)


class Job:
    """A rule's files and values. `settings` has only the keys that the rule declares."""

    def __init__(self, snakemake: Any) -> None:
        self.input, self.output = snakemake.input, snakemake.output
        self.params, self.wildcards = snakemake.params, snakemake.wildcards
        self.threads: int = snakemake.threads
        self.settings = _namespace(self.params.get("settings", {}))
        self.folder = Path(snakemake.log[0]).parents[2]  # the dataset's: logs/<rule>/<job>.json


def run(snakemake: Any, main: Callable[[Job], None], *, cached: bool = False) -> None:
    """Run a script's `main`, and exit. A `cached` job depends on its inputs and params alone."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(snakemake.threads)))
    _keep_freed_memory()
    started = time.time()
    record: dict[str, Any] = {"rule": snakemake.rule, "exit_status": 0}
    try:
        job = Job(snakemake)
        results = Path(os.path.commonpath([job.folder, *job.output]))
        (results / RECEIPTS).mkdir(exist_ok=True)
        if cached and (folder := snakemake.config.get("cache_dir")):
            from aerolign.runner.cache import run_cached

            record["from_cache"] = run_cached(Path(folder), snakemake.rule, job, main)
        else:
            main(job)
    except Exception as error:
        record |= _failure(error, Path(snakemake.log[0]).parents[2])
        print(record["message"], file=sys.stderr)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    record |= {
        "started": round(started, 3),
        "seconds": round(time.time() - started, 3),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 3),  # with the imports
        "peak_mb": round(_peak_bytes(usage) / 2**20),
    }
    with suppress(OSError):
        write_json(snakemake.log[0], record)
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(record["exit_status"])  # every output is closed; unloading the libraries is slow


def _failure(error: Exception, folder: Path) -> dict[str, Any]:
    if not isinstance(error, AerolignError) and is_disk_full(error, folder):
        error = InputError(
            f"{folder.absolute()}: the disk is full. Free some space and repeat the command."
        )
    if isinstance(error, AerolignError):
        return {"exit_status": error.exit_status, "message": str(error)}
    return {"exit_status": 1, "message": "".join(traceback.format_exception(error))}


def is_disk_full(error: Exception | None, folder: Path) -> bool:
    """GDAL and lazrs hide the error number, so the free space is looked at too."""
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return True
    disk = os.statvfs(folder)
    return "No space left" in str(error) or disk.f_bavail * disk.f_frsize < 32 << 20


def _peak_bytes(usage: Any) -> int:
    """On Linux, ru_maxrss starts from the parent's size."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return int(usage.ru_maxrss) * (1 if sys.platform == "darwin" else 1024)


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and pays in page faults for the next."""
    with suppress(AttributeError, OSError):
        trim_threshold, mmap_threshold = -1, -3
        for option in (trim_threshold, mmap_threshold):
            ctypes.CDLL(None).mallopt(option, 1 << 30)


def _namespace(value: Any) -> Any:
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _namespace(item) for key, item in value.items()})
    return value
