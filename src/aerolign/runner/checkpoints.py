"""Has Snakemake resolve checkpoints that follow each other in order, and all of them.

On a repeated run, Snakemake 9 takes a later checkpoint for up to date before it knows that one's
inputs, and then plans by an outdated layout. And where a checkpoint turns out not to need a rerun,
the jobs that wait for it are run without their inputs, or never judged.
"""

from typing import Any


def resolve_in_order(workflow: Any) -> None:
    """Wrap that step of the workflow's plan, once."""
    dag = workflow.dag
    if "update_checkpoint_dependencies" in vars(dag):
        return
    resolve = dag.update_checkpoint_dependencies

    async def resolve_all(finished: Any = None) -> bool:
        is_start = finished is None
        # A dry run does well to show the plan by the last layout.
        has_changed = await resolve(finished if workflow.dryrun else finished or [])
        while (is_start or has_changed) and (settled := _settled(dag)):
            has_changed = await resolve(settled)
        return bool(has_changed)

    dag.update_checkpoint_dependencies = resolve_all


def _settled(dag: Any) -> list[Any]:
    """The checkpoints that a job waits for, though neither they nor a job before them will run."""
    awaited = {path for job in dag.jobs for path in _awaited(job)}
    return [
        job
        for job in dag.jobs
        if job.is_checkpoint
        and not awaited.isdisjoint(job.output)
        and (dag.finished(job) or not dag.needrun(job))
        and not any(map(_awaited, dag.bfs(dag.dependencies, job)))
    ]


def _awaited(job: Any) -> list[Any]:
    return [path for path in job.input if path.flags.get("checkpoint_target")]
