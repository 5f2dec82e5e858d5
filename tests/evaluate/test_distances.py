import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString

from aerolign.evaluate.distances import (
    Summary,
    end_point_distance,
    gain_percent,
    hausdorff_distance,
    summarise,
)


@pytest.mark.parametrize(
    ("p", "hausdorff", "end_point"),
    [
        ([[10, 0], [0, 0]], 0, 0),  # the same, reversed
        ([[2, 0], [6, 0]], 4, 0),  # collinear: only the Hausdorff distance sees it
        ([[5, -1], [5, 3]], 5, 2),  # crossing
        ([[0, 0], [0, 0]], 10, 0),  # a point
    ],
)
def test_distances_to_a_segment_of_ten_metres(p, hausdorff, end_point):
    p, q = np.array([p], float), np.array([[[0.0, 0], [10, 0]]])
    assert hausdorff_distance(p, q) == pytest.approx([hausdorff])
    assert end_point_distance(p, q) == pytest.approx([end_point])


@given(st.integers(0, 2**32 - 1))
def test_hausdorff_distance_agrees_with_geos(seed):
    p, q = np.random.default_rng(seed).uniform(-50, 50, (2, 1, 2, 2))
    expected = LineString(p[0]).hausdorff_distance(LineString(q[0]))
    assert hausdorff_distance(p, q) == pytest.approx([expected])


def test_statistics_of_offsets_and_of_their_lengths():
    summary = summarise(np.array([[3, 4], [-9, 12]]))
    assert summary == pytest.approx((2, 10, 50**0.5, 125**0.5, 14, -3, 8))
    assert summarise(np.array([5, 15])) == Summary(*summary[:5])


def test_figures_that_a_sample_cannot_give_are_missing():
    assert summarise(np.empty((0, 2))) == Summary(0)
    assert summarise(np.array([2.0])).std_m is None
    assert [gain_percent(4, 1), gain_percent(1, 2), gain_percent(0, 1)] == [75, -100, None]
