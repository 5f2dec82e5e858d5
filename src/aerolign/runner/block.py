"""Which images the jobs of a block read, once its plan is known."""

from typing import Any

from aerolign.core.grid import Box
from aerolign.io.results.folders import image_folder
from aerolign.models.block import BlockPlan
from aerolign.prepare.block import Adjusted
from aerolign.prepare.layout import Layout
from aerolign.runner.fanout import FanOut, Plans
from aerolign.runner.project import ByWildcards


class ImageFanOut:
    """Input functions that give a path in the folder of each of some images."""

    def __init__(self, plans: Plans, fan: FanOut) -> None:
        self._plans, self._fan, self._project = plans, fan, plans.project

    def every(self, path: str) -> ByWildcards:
        """Of every file of the block, usable or not."""
        return self._of(path, lambda wildcards: self._project.of(wildcards).stems)

    def usable(self, path: str, margin_m: float | None = None) -> ByWildcards:
        """Of each usable image, or of those within a margin of the job's ground.

        A job that belongs to one image, in a block or alone, gets that image's.
        """

        def stems(wildcards: Any) -> list[str]:
            plan = self._plan(wildcards)
            return (
                plan.stems
                if margin_m is None
                else plan.near(self._fan.box(wildcards).grown(margin_m))
            )

        def paths(wildcards: Any) -> list[str]:
            if wildcards.get("place") or not self._project.of(wildcards).block:
                return [self._project.folder_of(wildcards) + path]
            return list(self._of(path, stems)(wildcards))

        return paths

    def with_neighbours(self, path: str) -> ByWildcards:
        """Of the job's image, and then of the photographs that overlap it most."""

        def stems(wildcards: Any) -> list[str]:
            plan, own = self._plan(wildcards), self._number(wildcards)
            return [plan.stems[n] for n in (own, *plan.neighbours[own])]

        return self._of(path, stems)

    def adjusted(self, path: str) -> ByWildcards:
        """Of each image that the adjustment has given a model."""
        return self._of(
            path, lambda w: self._plans.read("adjust_block", "adjusted", Adjusted, w).images
        )

    def judged(self, path: str, key: str) -> ByWildcards:
        """Of each image whose verdict has this key, and has it true."""

        def stems(wildcards: Any) -> list[str]:
            images = self._plans.read("join_images", "verdict", dict[str, Any], wildcards)["images"]
            return [stem for stem, verdict in images.items() if verdict.get(key)]

        return self._of(path, stems)

    def box(self, wildcards: Any) -> list[float]:
        """The ground that the job's image may show."""
        return list(self._plan(wildcards).boxes[self._number(wildcards)].tolist())

    def tiles(self, pattern: str) -> ByWildcards:
        """An input function: `pattern` for the tiles under the job's image, or a few of many."""

        def paths(wildcards: Any) -> list[str]:
            layout = self._plans.read("plan_block", "layout", Layout, wildcards)
            tiles = layout.spread_tiles(Box(*self.box(wildcards)))
            return [self._project.of(wildcards).folder + pattern.format(tile) for tile in tiles]

        return paths

    def _of(self, path: str, stems: ByWildcards) -> ByWildcards:
        def paths(wildcards: Any) -> list[str]:
            folder = self._project.of(wildcards).folder
            return [folder + image_folder(stem) + path for stem in stems(wildcards)]

        return paths

    def _number(self, wildcards: Any) -> int:
        stem, _ = self._project.of(wildcards).block[wildcards.place]
        return self._plan(wildcards).stems.index(stem)

    def _plan(self, wildcards: Any) -> BlockPlan:
        return self._plans.read("plan_block", "plan", BlockPlan, wildcards)
