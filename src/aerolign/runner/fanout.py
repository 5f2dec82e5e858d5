"""Which files each tile, patch and window job reads, once the layout is known."""

from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from aerolign.core.grid import Box
from aerolign.io.results.records import read_record
from aerolign.prepare.layout import MOST_MATCHED, TILE_MARGIN_M, Layout
from aerolign.runner.project import ByWildcards, Project

T = TypeVar("T")
OUTSIDE_M = 40.0  # how far beyond the search a roof may lean


class Plans:
    """Reads the outputs of checkpoints, or makes Snakemake wait for them."""

    def __init__(self, project: Project, checkpoints: Any) -> None:
        self.project, self._checkpoints = project, checkpoints
        self._records: dict[tuple[str, int], Any] = {}

    def read(self, checkpoint: str, output: str, kind: type[T], wildcards: Any) -> T:
        """One output of the checkpoint in the job's dataset."""
        dataset = {"dataset": wildcards.dataset} if self.project.root else {}
        path = str(getattr(self._checkpoints, checkpoint).get(**dataset).output[output])
        return self.record_at(path, kind)

    def record_at(self, path: str, kind: type[T]) -> T:
        """A file that a checkpoint has written or waited for."""
        if (key := (path, Path(path).stat().st_mtime_ns)) not in self._records:
            self._records[key] = read_record(path, kind)
        return cast(T, self._records[key])


class FanOut:
    """A lone image has the layout of `checkpoint`, and a block and its images have their own.

    The job of a tile that the `earlier` layout has does not wait.
    """

    def __init__(self, plans: Plans, checkpoint: str, earlier: "FanOut | None" = None) -> None:
        self.project, self._plans = plans.project, plans
        self._checkpoint, self._earlier = checkpoint, earlier

    def layout(self, wildcards: Any) -> Layout:
        """That of the job's image, or else of its dataset."""
        block = self.project.of(wildcards).block
        if wildcards.get("place"):
            self._plans.read("plan_images", "listing", list[str], wildcards)
            path = self.project.folder_of(wildcards) + "prepare/layout.json"
            return self._plans.record_at(path, Layout)
        if self._earlier:
            first = self._earlier.layout(wildcards)
            if int(wildcards.tile) < len(first.tiles):
                return first
        checkpoint = "plan_block" if block else self._checkpoint
        return self._plans.read(checkpoint, "layout", Layout, wildcards)

    def box(self, wildcards: Any) -> Box:
        """The job's tile or window with its margin, its part or its patches; else the scene."""
        layout = self.layout(wildcards)
        if tile := wildcards.get("tile"):
            return Box(*layout.tiles[int(tile)].tolist()).grown(TILE_MARGIN_M)
        if window := wildcards.get("window"):
            return layout.window_box(int(window))
        if part := wildcards.get("part"):
            return Box(*layout.parts[int(part)].tolist())
        if wildcards.get("batch"):
            return Box.around(np.reshape(list(self.patches(wildcards).values()), (-1, 2)))
        return layout.box

    def core(self, wildcards: Any) -> list[float]:
        """The job's tile without its margin, as far as it lies in the layout."""
        layout = self.layout(wildcards)
        return list(Box(*layout.tiles[int(wildcards.tile)].tolist()).clipped(layout.box))

    def outward_tile(self, wildcards: Any) -> list[float]:
        """Where the image may show the tile's buildings, without overlap between tiles."""
        margin_m = self.project.of(wildcards).settings.coarse.max_offset_m + OUTSIDE_M
        return list(self.layout(wildcards).outward(int(wildcards.tile), margin_m))

    def patches(self, wildcards: Any) -> dict[int, list[float]]:
        """The boxes of a batch, by number."""
        first, last = map(int, wildcards.batch.split("-"))
        boxes = self.layout(wildcards).patches[first : last + 1]
        return dict(enumerate(boxes.tolist(), first))

    def files(self, pattern: str, kind: str, margin_m: float = 0.0) -> ByWildcards:
        """An input function: `pattern` for each part, tile, batch or window in reach.

        A pattern has {} for the name, and starts with {place} if the files are the image's own.
        """

        def paths(wildcards: Any) -> list[str]:
            layout, dataset = self.layout(wildcards), self.project.of(wildcards)
            place, box = wildcards.get("place", ""), self.box(wildcards).grown(margin_m)
            if pattern.startswith("{place}"):  # an image has files only within its layout
                box = box.clipped(layout.box) if place else box
            names: list[Any]
            if kind == "chunks":
                names = layout.chunks(box)
            elif kind == "middle tiles":
                names = layout.middle_tiles()
            elif kind == "spread tiles":
                names = layout.spread_tiles(box)
            elif kind == "matched tiles":
                names = layout.spread_tiles(box, MOST_MATCHED)
            elif kind == "spread chunks":
                tiles = layout.tiles[layout.spread_tiles(box)]
                names = sorted({name for tile in tiles for name in layout.chunks(Box(*tile))})
            elif kind == "middle chunks":
                names = layout.chunks(
                    Box.around(layout.tiles[layout.middle_tiles()].reshape(-1, 2))
                )
            elif kind == "batches":
                run = self.project.config.run
                minutes = run.default_job_minutes if run.job_minutes is None else run.job_minutes
                filling = int(minutes / dataset.estimator.minutes_a_patch + 1e-9)
                size = dataset.settings.patches_per_job or filling or 1
                if place:  # a block has jobs enough
                    size = max(size, dataset.estimator.batch)
                last = len(layout.patches) - 1
                firsts = sorted({number // size * size for number in layout.near("patches", box)})
                names = [f"{first}-{min(first + size - 1, last)}" for first in firsts]
            else:
                names = layout.near(kind, box)
            return [dataset.folder + pattern.format(name, place=place) for name in names]

        return paths
