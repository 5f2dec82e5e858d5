"""Clouds that fill little of their box, or whose density varies."""

import numpy as np
import pytest

from aerolign.core.cells import sort_into_cells
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.points import POINT, xyz_of
from aerolign.models.rational import RationalSensor
from aerolign.prepare.coverage import measure_coverage
from aerolign.prepare.layout import Start, plan_layout
from aerolign.products.surface import TOP, model_straight_surface
from aerolign.products.visibility import BLOCKED, Obstacles
from aerolign.settings.stages import BuildingSettings

TOWN = Box(0, -384, 384, 0)
LEANING = RationalSensor.from_matrix(np.array([[2, 0, 1, 0], [0, -2, 0, 0], [0, 0, 0, 1.0]]))


def scattered(box, density):
    points = np.zeros(round(box.area * density), POINT)
    xy = np.random.default_rng(0).uniform(box[:2], box[2:], (len(points), 2))
    points["x"], points["y"] = xy.T
    return points


def layout_of(*parts, size=(768, 768)):
    coverage = measure_coverage([sort_into_cells(part)[1] for part in parts])
    return plan_layout(coverage, Start(LEANING, 0.5, 1, 0, 1e5), size, np.full(2, 200.0), 60)


@pytest.mark.parametrize("density", [0.2, 20])
def test_a_far_patch_changes_nothing_under_the_image(density):
    alone = layout_of(town := scattered(TOWN, 1))
    both = layout_of(town, scattered(Box(3000, 3000, 3150, 3150), density))
    for name in ("tiles", "patches", "windows", "with_points"):
        assert np.array_equal(getattr(both, name), getattr(alone, name)), name
    assert both.density_per_m2 == pytest.approx(1, rel=0.05)


def test_dense_and_sparse_parts_are_both_known():
    layout = layout_of(scattered(TOWN, 0.5), scattered(Box(0, -128, 128, 0), 15.5))
    found = layout.density_per_m2, layout.least_density_per_m2
    assert found == pytest.approx((16, 0.5), rel=0.1)


def test_the_same_points_twice_are_no_denser():
    cells = sort_into_cells(scattered(TOWN, 1))[1]
    assert measure_coverage([cells, cells], 1).density_per_m2 == pytest.approx(1, rel=0.01)


def test_shares_count_only_the_ground_with_points_and_image():
    points = scattered(TOWN, 1)
    points = points[(points["x"] < 128) | (points["y"] < -256)]  # an L
    grid = Grid.covering(TOWN.grown(100), 4.0)
    shared = layout_of(points, size=(512, 768)).shared_ground(grid, LEANING)
    assert shared.sum() * 16 == pytest.approx(128 * 384 + 128 * 128, rel=0.02)


def test_a_house_hides_its_ground_where_the_points_are_sparse():
    points = np.concatenate(
        [scattered(Box(0, 0, 60, 120), 16), scattered(Box(60, 0, 200, 120), 0.3)]
    )
    x, y = points["x"], points["y"]
    houses = Box(10, 30, 30, 90), Box(110, 30, 140, 90)
    points["z"] = 30 * (houses[0].holds(x, y) | houses[1].holds(x, y))
    grid = Grid.covering(Box(0, 0, 200, 120), 0.25)
    ground = Raster(grid, np.zeros(grid.shape, np.float32))
    surface = model_straight_surface(points, ground, grid, BuildingSettings())
    viewpoint_m = LEANING.viewpoints_m(np.zeros((1, 3)), LEANING.to_pixels)
    viewpoints = Raster(Grid(0, 0, 1, 1, 1), viewpoint_m[None])
    is_hidden = Obstacles.of(surface).grades(xyz_of(points), viewpoints, on_top=False) == BLOCKED
    for house, slack_m in zip(houses, (0.5, 2), strict=True):
        behind = Box(house.east, 30, house.east + 15, 90)
        assert is_hidden[behind.grown(-slack_m).holds(x, y)].mean() > 0.98
        assert not is_hidden[
            Box(house.east + 16 + 2 * slack_m, 0, house.east + 40, 120).holds(x, y)
        ].any()
        solid_m = surface.at(*np.mgrid[house.west + 3 : house.east - 3, 33:87].reshape(2, -1))[
            :, TOP
        ]
        assert (solid_m > 29.9).mean() > 0.99  # the true orthophoto moves the roof in one piece
