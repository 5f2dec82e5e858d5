"""Rigid or fields, from ties with a planted pattern."""

import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.records import TIE
from aerolign.edges.seamlines import joined_partition
from aerolign.quality.selection import rigid_or_fields
from aerolign.quality.windows import smooth_window

BOX = Box(0, 0, 400, 400)


def chosen(offsets_of):
    rng, ties = np.random.default_rng(0), np.zeros(500, TIE)
    ties["x"], ties["y"], ties["height"] = rng.uniform(0, (400, 400, 20), (len(ties), 3)).T
    ties["roof"], ties["strength"], ties["information"] = ties["height"] > 3, 6, 11 * np.eye(2)
    ties["offset"] = offsets_of(ties) + rng.normal(0, 0.25, (len(ties), 2))
    grid = Grid.covering(BOX, 32)
    initial = Raster(grid, np.zeros((*grid.shape, 4)))
    block = smooth_window(ties, [0], BOX, initial, joined_partition([], BOX))
    return rigid_or_fields(block.bands, block.ties)


def test_one_offset_is_corrected_by_one_offset():
    choice = chosen(lambda _: (1.5, -0.5))
    assert choice.candidate.name == "rigid" and np.ptp(choice.bands.values[..., 0]) == 0
    assert choice.bands.values[0, 0, :4] == pytest.approx((1.5, -0.5, 0, 0), abs=0.04)


@pytest.mark.parametrize(
    "offsets_of",
    [
        lambda ties: np.outer(ties["height"], (0.08, 0)),
        lambda ties: np.outer(np.sin(ties["y"] / 60), (0.7, 0)),
    ],
    ids=["lean", "bend"],
)
def test_what_no_rigid_correction_can_follow_gets_the_fields(offsets_of):
    choice = chosen(offsets_of)
    assert (
        choice.candidate.name == "fields"
        and choice.residuals_m["fields"] < choice.residuals_m["rigid"]
    )
