"""The report of a block."""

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
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import solution_of
from aerolign.io.results.stores import read_edges
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import Solution
from aerolign.prepare.layout import Layout
from aerolign.report import block
from aerolign.report.page import render_block_page
from aerolign.report.scene import PicturedScene
from aerolign.stages.report.page import AboutRun, named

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
    about: AboutRun,
    folder: Path,
    page: Path,
) -> None:
    """Write the page of a block. Only the images that get a chip are opened, one at a time."""
    record, rows, mapped = read_json(candidate), [], {}
    for number, (stem, own) in enumerate(verdict["images"].items(), 1):
        ring_m = None
        if stem in record["images"]:
            image = read_record(images[number - 1], ImageMetadata)
            mapped[stem] = image, (solution := solution_of(record, candidate, stem, folder))
            ring_m = block.ground_ring(image, solution.coarse, own["ground_m"], layout.box)
        rows.append(block.ImageRow(number, stem, own, evaluation["images"].get(stem), ring_m))
    density = block.edge_density(map(np.load, edges), map(np.load, slopes), layout.box)
    chips = []
    for row in block.chosen_for_chips(rows):
        with suppress(InputError):  # a file that has become unreadable only loses its chip
            chips.append(_chip(row, *mapped[row.stem], layout, (edges, slopes), density))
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
        tiles = layout.near("tiles", box)
        edges, slopes = (read_edges(named(paths, tiles), box, EDGE) for paths in kinds)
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
