"""Has Snakemake redo each job whose files are not as the job left them.

Snakemake alone judges what is outdated, by its record of each output. But it trusts a file that
it has no record of, overlooks an interrupted job behind a checkpoint, and misses a deleted file
that is no target. Such a file's job is forced here, which changes nothing in a dry run.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aerolign.io.results.logs import read_log
from aerolign.runner.checkpoints import resolve_in_order

_SAME_TIME_S = 1.0  # an archive keeps whole seconds


def own_rules(workflow: Any) -> list[Any]:
    """Those that call a stage. A host's workflow has others."""
    return [rule for rule in workflow.rules if str(rule.script).endswith("scripts/run_stage.py")]


def redo_damaged_jobs(workflow: Any) -> None:
    """Give each rule an input function, since Snakemake calls it for every job that it plans."""
    examined: set[str] = set()

    def examiner(rule: Any) -> Callable[[Any], list[str]]:
        def examine(wildcards: Any) -> list[str]:
            resolve_in_order(workflow)  # its plan does not exist earlier
            outputs, _ = rule.expand_output(dict(wildcards.items()))
            for output in set(outputs) - examined:
                examined.add(output)
                record = workflow.persistence.metadata(output)
                if not _is_as_left(Path(output), record, bool(output.flags.get("temp"))):
                    workflow.dag.forcefiles.add(output)
            return []

        return examine

    for rule in own_rules(workflow):
        rule.set_input(examiner(rule))


def _is_as_left(output: Path, record: Any, is_temporary: bool) -> bool:
    """Whether Snakemake's `record` is of this very file, and its job's other files are there."""
    if not (record and record.get("log") and (log := read_log(Path(record["log"][0])))):
        return False
    if log["exit_status"] or log.get("worth_repeating"):
        return False
    if is_temporary and not output.exists():
        return True
    folder = Path(record["log"][0]).parents[2]
    dated = output / ".snakemake_timestamp" if output.is_dir() else output
    times = {folder / name: time for name, time in log.get("other_files", {}).items()}
    return all(_dates_from(*item) for item in (times | {dated: record["endtime"]}).items())


def _dates_from(path: Path, time: float) -> bool:
    with suppress(OSError):
        return abs(path.stat().st_mtime - time) < _SAME_TIME_S
    return False
