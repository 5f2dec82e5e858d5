"""What the figures show, and that a city's report is no larger than a town's."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.pixels import CHUNK_PX
from aerolign.models.fields import ShiftLeanField
from aerolign.models.rational import RationalSensor
from aerolign.quality.uncertainty import RELIABLE, UNRELIABLE
from aerolign.report import maps
from aerolign.report.derived import shift_and_lean, unreliable_sectors
from aerolign.report.figures import draw_figures
from aerolign.report.overlays import ROOF, Picture
from aerolign.report.page import About, number, render_page
from aerolign.report.places import CHIPS, Place, chip_places
from aerolign.report.tables import MOST_PATCHES, patch_rows, time_rows
from aerolign.settings.stages import SuperResolutionSettings
from aerolign.stages.report.page import read_overview


def test_outlines_lie_on_the_true_roof_corners_after_and_not_before(scene):
    """The corners' pixels are the generator's, so no fit of the run is involved in them."""
    picture = Picture(scene, Place(scene.layout.box.centre, np.array([200.0, 180.0])), 1000)
    roofs = [row["pixels"] for row in scene.evaluation["features"] if row["kind"] == "roof"]
    corners_m = scene.solution.before.to_ground(np.concatenate(roofs), picture.plane_m)
    corners = picture.grid.cell_of(*corners_m[picture.grid.box.holds(*corners_m.T)].T)
    away_m = {}
    for stage in ("before", "fine"):
        elsewhere = np.abs(picture.with_edges(stage).astype(int) - ROOF).max(-1) > 30
        distance = cv2.distanceTransform(elsewhere.astype(np.uint8), cv2.DIST_L2, 5)
        away_m[stage] = np.median(distance[corners]) * picture.grid.cell_m
    # Points half a metre apart round a corner off.
    assert len(corners[0]) > 20 and away_m["fine"] < 0.8 and away_m["before"] > 3


def test_the_maps_give_a_planted_shift_and_lean(scene):
    before, everywhere = scene.solution.before, Grid(0, 0, 1, 1, 1)
    coarse = before.moved(np.array([[0, 0, 10.0], [0, 0, -20.0]]))
    field = Raster(everywhere, np.array([[[1.0, 2.0, 0.3, -0.1]]]))
    terrain = Raster(everywhere, np.full((1, 1), 500.0))
    solution = replace(scene.solution, coarse=coarse, fine=ShiftLeanField(coarse, field, terrain))
    planted = replace(scene, solution=solution, ground_at=terrain.at)
    shift_m, lean = shift_and_lean(planted, np.array([[30.0, -40.0]]))
    assert shift_m[0] == pytest.approx([11, -18], abs=1e-3)
    assert lean[0] == pytest.approx([0.3, -0.1], abs=1e-3)


def test_the_worst_check_is_the_first_chip(scene):
    features = [dict(row) for row in scene.evaluation["features"]]
    features[7]["offset_m"] = features[7]["offset_m"] | {"fine": [30.0, 40.0]}
    first = chip_places(replace(scene, evaluation={"features": features}))[0]
    assert first.check is features[7] and "50.00 m after" in first.note


@pytest.fixture(scope="module")
def city(scene):
    """6,400 patches without checks. Every tenth is weak, 4001 is rejected and 1234 misses most."""
    corners_m = np.stack(np.meshgrid(*[np.arange(80) * 150.0 - 6000] * 2), -1).reshape(-1, 2)
    patches = {name: np.resize(values, 6400) for name, values in scene.patches.items()}
    patches |= {"patch": np.arange(6400), "status": np.full(6400, "measured", object)}
    patches["held_out_m"] = np.full(6400, 0.4)
    patches["status"][::10], patches["status"][4001] = "weak", "rejected"
    patches["held_out_m"][1234] = 2.5
    box = Box(-6000, -6000, 6000, 6000)
    layout = replace(scene.layout, box=box, patches=np.hstack([corners_m, corners_m + 150]))
    overview = Raster(Grid.covering(box, 15), np.full((800, 800, 4), 255, np.uint8))
    changed = {"layout": layout, "patches": patches, "overview": overview}
    return replace(scene, evaluation={"features": []}, **changed)


def test_a_city_lists_a_bounded_number_of_patches_the_worst_first(city):
    rows = patch_rows(city)
    assert len(rows) == 1 + MOST_PATCHES["weak"] + MOST_PATCHES["measured"]
    assert rows[0]["patch"] == 4001
    assert next(row["patch"] for row in rows if row["status"] == "measured") == 1234


def test_a_city_has_chips_of_its_worst_patches_and_of_every_quarter(city):
    chips = chip_places(city)
    assert len(chips) == CHIPS and chips[0].note.startswith("Patch 1234,")
    assert any(chip.note.startswith("Patch 4001, rejected") for chip in chips)
    assert len({tuple(chip.centre_m > 0) for chip in chips}) == 4


def test_a_city_map_shows_its_one_rejected_patch_in_its_place(city):
    image = maps.patch_map(city, Place(np.zeros(2), np.ones(2)), []).axes[0].images[0].get_array()
    red = np.argwhere(image[..., 1] < 110)
    assert Box(*city.layout.patches[4001]).grown(15).holds(*city.overview.grid.xy(*red.T).T).all()
    assert len(red) >= 81


def test_the_overview_puts_each_chunk_in_its_place(scene, tmp_path):
    side_m = CHUNK_PX / 2
    sensor = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]]))
    start = scene.layout.start._replace(sensor=sensor, pixel_m=0.5, decimation=1)
    layout = replace(scene.layout, box=Box(0, -8 * side_m, 8 * side_m, 0), start=start)
    chunks = [tmp_path / "0_0.npy", tmp_path / "5_2.npy"]
    for path, grey in zip(chunks, (70, 200), strict=True):
        np.save(path, np.full((1001, 2000, 4), (grey, grey, grey, 255), np.uint8))
    overview = read_overview(chunks, layout, sensor)
    assert overview.grid.shape == (800, 800)
    x = np.array([30, 5 * side_m + 30, 5 * side_m + 970, 5 * side_m + 1050, 5 * side_m - 30])
    y = np.array([-30, -2 * side_m - 30, -2 * side_m - 470, -2 * side_m - 30, -2 * side_m - 30])
    assert overview.nearest(x, y)[:, 0].tolist() == [70, 200, 200, 0, 0]


def test_a_result_from_control_points_on_bare_land_claims_nothing_of_ties(scene):
    nowhere = Box(1e5, 1e5, 1e5 + 1, 1e5 + 1)
    patches = scene.patches | {"status": np.full_like(scene.patches["status"], "empty")}
    patches |= {name: 0 * patches[name] for name in ("ties", "clear_ties")}
    bare = replace(
        scene,
        verdict=scene.verdict | {"held_out_residual_m": None},
        evaluation={"checks_given": False, "features": [], "summary": "No checks were given."},
        patches=patches,
        ties=scene.ties[:0],
        tie_pixels=scene.tie_pixels[:0],
        matching=None,
        edges_in=lambda box: scene.edges_in(nowhere),
        points_in=lambda box: scene.points_in(nowhere),
    )
    figures = draw_figures(bare, SuperResolutionSettings())
    assert set(figures.maps) == {f"{n}.jpg" for n in ("patches", "reliability", "shift", "lean")}
    assert not figures.plots and not any(chip.is_worst for chip in figures.chips.values())
    page = render_page(bare, figures, About("bare", {}, {}, [], {}, []))
    assert "it, from the control points" in page and "Residual (m)" not in page


def test_the_untrusted_parts_are_named():
    box = Box(0, 0, 900, 900)
    reliability = Raster(Grid.covering(box, 10), np.full((90, 90), float(RELIABLE)))
    assert unreliable_sectors(reliability, box) == []
    reliability.values[:20, 70:] = reliability.values[70:, 35:50] = UNRELIABLE
    reliability.values[45, 45] = UNRELIABLE
    assert unreliable_sectors(reliability, box) == ["north-east", "south"]


def test_times_add_up_by_rule_in_the_order_of_the_run():
    keys = ("rule", "started", "seconds", "cpu_seconds", "peak_mb")
    jobs = [("a", 9, 1, 2, 50), ("z", 1, 5, 6, 10), ("a", 7, 3, 4, 80)]
    rows = time_rows([dict(zip(keys, job, strict=True)) for job in jobs])
    assert [[row[key] for key in keys] for row in rows] == [["z", 1, 5, 6, 10], ["a", 7, 4, 6, 80]]


def test_a_missing_figure_is_a_dash():
    assert number(None) == number(np.nan) == "\N{EN DASH}"
    assert number(-0.001) == "0.00"
