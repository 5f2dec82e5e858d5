"""Which files the jobs of a block's images read, once its plan is known."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from aerolign.core.grid import Box
from aerolign.io.results.records import read_record
from aerolign.models.block import BlockPlan
from aerolign.runner.dataset import folder_name
from aerolign.runner.fanout import FanOut
from aerolign.runner.project import ByWildcards


class BlockFanOut:
    """`checkpoint` gives the path of a dataset's plan, or makes Snakemake wait for it.

    A pattern has {} for the folder of an image, which is also the wildcard `stem`.
    """

    def __init__(self, fan: FanOut, checkpoint: Callable[..., str]) -> None:
        self._fan, self._project, self._checkpoint = fan, fan.project, checkpoint
        self._plans: dict[tuple[str, int], tuple[BlockPlan, dict[str, int]]] = {}

    def images(self, pattern: str, margin_m: float | None = None) -> ByWildcards:
        """An input function: each usable image, or those within a margin of the job's ground."""

        def paths(wildcards: Any) -> list[str]:
            plan = self._plan(wildcards)[0]
            if margin_m is None:
                return self._paths(wildcards, pattern, plan.stems)
            return self._paths(
                wildcards, pattern, plan.near(self._fan.box(wildcards).grown(margin_m))
            )

        return paths

    def with_neighbours(self, pattern: str) -> ByWildcards:
        """An input function: the job's image, and then the photographs that overlap it most."""

        def paths(wildcards: Any) -> list[str]:
            plan, numbers = self._plan(wildcards)
            own = numbers[wildcards.stem]
            return self._paths(
                wildcards, pattern, [plan.stems[n] for n in (own, *plan.neighbours[own])]
            )

        return paths

    def box(self, wildcards: Any) -> list[float]:
        """The ground that the job's image may show."""
        plan, numbers = self._plan(wildcards)
        return list(plan.boxes[numbers[wildcards.stem]].tolist())

    def tiles(self, pattern: str) -> ByWildcards:
        """An input function: `pattern` for the tiles under the job's image, or a few of many."""

        def paths(wildcards: Any) -> list[str]:
            tiles = self._fan.layout(wildcards).spread_tiles(Box(*self.box(wildcards)))
            return [self._project.of(wildcards).folder + pattern.format(tile) for tile in tiles]

        return paths

    def _paths(self, wildcards: Any, pattern: str, stems: list[str]) -> list[str]:
        folder = self._project.of(wildcards).folder
        return [folder + pattern.format(folder_name(stem)) for stem in stems]

    def _plan(self, wildcards: Any) -> tuple[BlockPlan, dict[str, int]]:
        path = self._checkpoint(**{"dataset": wildcards.dataset} if self._project.root else {})
        key = str(path), Path(path).stat().st_mtime_ns
        if key not in self._plans:
            plan = read_record(path, BlockPlan)
            self._plans[key] = plan, {folder_name(stem): n for n, stem in enumerate(plan.stems)}
        return self._plans[key]
