"""What every job shares: threads, a log, the cache and the exit status."""

import ctypes
import errno
import os
import pickle
import shutil
import subprocess
import sys
import time
import traceback
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from aerolign.errors import AerolignError, Fault, InputError
from aerolign.io.atomic import listing_writes, replacing, write_json
from aerolign.io.receipts import RECEIPTS
from aerolign.io.results.folders import fault_in, write_fault
from aerolign.runner.forks import THREAD_COUNTS
from aerolign.stages.calling import call, find

_DIED = (
    "Its job crashed or was killed, perhaps for lack of memory. Repeat the command, and report it "
    "as a bug if it recurs."
)


class Job(NamedTuple):
    """What Snakemake says of a job, as plain values."""

    stage: str
    values: dict[str, Any]  # wildcards, params and settings
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    root: Path  # holds the log and every output
    log: Path  # <its folder>/logs/<rule>/<job>.json
    cache_dir: str | None

    @property
    def folder(self) -> Path:
        """That of its image or dataset."""
        return self.log.parents[2]

    @property
    def marks_image(self) -> bool:
        """Whether a failure only marks its image, which is one among several."""
        return bool(self.values.get("place") and self.values.get("marks_image"))


def run(snakemake: Any) -> None:
    """Call the rule's stage from its script, and exit."""
    os.environ.update(dict.fromkeys(THREAD_COUNTS, str(snakemake.threads)))
    files = snakemake.input, snakemake.output
    job = job_of(*files, snakemake.params, snakemake.wildcards, snakemake.log, snakemake.config)
    if not job.marks_image:
        os._exit(perform(job))  # every output is closed; unloading the libraries is slow
    # In a process of its own, so that this one outlives a crash in a library.
    command = [sys.executable, "-P", "-m", __name__]
    status = subprocess.run(command, input=pickle.dumps(job)).returncode
    os._exit(status if status in (0, 1, 2, 3) else perform(job, has_died=True))


def job_of(
    inputs: Any, outputs: Any, params: Any, wildcards: Any, logs: Any, config: dict[str, Any]
) -> Job:
    """From Snakemake's named lists."""
    values, log = dict(wildcards.items()) | dict(params.items()), Path(logs[0])
    values |= values.pop("settings", {})
    stage, files = values["stage"].partition("@")[0], (_paths(inputs), _paths(outputs))
    dataset = log.parents[4 if values.get("place") else 2]
    root = Path(os.path.commonpath([dataset, *outputs]))
    cache_dir = config.get("cache_dir") if values.get("cached") else None
    return Job(stage, values, *files, root, log, cache_dir)


def perform(job: Job, has_died: bool = False) -> int:
    """Call its stage, write its log, and return its exit status.

    `has_died` says that a job which marks its image crashed at an earlier try.
    """
    _keep_freed_memory()
    started = time.time()
    rule = job.log.parent.name  # without the prefix that a module may get
    record: dict[str, Any] = {"rule": rule, "exit_status": 0}
    try:
        (job.root / RECEIPTS).mkdir(exist_ok=True)
        with listing_writes() as written:
            record |= _work_or_mark(job, has_died) if job.marks_image else _work(job)
        record |= _files_record(job, written)
    except Exception as error:
        record |= _failure(error, job.folder)
        print(record["message"], file=sys.stderr)
    record |= {
        "started": round(started, 3),
        "seconds": round(time.time() - started, 3),
        "cpu_seconds": round(time.process_time(), 3),  # with any imports
        "peak_mb": round(_peak_bytes() / 2**20),
    }
    try:
        write_json(job.log, record)
    except OSError:  # without its log, the job counts as interrupted
        record["exit_status"] = record["exit_status"] or InputError.exit_status
    sys.stdout.flush()
    sys.stderr.flush()
    return int(record["exit_status"])


def _work(job: Job) -> dict[str, Any]:
    """Write the outputs, or restore them from the cache. Returns what the log says of that."""
    stage = find(job.stage)

    def work() -> None:
        with ExitStack() as folders:
            outputs = {name: _staged(path, folders) for name, path in job.outputs.items()}
            call(stage, job.values | job.inputs | outputs | {"folder": job.folder})

    if not job.cache_dir:
        work()
        return {}
    from aerolign.runner.cache import key_of, run_cached

    entry = Path(job.cache_dir, job.log.parent.name, key_of(stage, job.values, job.inputs))
    return {"from_cache": run_cached(entry, list(job.outputs.values()), work)}


def _staged(output: Path | list[Path], folders: ExitStack) -> Any:
    """An output without a suffix is a folder, which is filled aside and then appears whole."""
    if isinstance(output, list):
        return [_staged(path, folders) for path in output]
    if output.suffix:
        return output
    (scratch := folders.enter_context(replacing(output))).mkdir()
    return scratch


def _work_or_mark(job: Job, has_died: bool) -> dict[str, Any]:
    """A failure marks every output, as does a mark on any of the image's own inputs.

    A full disk is no fault of the image.
    """
    log = job.log.relative_to(job.root).as_posix()
    own = (path for path in _listed(job.inputs) if path.is_relative_to(job.folder))
    fault, record = fault_in(*own), {}
    if has_died:
        fault, record = Fault(_DIED, True, log), {"message": _DIED, "worth_repeating": True}
    if not fault:
        try:
            return _work(job)
        except Exception as error:
            if not isinstance(error, InputError) and is_disk_full(error, job.folder):
                raise
            fault, message = Fault.of(error, log), _failure(error, job.folder)["message"]
            record = {"message": message, "worth_repeating": fault.is_internal}
    for path in _listed(job.outputs):
        write_fault(path, fault)
    return record


def _listed(files: dict[str, Any]) -> list[Path]:
    return [p for paths in files.values() for p in (paths if isinstance(paths, list) else [paths])]


def _files_record(job: Job, written: list[Path]) -> dict[str, Any]:
    """The job's files as seen from its folder, and the times of those that no rule can name."""
    times = {os.path.relpath(path, job.folder): path.stat().st_mtime for path in written}
    inputs, outputs = (
        [os.path.relpath(path, job.folder) for path in _listed(files)]
        for files in (job.inputs, job.outputs)
    )
    others = {name: time for name, time in times.items() if name not in outputs}
    return {"inputs": inputs, "outputs": outputs, "other_files": others}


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
    if getattr(error, "errno", None) in (
        errno.ENOSPC,
        getattr(errno, "EDQUOT", errno.ENOSPC),
        errno.EFBIG,
    ):
        return True
    return "No space left" in str(error) or shutil.disk_usage(folder).free < 32 << 20


def _peak_bytes() -> int:
    """Where the system keeps no peak, as on macOS, the size at the end."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    import psutil

    memory = psutil.Process().memory_info()
    return int(getattr(memory, "peak_wset", memory.rss))


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and pays in page faults for the next."""
    with suppress(AttributeError, OSError, TypeError):  # other C libraries
        trim_threshold, mmap_threshold = -1, -3
        for option in (trim_threshold, mmap_threshold):
            ctypes.CDLL(None).mallopt(option, 1 << 30)


def _paths(files: Any) -> dict[str, Any]:
    """A rule's named files. Those without a name only order the jobs."""
    return {k: Path(v) if isinstance(v, str) else list(map(Path, v)) for k, v in files.items()}


if __name__ == "__main__":
    os._exit(perform(pickle.load(sys.stdin.buffer)))
