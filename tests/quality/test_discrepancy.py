"""Poses that are wrong in one patch, judged by ties and fields that are right everywhere."""

import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.records import BAND_COUNT, FITTED_TIE, NODE_M, UNCERTAINTY
from aerolign.models.camera import decompose
from aerolign.models.fields import ShiftLeanField
from aerolign.models.poses import PoseField
from aerolign.models.rational import RationalSensor
from aerolign.quality.discrepancy import against_ties

NORTH_UP = np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]])


def test_a_wrong_lean_raises_the_expected_error_where_it_is_and_most_at_towers():
    grid = Grid.covering(Box(0, -200, 2000, 200), NODE_M)
    bands = Raster(grid, np.zeros((*grid.shape, BAND_COUNT)))
    terrain = Raster(grid, np.full(grid.shape, 50.0))
    fields = ShiftLeanField(RationalSensor.from_matrix(NORTH_UP), bands, terrain)
    leaning = NORTH_UP + np.outer([0.4, 0, 0], [0, 0, 1, 0])  # 0.2 m per m
    centres_m = np.array([[0.0, 0], [2000, 0]])
    poses = PoseField(
        centres_m, np.array([*map(decompose, (NORTH_UP, leaning))]), np.ones(2), terrain
    )
    ties = np.zeros(2, FITTED_TIE)
    ties["x"], ties["z"], ties["weight"], ties["roof"] = (10, 1990), 90, 1, True

    judged, ties, mean_m = against_ties(poses.project, fields, bands, ties)
    west, east, tower = judged.nearest(np.array([10, 1990, 1990]), np.array([0, 150, 0]))
    assert ties["held_out"] == pytest.approx(np.array([[0, 0], [-8, 0]]), abs=0.01)
    assert mean_m == pytest.approx(4, abs=0.01)
    expected_m = np.array([west, east, tower])[:, UNCERTAINTY]
    assert expected_m == pytest.approx(np.array([[0, 0], [0, 2], [0, 8]]), abs=0.05)
