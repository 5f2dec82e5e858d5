"""The choice among nested models, from ties with a planted pattern."""

import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.records import TIE
from aerolign.edges.seamlines import joined_partition
from aerolign.models.fields import ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.models.rational import RationalSensor
from aerolign.quality.cross_validation import is_start_as_good, simplest_as_good
from aerolign.quality.selection import mean_residuals_m, nested_models, select_model
from aerolign.quality.windows import smooth_window

BOX = Box(0, 0, 400, 400)
NORTH_UP = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]]))


def chosen(offsets_of):
    rng, ties = np.random.default_rng(0), np.zeros(500, TIE)
    ties["x"], ties["y"], ties["height"] = rng.uniform(0, (400, 400, 20), (len(ties), 3)).T
    ties["roof"], ties["strength"], ties["information"] = ties["height"] > 3, 6, 11 * np.eye(2)
    ties["offset"] = offsets_of(ties) + rng.normal(0, 0.25, (len(ties), 2))
    grid = Grid.covering(BOX, 32)
    level = Raster(grid, np.zeros((*grid.shape, 4)))
    (grid, bands), ties, _ = smooth_window(ties, [0], BOX, level, joined_partition([], BOX))
    field = Raster(grid, bands[..., :4])
    fields = ShiftLeanField(NORTH_UP, field, Raster(grid, np.zeros(grid.shape)))
    models = nested_models(fields, fields, GlobalModel(NORTH_UP, "search", {}), field, ties)
    return select_model(models, ties), mean_residuals_m(models, ties)


def test_one_offset_is_corrected_by_one_offset():
    choice, _ = chosen(lambda _: (1.5, -0.5))
    assert choice.candidate.name == "rigid" and np.ptp(choice.field.values[..., 0]) == 0
    assert choice.field.values[0, 0] == pytest.approx((1.5, -0.5, 0, 0), abs=0.04)


def test_a_rotation_is_corrected_by_a_similarity():
    choice, _ = chosen(lambda ties: 0.003 * np.column_stack([-ties["y"], ties["x"]]))
    assert choice.candidate.name == "rigid"
    at = choice.field.at(np.array([100.0]), np.array([300.0]))[0]
    assert at == pytest.approx((-0.9, 0.3, 0, 0), abs=0.05)


@pytest.mark.parametrize(
    "offsets_of",
    [
        lambda ties: np.outer(ties["height"], (0.08, 0)),
        lambda ties: np.outer(np.sin(ties["y"] / 60), (0.7, 0)),
    ],
    ids=["lean", "bend"],
)
def test_what_no_rigid_correction_can_follow_gets_the_fields(offsets_of):
    choice, residuals_m = chosen(offsets_of)
    assert choice.candidate.name == "fields" and residuals_m["fields"] < residuals_m["rigid"]


def test_a_model_that_wins_by_luck_or_in_one_place_is_seldom_selected():
    rng = np.random.default_rng(0)
    xy_m = rng.uniform(0, 400, (200, 2))
    lucky = [simplest_as_good(rng.exponential(size=(2, 200)), xy_m) for _ in range(300)]
    assert 0 < np.mean(lucky) < 0.1
    assert simplest_as_good([100 * np.eye(200)[0], np.zeros(200)], xy_m) == 0
    assert simplest_as_good([np.full(200, 1.1), np.ones(200), np.ones(200)], xy_m) == 1
    assert simplest_as_good([np.zeros(0)] * 3, xy_m[:0]) == 0


@pytest.mark.parametrize(
    ("moves_m", "is_kept"), [([0.4] * 100, True), ([0.45] * 100, False), ([0.1] * 99 + [2], False)]
)
def test_a_start_stays_while_the_move_is_within_the_errors_of_both(moves_m, is_kept):
    assert is_start_as_good(np.array(moves_m), np.full(100, 0.3), np.ones(100)) == is_kept
