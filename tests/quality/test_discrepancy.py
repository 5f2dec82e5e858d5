"""Poses that are wrong in one patch, judged by ties and fields that are right everywhere."""

import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.records import FITTED_TIE, NODE_M
from aerolign.models.camera import decompose
from aerolign.models.fields import ShiftLeanField
from aerolign.models.poses import PoseField
from aerolign.models.rational import RationalSensor
from aerolign.quality.discrepancy import discrepancy_m, residuals_m

NORTH_UP = np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]])


def test_a_wrong_lean_raises_the_expected_error_where_it_is_and_most_at_towers():
    grid = Grid.covering(Box(0, -200, 2000, 200), NODE_M)
    bands = Raster(grid, np.zeros((*grid.shape, 4)))
    terrain = Raster(grid, np.full(grid.shape, 50.0))
    fields = ShiftLeanField(RationalSensor.from_matrix(NORTH_UP), bands, terrain)
    leaning = NORTH_UP + np.outer([0.4, 0, 0], [0, 0, 1, 0])  # 0.2 m per m
    centres_m = np.array([[0.0, 0], [2000, 0]])
    poses = PoseField(
        centres_m, np.array([*map(decompose, (NORTH_UP, leaning))]), np.ones(2), terrain
    )
    ties = np.zeros(2, FITTED_TIE)
    ties["x"], ties["z"], ties["weight"], ties["roof"] = (10, 1990), 90, 1, True

    apart_m = Raster(grid, discrepancy_m(poses.project, fields, grid, ties))
    west, east, tower = apart_m.nearest(np.array([10, 1990, 1990]), np.array([0, 150, 0]))
    left_m = residuals_m(ties, fields.sensor, poses.project)
    assert left_m == pytest.approx(np.array([[0, 0], [-8, 0]]), abs=0.01)
    assert [west, east, tower] == pytest.approx(np.array([[0, 0], [0, 2], [0, 8]]), abs=0.05)
