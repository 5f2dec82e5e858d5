"""Spreading points over cells is the transpose of sampling between them."""

import numpy as np
import pytest

from aerolign.core.grid import bilinear, bilinear_shares


def test_the_shares_of_four_cells_give_the_bilinear_sample():
    rng = np.random.default_rng(0)
    values, (row, col) = rng.normal(size=(5, 7)), rng.uniform(0, (4, 6), (50, 2)).T
    cells, shares = bilinear_shares(row, col, 7)
    assert (values.ravel()[cells] * shares).sum(0) == pytest.approx(bilinear(values, row, col))
