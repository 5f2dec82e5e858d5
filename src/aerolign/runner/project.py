"""The Snakefile's view of a config: datasets, paths, and the inputs and params of its rules."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from aerolign.errors import InputError
from aerolign.io.archives import require_utf8
from aerolign.io.atomic import StrPath
from aerolign.io.results.folders import folder_name
from aerolign.io.text import read_text
from aerolign.runner.dataset import Dataset
from aerolign.runner.lock import lock_folder
from aerolign.runner.outcome import describe_outcome
from aerolign.runner.protection import TABLE_FILES, Claim, claim_of, protect_files, sweep, towns_of
from aerolign.settings.config import parse_config, parse_yaml
from aerolign.settings.root import Settings

ByWildcards = Callable[[Any], Any]


def read_config(path: StrPath) -> dict[str, Any]:
    """YAML in any encoding that Windows saves."""
    config = parse_yaml(read_text(path), str(path)) or {}
    if not isinstance(config, dict):
        raise InputError(f"{path}: holds no keys. Write it as lines of `key: value`.")
    return config


@contextmanager
def plain_errors() -> Iterator[None]:
    """Ends Snakemake with the message alone."""
    try:
        yield
    except InputError as error:
        print(f"aerolign: {error}", file=sys.stderr)
        sys.exit(error.exit_status)


class Project:
    """Every dataset of a config. Raises InputError for a bad key or a missing file."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config = parse_config(config)
        results_dir = self.config.run.results_dir
        self.results = "" if results_dir is None else f"{Path(results_dir).as_posix()}/"
        require_utf8(self.results)
        self.root = self.results and self.results + "{dataset}/"  # starts every dataset's paths
        self.datasets: dict[str, Dataset] = {}  # by the value of the wildcard
        self.configured = [self.add(*item) for item in self.config.datasets.items()]
        for dataset in self.configured:
            _ = dataset.block  # a missing file is refused before any job starts

    def add(self, name: str, settings: Settings, under: str = "") -> Dataset:
        """Make a dataset known to the rules. Only the configured ones are default targets."""
        key = under + folder_name(name)
        self.datasets[key] = Dataset(name, settings, self.root and f"{self.results}{key}/")
        return self.datasets[key]

    @cached_property
    def block_pattern(self) -> str:
        """A regular expression for the datasets that are blocks; empty if there is none."""
        return "|".join(re.escape(key) for key, each in self.datasets.items() if each.block)

    def at(self, path: str) -> str:
        """The pattern of a path in any dataset's folder."""
        return self.root + path

    def own(self, path: str) -> str:
        """The pattern of a path in any image's folder, which for a lone image is the dataset's."""
        return self.at("{place}" + path if self.block_pattern else path)

    def folder_of(self, wildcards: Any) -> str:
        """The folder of a job's image, or else of its dataset."""
        return self.of(wildcards).folder + str(wildcards.get("place", ""))

    def of(self, wildcards: Any) -> Dataset:
        """The dataset of a job."""
        return self.datasets[wildcards.dataset] if self.root else self.configured[0]

    def protect_files(self) -> None:
        """Ends Snakemake if any rule could replace a file that is not aerolign's to replace."""
        with plain_errors():
            inputs = [path for dataset in self.configured for path in dataset.inputs]
            claims = [*map(claim_of, self.datasets.values()), towns_of(self.datasets.values())]
            protect_files(
                [*claims, Claim(Path(self.results), TABLE_FILES if self.root else [])], inputs
            )

    def lock(self) -> None:
        """Hold the results folder until Snakemake ends, and clear what killed jobs left."""
        with plain_errors():
            lock_folder(Path(self.results))
        sweep([*map(claim_of, self.datasets.values()), towns_of(self.datasets.values())])

    def print_outcomes(self, since: float) -> None:
        """Of each dataset that has come to a verdict, or that failed after the time `since`."""
        for dataset in self.configured:
            if text := describe_outcome(Path(dataset.folder), since):
                print(f"\n{dataset.name}: {text}\n")

    def using(self, *keys: str) -> ByWildcards:
        """The `settings` param of a rule that depends on these dotted keys and no others."""
        return lambda wildcards: self.of(wildcards).subset(keys, wildcards.get("place", ""))

    def town(self, wildcards: Any) -> dict[str, Any]:
        """The settings of the generated town that a path names."""
        folder = f"resources/town-{wildcards.town}"
        return next(d.values["generate"] for d in self.datasets.values() if d.town == folder)

    def sources(self, wildcards: Any) -> list[str]:
        """The input files that the workflow makes itself."""
        dataset = self.of(wildcards)
        if dataset.settings.lidar.pdal_pipeline:
            return list(dataset.values["lidar"]["files"])
        return [f"{dataset.town}/scene.json"] if dataset.town else []


def growing(base: float, per_input_mb: float = 0.0) -> Callable[..., int]:
    """A resource that grows with the job's input, and doubles with each retry."""

    def resource(wildcards: Any, input: Any, attempt: int) -> int:
        size_mb = input.size_mb if per_input_mb else 0
        return int((base + per_input_mb * size_mb) * 2 ** (attempt - 1) + 0.999)

    return resource
