"""Terrain, buildings and edges of a slope with one house, one tree and one painted line."""

import numpy as np
import pytest

from aerolign.core.edges import MARK, OUTLINE, RIDGE
from aerolign.core.grid import Box
from aerolign.core.points import GROUND, POINT
from aerolign.nguyen2020.repairs.tile import extract_tile
from aerolign.prepare.terrain import model_terrain, with_smoothed
from aerolign.settings.stages import BuildingSettings

BOX, HOUSE, LINE_X = Box(0, 0, 120, 100), Box(20.2, 30.1, 50.2, 46.1), 90.3
RIDGE_Y = 38.1


@pytest.fixture
def points():
    rng = np.random.default_rng(0)
    points = np.zeros(48_000, POINT)
    x, y = points["x"], points["y"] = rng.uniform(BOX[:2], BOX[2:], (len(points), 2)).T
    house, tree = HOUSE.holds(x, y), np.hypot(x - 70, y - 75) < 7
    z = np.where(house, 112 - 0.5 * np.abs(y - RIDGE_Y), 100 + 0.06 * x)
    points["z"] = z + tree * rng.uniform(3, 12, len(z)) + rng.normal(0, 0.02, len(z))
    points["label"] = np.where(house | tree, 1, GROUND)
    points["intensity"] = np.where(x > LINE_X, 900, 400) * rng.normal(1, 0.08, len(z))
    return points


def extract(points, excluded=lambda grid: np.zeros(grid.shape, bool), tile=BOX, **settings):
    terrain = with_smoothed(model_terrain(points, BOX.grown(10)))
    return extract_tile(points, terrain, tile, 0.7, BuildingSettings(**settings), excluded)[:2]


@pytest.mark.parametrize("classes", [True, False])
def test_the_terrain_runs_on_under_the_house(points, classes):
    points["label"] *= classes
    x, y = np.array([35.0, 70, 100]), np.array([38.0, 75, 20])
    assert model_terrain(points, BOX).at(x, y) == pytest.approx(100 + 0.06 * x, abs=0.25)


def test_the_house_is_a_building_and_the_tree_and_the_spikes_are_not(points):
    points["z"][::4000] += 80
    [house], edges = extract(points)
    assert house.centre_m == pytest.approx(HOUSE.centre, abs=0.3)
    assert house.area_m2 == pytest.approx(HOUSE.area, rel=0.12)
    assert edges["z"].max() < 113


def test_outlines_have_no_bias_to_any_side():
    rng, points = np.random.default_rng(0), np.zeros(250_000, POINT)
    x, y = points["x"], points["y"] = rng.uniform(0, 350, (2, len(points)))
    is_roof = (np.abs(x % 35 - 17.5) < 8.1) & (np.abs(y % 35 - 17.5) < 8.1)
    points["z"], points["label"] = 8 * is_roof, np.where(is_roof, 1, GROUND)
    box = Box(0, 0, 350, 350)
    terrain = with_smoothed(model_terrain(points, box.grown(10)))
    nothing = lambda grid: np.zeros(grid.shape, bool)  # noqa: E731
    edges = extract_tile(points, terrain, box, 1.0, BuildingSettings(), nothing)[1]
    edges = edges[edges["kind"] == OUTLINE]
    for axis, across in (("x", np.cos(edges["angle"])), ("y", np.sin(edges["angle"]))):
        from_centre_m = edges[axis] % 35 - 17.5
        sides_m = [
            np.average(from_centre_m, 0, edges["weight"] * (sign * across > 0.9))
            for sign in (1, -1)
        ]
        assert abs(np.mean(sides_m)) < 0.04


@pytest.mark.parametrize("phase", [0, 0.3, 0.5, 0.8])
def test_a_surface_models_edges_lie_right_wherever_its_cells_start(phase):
    points, box = np.zeros(80 * 80, POINT), Box(0, 0, 82, 82)
    x, y = points["x"], points["y"] = np.indices((80, 80)).reshape(2, -1) + 1 + phase
    across_m, along_m = np.abs([x, y] - np.float64(40.5 + phase))
    points["z"] = np.where((across_m < 8) & (along_m < 15), 10 - 0.5 * across_m, 0)
    terrain = with_smoothed(model_terrain(points, box.grown(10)))
    nothing = lambda grid: np.zeros(grid.shape, bool)  # noqa: E731
    found = extract_tile(points, terrain, box, 1.0, BuildingSettings(), nothing)
    kinds = [found.edges[found.edges["kind"] == kind] for kind in (OUTLINE, RIDGE)]
    for edges in (*kinds, found.slopes):
        assert np.average(edges["x"], 0, edges["weight"]) == pytest.approx(40.5 + phase, abs=0.1)


def test_a_skylight_is_an_edge_of_its_roof(points):
    points["intensity"][Box(28, 32, 36, 36).holds(points["x"], points["y"])] = 100
    _, edges = extract(points)
    near = edges[Box(26, 31.5, 38, 37).holds(edges["x"], edges["y"])]
    assert near["weight"][near["kind"] == RIDGE].sum() > 8 and MARK not in near["kind"]


def test_the_papers_threshold_takes_the_tree_too(points):
    outlines, _ = extract(points, height_above="mean_ground", reject_vegetation=False)
    assert any(np.hypot(*(outline.centre_m - (70, 75))) < 3 for outline in outlines)


def test_each_side_of_a_gable_is_an_alternative_to_the_house(points):
    [house, *faces], _ = extract(points, faces=True)
    assert not house.is_alternative and all(face.is_alternative for face in faces)
    assert [face.centre_m[1] for face in faces] == pytest.approx(
        [RIDGE_Y + 4, RIDGE_Y - 4], abs=0.5
    )


def test_a_house_on_the_border_of_two_tiles_counts_once(points):
    halves = Box(0, 0, 32, 100), Box(32, 0, 120, 100)
    assert [len(extract(points, tile=tile)[0]) for tile in halves] == [0, 1]


def test_edges_are_placed_far_below_the_point_spacing(points):
    _, edges = extract(points)

    def mean(kind, axis, near):
        part = edges[(edges["kind"] == kind) & (np.abs(edges[axis] - near) < 1)]
        return np.average(part[axis], weights=part["weight"])

    assert mean(OUTLINE, "y", HOUSE.north) - mean(OUTLINE, "y", HOUSE.south) == pytest.approx(
        16, abs=0.4
    )
    assert mean(OUTLINE, "y", HOUSE.north) + mean(OUTLINE, "y", HOUSE.south) == pytest.approx(
        2 * RIDGE_Y, abs=0.2
    )
    assert mean(RIDGE, "y", RIDGE_Y) == pytest.approx(RIDGE_Y, abs=0.1)
    assert mean(MARK, "x", LINE_X) == pytest.approx(LINE_X, abs=0.1)


def test_an_overlapping_strip_five_times_darker_keeps_the_painted_line(points):
    def on_line_m(edges):
        return edges["weight"][(edges["kind"] == MARK) & (np.abs(edges["x"] - LINE_X) < 0.5)].sum()

    clean_m = on_line_m(extract(points)[1])
    points["strip"][::2] = 7
    points["intensity"][::2] //= 5
    assert on_line_m(extract(points)[1]) > 0.8 * clean_m > 40


def test_excluded_ground_gives_nothing(points):
    outlines, edges = extract(points, lambda grid: grid.centres()[..., 0] < 60)
    assert not outlines and edges["x"].min() >= 60
