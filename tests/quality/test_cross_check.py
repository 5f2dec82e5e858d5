"""NCMI against fields that are right in the west and wrong in the east."""

import cv2
import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import window_of
from aerolign.core.points import SAMPLE
from aerolign.edges.records import BAND_COUNT, NODE_M
from aerolign.models.rational import RationalSensor
from aerolign.models.view import View
from aerolign.quality.cross_check import ncmi_residual_m, unseen_error_m

SENSOR = RationalSensor.from_matrix(np.array([[1.0, 0, 0, 0], [0, -1, 0, 300], [0, 0, 0, 1]]))


def cross_check(error_m):
    """The image is dark where the laser is bright, and lies 7 m east of it."""
    rng = np.random.default_rng(0)
    land = cv2.GaussianBlur(rng.normal(size=(300, 600)), (0, 0), 2)
    grey = np.roll(128 - 300 * land, 7, 1).clip(0, 255).astype(np.uint8)
    rgba = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGBA)
    view = View(lambda col, row, w, h: window_of(rgba, row, col, h, w), 1, SENSOR)
    samples = np.zeros(90_000, SAMPLE)
    row, col = rng.integers((0, 0), land.shape, (len(samples), 2)).T
    samples["x"], samples["y"] = col + 0.5, 299.5 - row
    samples["intensity"] = 3000 + 2000 * land[row, col]
    grid = Grid.covering(Box(0, 0, 600, 300), NODE_M)
    bands = Raster(grid, np.zeros((*grid.shape, BAND_COUNT)))
    bands.values[..., 0] = 7 + error_m * (grid.centres()[..., 0] > 400)
    return Raster(grid, ncmi_residual_m(view, samples, bands, 1.0))


def test_an_error_of_the_fields_is_found_where_it_is():
    found = cross_check(4)
    assert found.values[:, :12].max() < 0.1
    assert found.values[:, 20:] == pytest.approx(4, abs=1)
    ties = np.rec.fromarrays([np.arange(0.0, 600, 10), np.full(60, 150.0)], names="x,y")
    assert unseen_error_m(found, ties).values[:, 20:].min() > 2


def test_a_residual_that_the_whole_scene_shares_is_taken_for_the_noise_of_ncmi():
    grid = Grid.covering(Box(0, 0, 100, 100), NODE_M)
    ties = np.rec.fromarrays([[10.0, 60], [10.0, 60]], names="x,y")
    assert not unseen_error_m(Raster(grid, np.full(grid.shape, 0.8)), ties).values.any()
