"""Starts the bundled Snakefile for one dataset, and turns its end into an exit status."""

import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from aerolign.errors import AerolignError, InputError, RefusalError
from aerolign.io.archives import require_utf8
from aerolign.io.atomic import write_text
from aerolign.io.receipts import Receipts
from aerolign.runner.dataset import Dataset
from aerolign.runner.digests import workflow_folder
from aerolign.runner.job import is_disk_full
from aerolign.runner.launch_config import seen_from
from aerolign.runner.lock import HELD, locked
from aerolign.runner.progress import Progress
from aerolign.runner.protection import LAUNCH_FILES, Claim, claim_of, protect_files, towns_of
from aerolign.runner.snakemake_process import SnakemakeProcess, waiting_snakemake
from aerolign.settings.config import parse_config


def single_dataset(config: dict[str, Any], folder: Path) -> tuple[dict[str, Any], Dataset]:
    """The config, checked and with paths that hold in `folder`, and its one dataset."""
    parsed = parse_config(config)
    if len(parsed.datasets) > 1:
        raise InputError("datasets: this command takes one. Run `snakemake` for several.")
    [(name, settings)] = parsed.datasets.items()
    dataset = Dataset(name, settings, f"{folder}/")
    _ = dataset.files
    values = settings.model_dump(mode="json") | parsed.run.model_dump(
        include={"cache_dir", "job_minutes", "keep_working_files"}
    )
    if "products" not in settings.model_fields_set:  # a block tells those that were named
        del values["products"]
    return seen_from(folder, values) | {"results_dir": None}, dataset


def launch(config: dict[str, Any], folder: Path, cores: int | None, profile: str | None) -> None:
    """Raises the error that ended the run."""
    require_utf8(folder.resolve())
    options = _options(cores, profile)
    config, dataset = single_dataset(config, folder)
    config["default_job_minutes"] = dataset.estimator.minutes_a_patch * dataset.estimator.batch
    claims = claim_of(dataset), towns_of([dataset], folder), Claim(folder, LAUNCH_FILES)
    config_file, log = (folder / name for name in LAUNCH_FILES)
    with ExitStack() as stack:
        snakemake = stack.enter_context(waiting_snakemake({HELD: str(folder.resolve())}))
        protect_files(claims, dataset.inputs)
        if dataset.settings.lidar.files:
            from aerolign.runner.inspection import inspect_inputs  # slow to import

            inspect_inputs(dataset, quickly=True)  # bad input ends the run before any job starts
        snakemake.share(stack.enter_context(locked(folder)))
        Receipts(folder).add(log, None)
        write_text(config_file, json.dumps(config))
        write_text(log, "")  # a new file, should the old one have a link elsewhere
        progress, words = Progress(folder), ["--configfile", LAUNCH_FILES[0], *options]
        if follow(snakemake, words, folder, log, [progress]):
            raise _error(list(progress.failures.values()), log, folder)


def follow(
    snakemake: SnakemakeProcess, words: list[str], folder: Path, log: Path, progress: list[Progress]
) -> int:
    """Run the workflow in `folder` with its output in `log`, and show progress. Its exit status."""

    def update() -> None:
        for each in progress:
            each.update()

    snakefile = str(workflow_folder() / "Snakefile")
    try:
        return snakemake.run(["--snakefile", snakefile, *words], folder, log, update)
    finally:
        for each in progress:
            each.close()


def _options(cores: int | None, profile: str | None) -> list[str]:
    if profile is None:
        return ["--cores", str(cores or "all")]
    bundled = workflow_folder() / "workflow/profiles" / profile
    found = next((path for path in (Path(profile), bundled) if path.is_dir()), None)
    if found == bundled and profile == "generic" and not os.environ.get("AEROLIGN_SUBMIT"):
        raise InputError(
            "--profile generic: set AEROLIGN_SUBMIT to your scheduler's submit command."
        )
    if found is None and os.sep in profile:
        raise InputError(f"{profile}: no such folder. Check --profile.")
    limit = ["--local-cores", str(cores)] if cores else []
    return ["--profile", str(found.absolute()) if found else profile, *limit]


def _error(failures: list[dict[str, Any]], log: Path, folder: Path) -> AerolignError:
    """Bad input comes first, as it may be the cause of the rest."""
    for kind in (InputError, AerolignError, RefusalError):
        for failure in failures:
            if failure["exit_status"] == kind.exit_status:
                report = folder / "report.html"
                hint = f" See {report}." if kind is RefusalError and report.exists() else ""
                return kind(failure["message"] + hint)
    if is_disk_full(None, folder):
        return InputError(f"{folder}: the disk is full. Free some space and repeat.")
    tail = "\n".join(log.read_text(errors="replace").splitlines()[-20:])
    return AerolignError(
        f"Snakemake stopped; if a job was killed, repeat the command.\n{log}:\n{tail}"
    )
