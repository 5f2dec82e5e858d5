"""The report, from a bounded sample of the run."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.edges import EDGE
from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.pixels import CHUNK_PX
from aerolign.core.points import joined
from aerolign.edges.evidence import CLEAR_STRENGTH
from aerolign.edges.join import tie_pixels
from aerolign.edges.records import FITTED_TIE
from aerolign.io.atomic import write_text
from aerolign.io.results.arrays import read_gathered
from aerolign.io.results.folders import fault_in
from aerolign.io.results.geopackage import query, read_layer
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.logs import jobs_behind
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import read_solution
from aerolign.io.results.stores import read_edges, read_stored_points, stored_view
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.models.sensor import Sensor
from aerolign.models.view import View
from aerolign.prepare.layout import Layout
from aerolign.quality.discrepancy import held_out_m
from aerolign.report.figures import draw_figures
from aerolign.report.inputs import assumptions_of, describe_inputs
from aerolign.report.page import About, render_page
from aerolign.report.scene import Buildings, MatchSummary, ReportedScene
from aerolign.settings.stages import SuperResolutionSettings

MAP_CELLS = 800  # along the longer side of the scene: about a figure's pixels
MOST_WINDOWS, MOST_TIES, MOST_MATCHES = 24, 6000, 3000  # more would not show in a figure


def read_scene(
    folder: Path,
    candidate: Path,
    verdict: dict[str, Any],
    evaluation: dict[str, Any],
    layout: Layout,
    model: GlobalModel,
    terrain: Path,
    reliability: Path,
    patches: Path,
    changes: Path,
    parts: list[Path],
    chunks: list[Path],
    edges: list[Path],
    windows: list[Path],
    buildings: Path | None = None,
) -> ReportedScene:
    """Open a finished run of one image for its report.

    Points, edges and pixels are read only where a close-up asks for them.
    """
    solution, ties = read_solution(candidate, folder), _sample_ties(windows)
    ties["held_out"] = held_out_m(ties, model.sensor, solution.fine)

    def view_of(box: Box) -> View:
        return stored_view(
            named(chunks, layout.chunks(box)), layout.start.decimation, solution.before
        )

    return ReportedScene(
        verdict=verdict,
        evaluation=evaluation,
        layout=layout,
        solution=solution,
        patches=dict(read_layer(patches, "patches", solution.frame).columns),
        ties=ties,
        tie_pixels=tie_pixels(ties, model.sensor),
        reliability=RasterFile(reliability, solution.frame).thinned(MAP_CELLS),
        seamlines_m=list(read_layer(changes, "breaks", solution.frame).shapes_m),
        changed_m=list(read_layer(changes, "changed_ground", solution.frame).shapes_m),
        overview=read_overview(chunks, layout, solution.before),
        matching=_matching(buildings, solution.frame) if buildings else None,
        ground_at=RasterFile(terrain, solution.frame).at,
        view_of=view_of,
        edges_in=lambda box: read_edges(named(edges, layout.near("tiles", box)), box, EDGE),
        points_in=lambda box: read_stored_points(named(parts, layout.near("parts", box)), box),
    )


def about_of(
    cloud: CloudMetadata, images: list[Path], used: str, unseen: str, folder: Path
) -> About:
    """Gather what a page says of the run: its inputs, assumptions, settings and jobs.

    `used` is JSON of its name, checks and settings. `images` are the surveys of all its images.
    """
    name, checks, settings = json.loads(used)
    usable = [read_record(path, ImageMetadata) for path in images if not fault_in(path)]
    inputs = describe_inputs(cloud, usable[0])
    if len(images) > 1:
        del inputs["Overlap"]
        inputs = {key.replace("Image", "First image"): text for key, text in inputs.items()}
    files = {
        "LiDAR files": [file.path for file in cloud.files],
        "Image files": [file for image in usable for file in image.files],
        "Checks": [checks] if checks else [],
    }
    notes = dict.fromkeys(note for each in usable for note in assumptions_of(cloud, each, unseen))
    jobs = jobs_behind(folder, "evaluation.json")
    return About(name or folder.resolve().name, inputs, files, list(notes), settings, jobs)


AboutRun = Annotated[About, about_of]


def write_report(
    scene: Annotated[ReportedScene, read_scene], about: AboutRun, page: Path, figures: list[Path]
) -> None:
    """Write the page of one image, and its figures as files for Snakemake's own report."""
    drawn = draw_figures(scene, SuperResolutionSettings(**about.settings["superres"]))
    for group in figures:
        for file, content in getattr(drawn, group.name).items():
            (group / file).write_bytes(content)
    write_text(page, render_page(scene, drawn, about))


def read_overview(chunks: list[Path], layout: Layout, sensor: Sensor) -> Raster:
    """Read a small RGBA picture of the whole scene from the image's working copy."""
    start = layout.start
    grid = Grid.covering(layout.box, float(layout.box.size.max()) / MAP_CELLS)
    ratio = grid.cell_m / (start.pixel_m * start.decimation)
    shrink = int(min(2 ** np.floor(np.log2(max(ratio, 1))), CHUNK_PX))
    return stored_view(chunks, start.decimation, sensor, shrink).rectified(grid, start.ground_m)


def named(paths: list[Path], names: Iterable[object]) -> list[Path]:
    """Pick the files of these tiles, parts or chunks, by what precedes the first dot."""
    wanted = set(map(str, names))
    return [path for path in paths if path.name.split(".")[0] in wanted]


def _every(count: int, most: int) -> int:
    return max(-(-count // most), 1)


def _sample_ties(windows: list[Path]) -> np.ndarray:
    chosen, parts = windows[:: _every(len(windows), MOST_WINDOWS)], []
    for path in chosen:
        ties = read_gathered([path], "ties", FITTED_TIE)
        ties = ties[ties["strength"] > CLEAR_STRENGTH]
        parts.append(ties[:: _every(len(ties), MOST_TIES // len(chosen))].copy())
    return joined(parts, FITTED_TIE)


def _matching(path: Path, frame: Frame) -> MatchSummary:
    def matches(**chosen: Any) -> tuple[np.ndarray, np.ndarray]:
        _, lines_m, columns = read_layer(path, "matches", frame, columns=["kept"], **chosen)
        return np.reshape(lines_m, (-1, 2, 2)), columns["kept"].astype(bool)

    def within(box: Box) -> Buildings:
        bbox = tuple(frame.to_map(box.corners[::2]).ravel().tolist())
        lidar, image = (list(read_layer(path, side, frame, bbox=bbox).shapes_m) for side in sides)
        return Buildings(lidar, image, *matches(bbox=bbox))

    sides = "lidar_buildings", "image_buildings"
    lidar, image = (
        query(path, f"SELECT count(*) FROM {side} WHERE NOT alternative")[0][0] for side in sides
    )
    reasons = dict(query(path, "SELECT reason, count(*) FROM matches GROUP BY reason"))
    sample = matches(where=f"fid % {_every(sum(reasons.values()), MOST_MATCHES)} = 0")
    return MatchSummary(lidar, image, reasons, Buildings([], [], *sample), within)
