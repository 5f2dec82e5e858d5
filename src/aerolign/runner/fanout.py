"""Which files each tile, patch and block job reads, once the layout is known."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.grid import Box
from aerolign.io.results.records import read_record
from aerolign.prepare.layout import MOST_MATCHED, TILE_MARGIN_M, Layout
from aerolign.runner.project import ByWildcards, Project

OUTSIDE_M = 40.0  # how far beyond the search a roof may lean


class FanOut:
    """`checkpoint` gives the path of a dataset's layout, or makes Snakemake wait for it.

    The job of a tile that the `earlier` layout has does not wait.
    """

    def __init__(
        self, project: Project, checkpoint: Callable[..., str], earlier: "FanOut | None" = None
    ) -> None:
        self.project, self._checkpoint, self._earlier = project, checkpoint, earlier
        self._layouts: dict[tuple[str, int], Layout] = {}

    def layout(self, wildcards: Any) -> Layout:
        """That of the job's dataset."""
        if self._earlier and int(wildcards.tile) < len(
            (first := self._earlier.layout(wildcards)).tiles
        ):
            return first
        path = self._checkpoint(**{"dataset": wildcards.dataset} if self.project.root else {})
        key = str(path), Path(path).stat().st_mtime_ns
        if key not in self._layouts:
            self._layouts[key] = read_record(path, Layout)
        return self._layouts[key]

    def box(self, wildcards: Any) -> Box:
        """The job's tile or block with its margin, its part or its patches; else the scene."""
        layout = self.layout(wildcards)
        if tile := wildcards.get("tile"):
            return Box(*layout.tiles[int(tile)].tolist()).grown(TILE_MARGIN_M)
        if block := wildcards.get("block"):
            return layout.window_box(int(block))
        if part := wildcards.get("part"):
            return Box(*layout.parts[int(part)].tolist())
        if wildcards.get("batch"):
            return Box.around(np.reshape(list(self.patches(wildcards).values()), (-1, 2)))
        return layout.box

    def core(self, wildcards: Any) -> list[float]:
        """The job's tile, without its margin."""
        return list(self.layout(wildcards).tiles[int(wildcards.tile)].tolist())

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
        """An input function: `pattern` for each part, tile, batch or block in reach."""

        def paths(wildcards: Any) -> list[str]:
            layout, dataset = self.layout(wildcards), self.project.of(wildcards)
            box = self.box(wildcards).grown(margin_m)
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
                last = len(layout.patches) - 1
                firsts = sorted({number // size * size for number in layout.near("patches", box)})
                names = [f"{first}-{min(first + size - 1, last)}" for first in firsts]
            else:
                names = layout.near(kind, box)
            return [dataset.folder + pattern.format(name) for name in names]

        return paths
