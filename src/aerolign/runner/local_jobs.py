"""Has Snakemake fork the jobs that it runs itself, in place of starting their script.

An executor plugin cannot do this: Snakemake gives it neither local rules nor plain `--cores`.
So this replaces each rule's `run_func`, which is not public. If that changes, scripts run.
"""

import atexit
import socket
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from inspect import signature
from typing import Any

from snakemake.exceptions import WorkflowError

from aerolign.runner.damage import own_rules
from aerolign.runner.forks import CAN_FORK, call_in_fork, fork_server
from aerolign.runner.job import job_of, perform
from aerolign.stages.calling import module_of

_ARGUMENTS = ["input", "output", "params", "wildcards", "threads", "resources", "log"]
# While the first job runs alone, the other cores are free to load the later ones' libraries.
_FIRST_STAGES = "prepare.metadata.*", "coarse.layout.*", "coarse.matching.*"


@cache
def job_server() -> socket.socket | None:
    """Started at the first call, and ended with this process. None where jobs cannot fork."""
    if not CAN_FORK:
        return None
    until_exit = ExitStack()
    atexit.register(until_exit.close)
    return until_exit.enter_context(fork_server(map(module_of, _FIRST_STAGES)))


def fork_local_jobs(workflow: Any, config: dict[str, Any]) -> None:
    """Jobs in a conda environment or a container keep their script, as do those on a cluster."""
    if not workflow.deployment_settings.deployment_method and (server := job_server()):
        for rule in own_rules(workflow):
            if _is_as_known(rule):
                rule.run_func = _forking(server, config, rule.run_func)


def _is_as_known(rule: Any) -> bool:
    function = getattr(rule, "run_func", None)
    return callable(function) and [*signature(function).parameters][:7] == _ARGUMENTS


def _forking(
    server: socket.socket, config: dict[str, Any], script: Callable[..., None]
) -> Callable[..., None]:
    def run(*arguments: Any) -> None:
        inputs, outputs, params, wildcards, threads, _, log, *_ = arguments
        job = job_of(inputs, outputs, params, wildcards, log, config)
        if threads != 1:  # the server's libraries are set up for one
            return script(*arguments)
        try:
            status = call_in_fork(server, module_of(job.stage), partial(perform, job))
            if status is None and job.marks_image:
                marking = partial(perform, job, has_died=True)
                status = call_in_fork(server, module_of(job.stage), marking)
        except OSError:
            return script(*arguments)
        if status is None:
            raise WorkflowError("The job was killed, perhaps for lack of memory.")
        if status:
            raise WorkflowError(f"The job ended with status {status}.")

    return run
