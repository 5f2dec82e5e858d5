"""Every figure that a run has the data for."""

from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from aerolign.edges.evidence import is_sharp
from aerolign.report import maps, plots
from aerolign.report.canvas import jpeg_of, png_of, styled
from aerolign.report.derived import check_points
from aerolign.report.overlays import Picture, as_jpeg, captioned
from aerolign.report.places import Place, chip_places, main_window, matching_window
from aerolign.report.scene import ReportedScene
from aerolign.settings.stages import SuperResolutionSettings

WINDOW_PX, CHIP_PX = 1120, 340  # the page's width, and a third of it


class Figures(NamedTuple):
    """Image files by name, in the three groups of the workflow's report."""

    overlays: dict[str, bytes]
    maps: dict[str, bytes]
    plots: dict[str, bytes]
    window: Place
    chips: dict[str, Place]  # by letter


def draw_figures(scene: ReportedScene, superres: SuperResolutionSettings) -> Figures:
    """Draw every overlay, map and plot that the run has the data for."""
    window = main_window(scene)
    chips = dict(zip(ascii_uppercase, chip_places(scene), strict=False))
    picture = Picture(scene, window, round(WINDOW_PX * window.size_m[0] / window.size_m.max()))
    with styled():
        return Figures(
            _overlays(picture, chips, superres),
            _maps(scene, window, chips),
            _plots(scene, picture, superres),
            window,
            chips,
        )


def _overlays(
    picture: Picture, chips: dict[str, Place], superres: SuperResolutionSettings
) -> dict[str, bytes]:
    scene, found = picture.scene, {}
    for word, stage in scene.stages.items():
        kinds = {
            "edges": picture.with_edges(stage),
            "checkerboard": picture.checkerboard(stage, superres),
        }
        for kind, rgb in kinds.items():
            found[f"{kind}-{word}"] = captioned(rgb, picture.grid.cell_m, word, word == "after")
    for letter, place in chips.items():
        found[f"chip-{letter}"] = Picture(scene, place, CHIP_PX).before_and_after()
    return {f"{name}.jpg": as_jpeg(rgb) for name, rgb in found.items()}


def _maps(scene: ReportedScene, window: Place, chips: dict[str, Place]) -> dict[str, bytes]:
    found = {"patches": jpeg_of(maps.patch_map(scene, window, [*chips.values()]))}
    if scene.registered:
        found["reliability"] = jpeg_of(maps.reliability_map(scene))
        found["shift"], found["lean"] = map(jpeg_of, maps.field_maps(scene))
        if scene.rests_on_ties and np.isfinite(scene.patches["held_out_m"]).any():
            found["misses"] = jpeg_of(maps.residual_map(scene))
    if check_points(scene):
        found["checks"] = jpeg_of(maps.check_map(scene))
    if scene.matching:
        close_up = matching_window(scene, scene.matching.sample, window)
        found["matches"] = jpeg_of(maps.match_map(scene, scene.matching, close_up))
        found["buildings"] = jpeg_of(maps.building_map(scene, scene.matching, close_up))
    return {f"{name}.jpg": content for name, content in found.items()}


def _plots(
    scene: ReportedScene, picture: Picture, superres: SuperResolutionSettings
) -> dict[str, bytes]:
    found = {}
    if check_points(scene):
        found["checks-by-height"] = plots.checks_by_height(scene)
    if scene.rests_on_ties and is_sharp(scene.ties).any():
        found["ties-by-height"] = plots.ties_by_height(scene)
    if history := picture.convergence(scene.last_stage, superres):
        found["convergence"] = plots.convergence_plot(history)
    return {f"{name}.png": png_of(figure) for name, figure in found.items()}
