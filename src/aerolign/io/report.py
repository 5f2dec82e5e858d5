"""Reads a bounded sample of a run for its report, and writes the figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pyogrio.raw
import rasterio
import shapely

from aerolign.fine.join import tie_pixels
from aerolign.fine.records import FITTED_TIE
from aerolign.fine.trust import CLEAR_STRENGTH
from aerolign.geometry.edges import EDGE
from aerolign.geometry.frame import Frame
from aerolign.geometry.grid import Box, Grid, Raster
from aerolign.geometry.sensor import Sensor
from aerolign.geometry.view import View
from aerolign.io.artifacts import read_layout, read_model
from aerolign.io.atomic import StrPath, read_json, replacing
from aerolign.io.geotiff import RasterFile
from aerolign.io.solution import read_solution
from aerolign.io.stores import (
    joined,
    read_gathered,
    read_records,
    read_stored_points,
    stored_view,
)
from aerolign.prepare.layout import IMAGE_BLOCK_PX, Layout
from aerolign.report.scene import Buildings, Matching, Scene

MAP_CELLS = 800  # along the longer side of the scene
MOST_BLOCKS, MOST_TIES, MOST_MATCHES = 24, 6000, 3000


def read_scene(files: Any, folder: StrPath) -> Scene:
    """`files` are the named inputs of the rule write_report."""
    layout, solution = read_layout(files.layout), read_solution(files.candidate, folder)
    frame = solution.frame
    image = {Path(path).stem: path for path in files.image_blocks}
    meta, _, _, columns = pyogrio.raw.read(str(files.patches), read_geometry=False)
    ties = _sample_ties(files.blocks)

    def view_of(box: Box) -> View:
        blocks = [image[name] for name in layout.image_blocks(box) if name in image]
        return stored_view(blocks, layout.start, solution.before)

    def near(paths: Sequence[str], kind: str, box: Box) -> list[str]:
        names = set(map(str, layout.near(kind, box)))
        return [path for path in paths if Path(path).name.split(".")[0] in names]

    return Scene(
        verdict=read_json(files.verdict),
        evaluation=read_json(files.evaluation),
        layout=layout,
        solution=solution,
        patches=dict(zip(meta["fields"], columns, strict=True)),
        ties=ties,
        tie_pixels=tie_pixels(ties, read_model(files.model).sensor),
        reliability=_thinned(files.reliability, frame),
        overview=read_overview(image, layout, solution.before),
        matching=_matching(str(files.buildings[0]), frame) if files.buildings else None,
        ground_at=RasterFile(files.terrain, frame).at,
        view_of=view_of,
        edges_in=lambda box: read_records(near(files.edges, "tiles", box), box, EDGE),
        points_in=lambda box: read_stored_points(near(files.parts, "parts", box), box),
    )


def write_figures(folder: StrPath, figures: Mapping[str, bytes]) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, content in figures.items():
        with replacing(Path(folder, name)) as scratch:
            scratch.write_bytes(content)


def read_overview(blocks: Mapping[str, StrPath], layout: Layout, sensor: Sensor) -> Raster:
    """The scene in RGBA, from every so many rows and columns of the blocks, named `col_row`."""
    start = layout.start
    grid = Grid.covering(layout.box, float(layout.box.size.max()) / MAP_CELLS)
    ratio = grid.cell_m / (start.pixel_m * start.decimation)
    shrink = int(min(2 ** np.floor(np.log2(max(ratio, 1))), IMAGE_BLOCK_PX))
    step, side = max(shrink // 2, 1), IMAGE_BLOCK_PX // shrink

    def read(col: int, row: int, width: int, height: int) -> np.ndarray:
        window = np.zeros((height, width, 4), np.uint8)
        for name, path in blocks.items():
            left, top = (int(number) * side for number in name.split("_"))
            part = np.ascontiguousarray(np.load(path, mmap_mode="r")[::step, ::step])
            size = [-(-length * step // shrink) for length in part.shape[1::-1]]
            part = cv2.resize(part, size, interpolation=cv2.INTER_AREA)
            down, right = max(top - row, 0), max(left - col, 0)
            part = part[max(row - top, 0) :, max(col - left, 0) :]
            part = part[: max(height - down, 0), : max(width - right, 0)]
            window[down : down + part.shape[0], right : right + part.shape[1]] = part
        return window

    return View(read, start.decimation * shrink, sensor).rectified(grid, start.ground_m)


def _every(count: int, most: int) -> int:
    return max(-(-count // most), 1)


def _sample_ties(blocks: Sequence[str]) -> np.ndarray:
    chosen, parts = blocks[:: _every(len(blocks), MOST_BLOCKS)], []
    for path in chosen:
        ties = read_gathered([path], "ties", FITTED_TIE)
        ties = ties[ties["strength"] > CLEAR_STRENGTH]
        parts.append(ties[:: _every(len(ties), MOST_TIES // len(chosen))].copy())
    return joined(parts, FITTED_TIE)


def _thinned(path: StrPath, frame: Frame) -> Raster:
    """The first band, on at most MAP_CELLS cells a side."""
    whole = RasterFile(path, frame).grid
    step = _every(max(whole.shape), MAP_CELLS)
    rows, cols = (max(length // step, 1) for length in whole.shape)
    window = (0, min(rows * step, whole.rows)), (0, min(cols * step, whole.cols))
    with rasterio.Env(GDAL_CACHEMAX=64 << 20), rasterio.open(path) as source:
        values = source.read(1, window=window, out_shape=(rows, cols))
    return Raster(whole._replace(cell_m=whole.cell_m * step, rows=rows, cols=cols), values)


def _matching(path: str, frame: Frame) -> Matching:
    def query(sql: str) -> list[list[Any]]:
        return [column.tolist() for column in pyogrio.raw.read(path, sql=sql)[3]]

    def shapes(layer: str, **chosen: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
        _, _, wkb, columns = pyogrio.raw.read(path, layer=layer, **chosen)
        return [frame.from_map(shapely.get_coordinates(s)) for s in shapely.from_wkb(wkb)], columns

    def matches(**chosen: Any) -> tuple[np.ndarray, np.ndarray]:
        lines, (kept,) = shapes("matches", columns=["kept"], **chosen)
        return np.reshape(lines, (-1, 2, 2)), kept.astype(bool)

    def within(box: Box) -> Buildings:
        bbox = tuple(frame.to_map(box.corners[::2]).ravel().tolist())
        lidar, image = (shapes(f"{side}_buildings", bbox=bbox)[0] for side in ("lidar", "image"))
        return Buildings(lidar, image, *matches(bbox=bbox))

    lidar, image = (
        query(f"SELECT count(*) FROM {side}_buildings")[0][0] for side in ("lidar", "image")
    )
    counted = query("SELECT reason, count(*) FROM matches GROUP BY reason")
    reasons = dict(zip(*counted, strict=True))
    sample = matches(where=f"fid % {_every(sum(reasons.values()), MOST_MATCHES)} = 0")
    return Matching(lidar, image, reasons, Buildings([], [], *sample), within)
