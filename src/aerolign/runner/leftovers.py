"""Removes what earlier runs left in a dataset's folder, and a fresh run would not write."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from aerolign.io.atomic import discard, read_json
from aerolign.io.receipts import RECEIPTS
from aerolign.io.results.folders import fault_in
from aerolign.io.results.logs import read_log
from aerolign.runner.damage import own_rules
from aerolign.runner.dataset import Dataset, digest_of
from aerolign.runner.project import Project
from aerolign.runner.protection import FOLDER_NOTES, at_stake, claim_of, written_by_jobs

_MAPS = ".tif", ".gpkg"
# Empty during a run, and then a digest of the targets and of the files that were left.
_NOTE = f"{RECEIPTS}/cleared"


class Leftovers:
    """Only Snakemake's finished plan tells which files belong, so its handlers call this."""

    def __init__(
        self, workflow: Any, project: Project, targets: Callable[[Dataset], list[str]]
    ) -> None:
        self._workflow, self._project = workflow, project
        self._targets = {dataset: targets(dataset) for dataset in project.configured}
        is_planning = workflow.is_main_process
        self._cluttered = set(filter(self._is_cluttered, self._targets)) if is_planning else set()

    def all_targets(self, _wildcards: Any) -> list[str]:
        """The inputs of the rule `all`. It is forced where only clearing remains to be done."""
        if self._cluttered:
            self._workflow.dag.forcerules.add(self._workflow.get_rule("all"))
        return [path for paths in self._targets.values() for path in paths]

    def begin(self) -> None:
        """Note that clearing is due, in case the run is killed after its last job."""
        for dataset in self._asked_for():
            with suppress(OSError):  # the first job says that the disk is full
                Path(dataset.folder, RECEIPTS).mkdir(parents=True, exist_ok=True)
                Path(dataset.folder, _NOTE).write_text("")

    def clear(self) -> None:
        """Of each dataset that has all its results, or all those of a refusal."""
        asked_for = self._asked_for()
        for dataset in self._targets:
            folder = Path(dataset.folder)
            if dataset in asked_for and (kept := self._files_of_run(folder)) is not None:
                for path in written_by_jobs(claim_of(dataset)) - kept:
                    discard(path)
                    _prune(folder, path.relative_to(folder).parent)
            elif dataset in asked_for or dataset in self._cluttered:
                continue
            with suppress(OSError):  # a file that was asked for by name is no clutter
                (folder / _NOTE).write_text(self._state(dataset))

    def _is_cluttered(self, dataset: Dataset) -> bool:
        note = Path(dataset.folder, _NOTE)
        return note.is_file() and note.read_text() != self._state(dataset)

    def _state(self, dataset: Dataset) -> str:
        present = sorted(filter(Path.exists, at_stake(claim_of(dataset))))
        paths = *map(Path, self._targets[dataset]), *present
        names = [path.relative_to(dataset.folder).as_posix() for path in paths]
        return digest_of([names, self._project.config.run.keep_working_files])

    def _asked_for(self) -> list[Dataset]:
        """The datasets whose targets are all in the plan. Asking for one file clears nothing."""
        planned = {str(path) for job in self._workflow.dag.jobs for path in job.output}
        return [dataset for dataset, paths in self._targets.items() if planned.issuperset(paths)]

    def _files_of_run(self, folder: Path) -> set[Path] | None:
        """None if a job has failed, for then the plan may lack the jobs that follow it."""
        dag, rules = self._workflow.dag, set(own_rules(self._workflow))
        kept, unmade, temporary = set[Path](), set[Path](), set[Path]()
        for job in dag.jobs:
            if job.rule not in rules or not Path(job.log[0]).is_relative_to(folder):
                continue
            log = read_log(Path(job.log[0])) or {}
            if dag.needrun(job) and not dag.finished(job):
                unmade.update(map(Path, job.output))
                kept.update(map(Path, job.log) if log.get("exit_status") else ())
                continue
            kept.update(map(Path, (*job.log, *job.output)))
            own = Path(job.log[0]).parents[2]
            kept.update(own / name for name in log.get("other_files", ()))
            if job.params.get("marks_image"):  # a mark must not pass for a raster or a layer
                kept -= {p for p in map(Path, job.output) if p.suffix in _MAPS and fault_in(p)}
            temporary.update(Path(path) for path in job.output if path.flags.get("temp"))
        if not unmade:
            return kept if self._workflow.storage_settings.notemp else kept - temporary
        verdict = folder / "verdict.json"
        is_judged = unmade.isdisjoint([verdict, folder / "evaluation.json"])
        return kept if is_judged and not read_json(verdict)["registered"] else None


def _prune(folder: Path, inner: Path) -> None:
    """Remove the folder `inner` and those above it, as far as they hold nobody's work."""
    for each in (inner, *inner.parents)[:-1]:
        with suppress(OSError):
            if all(path.name in FOLDER_NOTES for path in (folder / each).iterdir()):
                for path in list((folder / each).iterdir()):
                    path.unlink()
                (folder / each).rmdir()
