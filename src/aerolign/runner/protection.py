"""Refuses a run, before it touches anything, if it could cost the user a file.

Snakemake deletes a job's outputs and log before the job starts, so the check cannot be left to
the writing.
"""

import glob
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple

from aerolign.errors import InputError
from aerolign.io.atomic import SCRATCH_PATTERN, is_scratch, own_files
from aerolign.io.receipts import RECEIPTS, Receipts, in_the_way, side_files
from aerolign.io.sources import CLOUD_SUFFIXES, IMAGE_SUFFIXES, unpacked
from aerolign.io.stamps import files_behind
from aerolign.runner.dataset import Dataset
from aerolign.runner.digests import workflow_folder
from aerolign.runner.launch_config import LAUNCH_CONFIG
from aerolign.runner.unreceipted import recognised
from aerolign.settings.products import PRODUCTS, as_given_files, cloud_names, entries_of

# Glob patterns of all that the rules write, which `make format` derives from them. `aerolign run`
# needs them before Snakemake has read a rule.
OUTPUTS_FILE = workflow_folder() / "workflow/outputs.txt"
RUN_FILES = OUTPUTS_FILE.read_text("utf-8").splitlines()[1:]
TABLE_FILES = ["table[2-5].csv", "paper_tables.html", ".tables/logs/paper_tables/job.json"]
LAUNCH_FILES = [LAUNCH_CONFIG, "logs/snakemake.log"]
_TOWN_FILES = ("scene.json", "image.tif", "checks.csv", "buildings.geojson", "lidar/*.laz")
FOLDER_NOTES = (".snakemake_timestamp", ".DS_Store", "Thumbs.db")  # nobody's work


class Claim(NamedTuple):
    """The paths in a folder that a run may write."""

    folder: Path
    patterns: Sequence[str]


def claim_of(dataset: Dataset) -> Claim:
    """Of every rule, since any file may be asked for as a target, whatever `products` says."""
    settings, files = dataset.settings, dataset.files
    clouds = files["lidar"] if settings.lidar.files else []  # not what a PDAL pipeline reads
    products = product_patterns(clouds, files["image"], copc=settings.colorized.copc)
    products += map(glob.escape, as_given_files(files["image.orientations"][:1]))
    return Claim(Path(dataset.folder), RUN_FILES + products)


def towns_of(datasets: Iterable[Dataset], workdir: Path = Path()) -> Claim:
    """The claim of the generated towns."""
    towns = {PurePath(dataset.town).name for dataset in datasets if dataset.town}
    patterns = [f"{town}/{name}" for town in towns for name in _TOWN_FILES]
    return Claim(workdir / "resources", patterns + ["logs/generate_town/*.json"] * bool(towns))


def product_patterns(
    clouds: list[Path], images: list[Path], names: Collection[str] = PRODUCTS, copc: bool = False
) -> list[str]:
    """The files of these products, some of which are named after the inputs."""
    clouds, images = unpacked(clouds, CLOUD_SUFFIXES), unpacked(images, IMAGE_SUFFIXES)
    files = [file for name in names for file in PRODUCTS[name].files(clouds, images)]
    if copc and "colorized" in names:  # otherwise such a file may be QGIS's index of ours
        files += [f"colorized/{name}" for name in cloud_names(clouds, copc)]
    return list(map(glob.escape, files))


def protect_files(claims: Sequence[Claim], inputs: Iterable[Path]) -> None:
    """Raises InputError if a claimed path holds an input, or a file that aerolign did not write.

    Only when all is well does it write: receipts for files that had none, or that were copied.
    """
    read = {path.resolve(): path for path in files_behind(inputs)}
    merged: dict[Path, list[str]] = {}
    for folder, patterns in claims:
        merged.setdefault(folder.absolute(), []).extend(patterns)
    renewals = [_check(Claim(*claim), read) for claim in merged.items() if claim[1]]
    for receipts, paths in renewals:
        with suppress(OSError):  # a read-only folder is refused when a job is about to start
            _renew(receipts, paths)


def sweep(claims: Iterable[Claim]) -> None:
    """Remove the scratch that killed jobs left in folders that the caller has locked."""
    for folder, patterns in claims:
        for parent in {parent for pattern in patterns for parent in PurePath(pattern).parents}:
            for scratch in list(folder.glob(str(parent / SCRATCH_PATTERN))):
                shutil.rmtree(scratch, ignore_errors=True)


def at_stake(claim: Claim) -> set[Path]:
    """The paths that a run may replace or remove: the claimed, and earlier inputs' products."""
    products = (own_files(claim.folder / name) for name in entries_of(PRODUCTS))
    return set(claimed(claim)).union(*products)


def written_by_jobs(claim: Claim) -> set[Path]:
    """As `at_stake`, with aerolign's files under other names in the rules' folders."""
    folders = {pattern.partition("/")[0] for pattern in claim.patterns if "/" in pattern}
    others = (own_files(claim.folder / name) for name in folders)
    return at_stake(claim).union(*others) - {claim.folder / name for name in LAUNCH_FILES}


def _check(claim: Claim, read: dict[Path, Path]) -> tuple[Receipts, set[Path]]:
    """Also gives the files that are ours, and lack a receipt of their present size and time."""
    folder, receipts = claim.folder, Receipts(claim.folder)
    adopted = set() if receipts.store.is_dir() else recognised(folder, _any_version(folder))
    entries = entries_of(PRODUCTS)
    paths = sorted(at_stake(claim) | {path for path in adopted if path.parent.name in entries})
    for path in [*paths, *(side for each in paths for side in side_files(each))]:
        if given := read.get(path.resolve()):
            raise InputError(
                f"{given}: this run would overwrite its own input. Choose another results folder, "
                "or move the file."
            )
    for path in paths:
        for parent in path.relative_to(folder).parents[:-1]:
            if os.path.lexists(folder / parent) and not (folder / parent).is_dir():
                raise in_the_way(folder / parent, "is no folder")
        if path not in adopted:
            receipts.check(path)
    return receipts, adopted or {path for path in paths if receipts.is_outdated(path)}


def _any_version(folder: Path) -> Iterator[Path]:
    """Whatever any command may have written there."""
    towns = [f"town-*/{name}" for name in _TOWN_FILES]
    patterns = RUN_FILES + TABLE_FILES + LAUNCH_FILES + product_patterns([], []) + towns
    return claimed(Claim(folder, patterns))


def claimed(claim: Claim) -> Iterator[Path]:
    """The files that fit a pattern, and each plain name even if nothing is there."""
    for pattern in claim.patterns:
        if not glob.has_magic(pattern):
            yield claim.folder / pattern
            continue
        for path in claim.folder.glob(pattern):
            is_inner_folder = pattern.endswith("*") and path.is_dir() and not path.is_symlink()
            if not (is_scratch(path) or is_inner_folder or path.name in FOLDER_NOTES):
                yield path


def _renew(receipts: Receipts, paths: set[Path]) -> None:
    """A folder's first receipts appear all at once, since having any ends its recognition."""
    is_first = not receipts.store.is_dir()
    target = Receipts(receipts.folder, f"{RECEIPTS}.new") if is_first else receipts
    for path in paths:
        target.add(path, path if path.exists() else Path(os.devnull))
    if is_first and paths:
        target.store.rename(receipts.store)
