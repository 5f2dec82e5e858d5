"""The minimum cut, and the mosaic segments that the search finds."""

import numpy as np
import pytest

from aerolign.edges.affine import translation
from aerolign.edges.partition import best_segments
from aerolign.edges.search import CANDIDATES, Search
from aerolign.edges.segments import find_mosaic_segments


@pytest.mark.parametrize("seed", range(3))
def test_a_straight_seamline_is_found_in_noise_that_misleads_a_third_of_the_cells(seed):
    rng = np.random.default_rng(seed)
    angle, (row, col) = rng.uniform(0, np.pi), np.indices((60, 60)) - 30
    truth = row * np.cos(angle) + col * np.sin(angle) > 0
    gain = np.where(truth, 1, -1) + rng.normal(0, 2.3, truth.shape)
    assert np.mean((gain > 0) != truth) > 0.3
    assert np.mean(best_segments(np.stack([0 * gain, 40 * gain]), 5.0) != truth) < 0.02


def search_with(offsets_of):
    rng = np.random.default_rng(0)
    centres_m = np.indices((8, 8)).reshape(2, -1).T * 150.0 - 525
    candidates = rng.uniform((-60, -60, 1), (60, 60, 3.2), (64, CANDIDATES, 3))
    candidates[:, 0, :2], candidates[:, 0, 2] = (
        offsets_of(centres_m) + rng.normal(0, 0.6, (64, 2)),
        7,
    )
    return Search(1.0, np.zeros((1, 1)), centres_m, candidates)


def test_a_step_between_squares_gives_two_segments():
    search = search_with(lambda xy_m: (xy_m[:, :1] > 200) * np.array([6.0, -5]))
    _, segments = find_mosaic_segments(search, [translation(np.zeros(2))])
    assert segments.steps_m == pytest.approx(np.array([[0, 0], [6, -5]]), abs=0.7)
    assert (segments.side == (segments.centres_m[:, 0] > 200)).all()


def test_a_bend_as_large_gives_none():
    search = search_with(lambda xy_m: 4 * np.sin(xy_m[:, ::-1] / 250))
    assert find_mosaic_segments(search, [translation(np.zeros(2))])[1] is None
