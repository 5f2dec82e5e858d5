"""The record that each job leaves in logs/<rule>/."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from aerolign.io.atomic import read_json


def read_log(path: Path) -> dict[str, Any] | None:
    """None for a file that is gone, or is no job's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (record := read_json(path))["rule"] == path.parent.name:
            return dict(record)
    return None


def read_logs(folder: Path) -> dict[Path, dict[str, Any]]:
    """Of each job that has run in a dataset's folder."""
    paths = sorted(folder.glob("logs/*/*.json"))
    return {path: log for path in paths if (log := read_log(path))}


def jobs_behind(folder: Path, name: str) -> list[dict[str, Any]]:
    """The logs of the jobs that made the file `name` and all that it follows from, in order."""
    logs = sorted(read_logs(folder).values(), key=lambda log: log["started"])
    makers = {output: n for n, log in enumerate(logs) for output in log.get("outputs", ())}
    found, pending = set(), [name]
    while pending:
        if (number := makers.get(pending.pop())) is not None and number not in found:
            found.add(number)
            pending += logs[number]["inputs"]
    return [logs[number] for number in sorted(found)]
