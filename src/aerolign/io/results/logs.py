"""The record that each job leaves in logs/<rule>/."""

import os
from contextlib import suppress
from glob import glob
from pathlib import Path
from typing import Any

from aerolign.io.atomic import read_json


def read_log(path: Path) -> dict[str, Any] | None:
    """Read one job's log; None for a file that is gone, or is no job's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (record := read_json(path))["rule"] == path.parent.name:
            return dict(record)
    return None


def log_files(folder: Path) -> list[Path]:
    """List the log files of a dataset's jobs, and of those of its images."""
    # Unlike pathlib's, this glob passes over a folder that a run removes meanwhile.
    patterns = "logs/*/*.json", "images/*/logs/*/*.json"
    return sorted(folder / name for each in patterns for name in glob(each, root_dir=folder))  # noqa: PTH207


def read_logs(folder: Path) -> dict[Path, dict[str, Any]]:
    """Read the log of each job that has run in a dataset's folder, by its path."""
    return {path: log for path in log_files(folder) if (log := read_log(path))}


def jobs_behind(folder: Path, name: str) -> list[dict[str, Any]]:
    """List, by their start, the logs of the jobs that the file `name` follows from."""
    logs = read_logs(folder)

    def files(log: Path, role: str) -> list[str]:
        return [os.path.normpath(log.parents[2] / name) for name in logs[log].get(role, ())]

    in_order = sorted(logs, key=lambda log: logs[log]["started"])
    makers = {output: log for log in in_order for output in files(log, "outputs")}
    found, pending = set(), [os.path.normpath(folder / name)]
    while pending:
        if (log := makers.get(pending.pop())) and log not in found:
            found.add(log)
            pending += files(log, "inputs")
    return [logs[log] for log in in_order if log in found]
