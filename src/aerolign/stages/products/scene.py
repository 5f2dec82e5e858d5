"""The registered scene from its files, for every product's stage."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Raster
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.solution import read_solution
from aerolign.io.results.stores import read_stored_points
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution
from aerolign.prepare.layout import Layout
from aerolign.products.lattice import box_of, sample
from aerolign.products.scene import RegisteredScene

_HELD_M = 1500.0  # a few windows of a product, and a few MB of terrain


class Held:
    """A RasterFile that keeps a window in memory, for many samples that lie close together."""

    def __init__(self, file: RasterFile) -> None:
        self._file = file
        self._window: tuple[Box, Raster] | None = None

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """As `Raster.at`, in float32."""
        if not len(x) or (box := box_of(x, y)).size.max() > _HELD_M:
            return self._file.at(x, y)
        if self._window is None or box.clipped(self._window[0]) != box:
            self._window = box.grown(_HELD_M / 2), self._file.read(box.grown(_HELD_M / 2))
        return sample(self._window[1], x, y)


def scene_of(
    solution: Solution,
    terrain: Path,
    cloud: CloudMetadata,
    image: ImageMetadata,
    layout: Layout,
    *numbered: Mapping[int, Path],
) -> RegisteredScene:
    """`numbered` has the stored parts, the tiles' terrain and the tiles' visibility."""
    parts, grounds, visibility = numbered
    return RegisteredScene(
        solution,
        Held(RasterFile(terrain, solution.frame)),
        cloud,
        image,
        layout,
        lambda box: read_stored_points([parts[n] for n in layout.near("parts", box)], box),
        lru_cache(16)(lambda tile: Held(RasterFile(grounds[tile], solution.frame))),
        lambda tile: np.load(visibility[tile], mmap_mode="r"),
    )


def open_scene(
    registration: Path,
    terrain: Path,
    cloud: CloudMetadata,
    image: ImageMetadata,
    layout: Layout,
    parts: Sequence[Path] = (),
    grounds: Sequence[Path] = (),
    visibility: Sequence[Path] = (),
) -> RegisteredScene:
    """A rule declares only the parts and tiles that its stage reaches."""
    numbered = ({int(path.stem): path for path in paths} for paths in (parts, grounds, visibility))
    return scene_of(
        read_solution(registration, wrap=Held), terrain, cloud, image, layout, *numbered
    )


StoredScene = Annotated[RegisteredScene, open_scene]
