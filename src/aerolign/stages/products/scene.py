"""The registered scene from its files, for every product's stage."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Grid, Raster
from aerolign.io.atomic import read_json
from aerolign.io.images.pixels import open_image
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import solution_of
from aerolign.io.results.stores import read_stored_points
from aerolign.models.image import ImageMetadata
from aerolign.prepare.layout import Layout
from aerolign.products.lattice import box_of, sample
from aerolign.products.scene import RegisteredScene, RegisteredView
from aerolign.products.warp import Read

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


def read_views(registration: Path, images: Sequence[Path], level_m: float) -> list[RegisteredView]:
    """The views of those surveyed `images` that the registration has a mapping for."""
    record, views = read_json(registration), []
    for path in images:
        stem, number = read_json(path)["stem"], 1
        if "images" in record:
            if stem not in record["images"]:
                continue
            number = list(record["images"]).index(stem) + 1
        solution = solution_of(
            record, registration, stem if "images" in record else None, wrap=Held
        )
        verdict, image = solution.record["verdict"], read_record(path, ImageMetadata)
        ground_m = verdict.get("ground_m", level_m)
        views.append(RegisteredView(number, stem, image, solution, ground_m, verdict["registered"]))
    return views


def scene_of(
    cloud: CloudMetadata,
    layout: Layout,
    views: Sequence[RegisteredView],
    terrain: Path | None,
    parts: Mapping[int, Path],
    grounds: Mapping[int, Path],
    surfaces: Mapping[int, Path],
) -> RegisteredScene:
    """From the files of the parts and tiles, by number. A block has no `terrain` of its own."""
    level = Raster(Grid(0, 0, 1, 1, 1), np.full((1, 1), layout.start.ground_m))
    return RegisteredScene(
        cloud,
        layout,
        views,
        is_block=terrain is None,
        terrain=Held(RasterFile(terrain, cloud.frame)) if terrain else level,
        points_in=lambda box: read_stored_points(
            [parts[n] for n in layout.near("parts", box)], box
        ),
        ground_of=lru_cache(16)(lambda tile: Held(RasterFile(grounds[tile], cloud.frame))),
        surface_of=lambda tile: np.load(surfaces[tile], "r") if tile in surfaces else None,
    )


def open_scene(
    registration: Path,
    cloud: CloudMetadata,
    layout: Layout,
    images: Sequence[Path] = (),
    terrain: Path | None = None,
    parts: Sequence[Path] = (),
    grounds: Sequence[Path] = (),
    surfaces: Sequence[Path] = (),
) -> RegisteredScene:
    """A rule declares only the images, parts and tiles that its stage reaches."""
    numbered = ({int(path.stem): path for path in paths} for paths in (parts, grounds, surfaces))
    views = read_views(registration, images, layout.start.ground_m)
    return scene_of(cloud, layout, views, terrain, *numbered)


@contextmanager
def reading(view: RegisteredView, nearest: bool = False) -> Iterator[Read]:
    """The view's pixels, while its file is open."""
    with open_image(view.image, nearest=nearest) as reader:
        yield reader.read_raw


StoredScene = Annotated[RegisteredScene, open_scene]
