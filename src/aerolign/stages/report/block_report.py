"""The report of a block."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.edges import EDGE, FINEST_CELL_M
from aerolign.core.grid import Box, Raster
from aerolign.core.points import POINT, joined
from aerolign.errors import InputError
from aerolign.io.atomic import read_json, write_text
from aerolign.io.images.raw import direct_view
from aerolign.io.results.folders import fault_in
from aerolign.io.results.logs import jobs_behind
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import solution_of
from aerolign.io.results.stores import read_edges
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution
from aerolign.prepare.layout import Layout
from aerolign.report import block
from aerolign.report.inputs import assumptions_of, describe_inputs
from aerolign.report.page import About, render_block_page
from aerolign.report.scene import PicturedScene

_FEWEST_EDGES, _MIDDLE_M = 100, 20.0  # with fewer near its middle, a chip shows steep slopes too


def write_block_report(
    cloud: CloudMetadata,
    layout: Layout,
    images: list[Path],
    edges: list[Path],
    slopes: list[Path],
    candidate: Path,
    verdict: dict[str, Any],
    evaluation: dict[str, Any],
    used: str,
    unseen: str,
    folder: Path,
    page: Path,
) -> None:
    """`used` is JSON. Only the images that get a chip are opened, one at a time."""
    record, rows, files = read_json(candidate), [], []
    inputs, notes = dict[str, str](), dict[str, None]()
    metadata = [None if fault_in(path) else read_record(path, ImageMetadata) for path in images]
    for number, (stem, image) in enumerate(zip(verdict["images"], metadata, strict=True), 1):
        own, ring_m = verdict["images"][stem], None
        if image:
            files += image.files
            inputs = inputs or describe_inputs(cloud, image)
            notes |= dict.fromkeys(assumptions_of(cloud, image, unseen))
        if image and stem in record["images"]:
            sensor = solution_of(record, candidate, stem, folder).coarse
            ring_m = block.ground_ring(image, sensor, own["ground_m"], layout.box)
        rows.append(block.ImageRow(number, stem, own, evaluation["images"].get(stem), ring_m))
    density = block.edge_density(map(np.load, edges), map(np.load, slopes), layout.box)
    chips = []
    for row in block.chosen_for_chips(rows):
        image = metadata[row.number - 1]
        assert image
        solution = solution_of(record, candidate, row.stem, folder)
        with suppress(InputError):  # a file that has become unreadable only loses its chip
            chips.append(_chip(row, image, solution, layout, (edges, slopes), density))
    name, checks, settings = json.loads(used)
    inputs = {key.replace("Image", "First image"): text for key, text in inputs.items()}
    del inputs["Overlap"]
    named = {"LiDAR files": [file.path for file in cloud.files], "Image files": files}
    about = About(
        name or folder.resolve().name,
        inputs,
        named | {"Checks": [checks] if checks else []},
        list(notes),
        settings,
        jobs_behind(folder, "evaluation.json"),
    )
    shown = block.ReportedBlock(verdict, evaluation, rows, list(filter(None, chips)))
    footprints = block.footprint_map(rows, density, cloud.frame)
    write_text(page, render_block_page(shown, footprints, about))


def _chip(
    row: block.ImageRow,
    image: ImageMetadata,
    solution: Solution,
    layout: Layout,
    kinds: tuple[list[Path], list[Path]],
    density: Raster,
) -> block.Chip | None:
    def edges_in(box: Box) -> np.ndarray:
        tiles = set(map(str, layout.near("tiles", box)))
        edges, slopes = (
            read_edges([path for path in paths if path.name.split(".")[0] in tiles], box, EDGE)
            for paths in kinds
        )
        count = Box(*box.centre, *box.centre).grown(_MIDDLE_M).holds(edges["x"], edges["y"]).sum()
        return edges if count >= _FEWEST_EDGES else joined([edges, slopes], EDGE)

    with direct_view(image, max(int(FINEST_CELL_M / 2 / image.pixel_m), 1)) as view:
        scene = PicturedScene(
            row.verdict,
            layout,
            solution,
            lambda x, y: np.full(len(x), row.verdict["ground_m"]),
            lambda box: view,
            edges_in,
            lambda box: np.zeros(0, POINT),  # a chip draws edges only
        )
        return block.draw_chip(row, scene, image, density)
