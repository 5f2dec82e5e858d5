import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse as sp
from scipy.sparse.linalg import spsolve

from aerolign.nguyen2020.superres import cost, history_of, propagate, transfer
from aerolign.settings.stages import SuperResolutionSettings as Settings

plain_fista = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/fista.py"))["plain_fista"]


def samples(shape, low=0):
    rng = np.random.default_rng(0)
    known = rng.random(shape) < 0.15
    known[0, 0] = True
    return np.where(known, rng.uniform(low, 20, shape), 0), known


def test_the_highest_point_wins_a_pixel_and_outsiders_are_dropped():
    pixels = np.array([[2.1, 1.9], [2.9, 1], [2.5, 1.5], [-0.2, 0], [3, 0], [np.nan, 0], [0, 0]])
    z_m = np.array([-5, -1, -3, 9, 9, 9, 0])
    image, known = transfer(pixels, np.array([1, 2, 3, 4, 5, 6, 0]), z_m, (2, 3))
    assert image.tolist() == [[0, 0, 0], [0, 0, 2]]
    assert known.tolist() == [[True, False, False], [False, False, True]]


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (16, 33), (75, 50)])
@pytest.mark.parametrize("iterations", [1, 21, 130])
def test_the_kernel_follows_the_plain_algorithm(shape, iterations):
    image, known = samples(shape, low=-20)
    settings = Settings(iterations=iterations, l1_weight=0.5, step=0.05, tolerance=0)
    expected = plain_fista(image, known, settings)
    np.testing.assert_allclose(propagate(image, known, settings), expected, atol=1e-4)


@pytest.mark.parametrize("l1_weight", [0, 0.05])
def test_the_result_is_that_of_a_direct_solve(l1_weight):
    image, known = samples((40, 50), low=5)  # all positive, where the L1 term is linear
    steps = [sp.csr_array(np.diff(np.eye(size), axis=0)) for size in image.shape]
    gradient = sp.vstack([sp.kron(steps[0], sp.eye(50)), sp.kron(sp.eye(40), steps[1])])
    hessian, free = (2 * gradient.T @ gradient).tocsr(), ~known.ravel()
    expected = spsolve(hessian[free][:, free], -hessian[free] @ image.ravel() - l1_weight)
    dense = propagate(image, known, Settings(l1_weight=l1_weight, tolerance=0))
    np.testing.assert_allclose(dense[~known], expected, atol=1e-3)
    assert (dense[known] == image[known].astype(np.float32)).all()


def test_history_records_the_same_run_up_to_the_tolerance():
    image, known = samples((40, 50))
    settings = Settings(tolerance=1e-3)
    dense, history = propagate(image, known, settings), history_of(image, known, settings)
    first = plain_fista(image, known, Settings(iterations=1))
    assert (dense == propagate(image, known, settings)).all()
    assert history.change[0] == pytest.approx(np.linalg.norm(first - image), rel=1e-5)
    assert history.change[-1] < 1e-3 * image.size**0.5 <= history.change[-21]
    assert history.cost[-1] == cost(dense, settings.l1_weight) < history.cost[0] / 3
