import numpy as np
import pytest

from aerolign.core.grid import Box
from aerolign.edges.search import Peak
from aerolign.models.rational import RationalSensor
from aerolign.quality.global_model import Pairs, fit_global_model
from aerolign.settings.stages import CoarseSettings

SCENE = Box(0, 0, 1000, 1000)
OWN = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 2000], [0, 0, 0, 1]]))
LEAN = np.array([0.3, -0.1])


def roofs(count, heights_m, side_m, noise_m=0.7):
    """On a slope, in an orthophoto that is 40 m off and leans by the height above that slope."""
    rng = np.random.default_rng(0)
    xy_m, heights_m = rng.uniform(0, side_m, (count, 2)), rng.uniform(*heights_m, count)
    seen_m = np.add(xy_m, (40, 10)) + np.outer(heights_m, LEAN) + rng.normal(0, noise_m, (count, 2))
    xyz_m = np.column_stack([xy_m, 300 + 0.04 * xy_m[:, 0] + heights_m])
    return Pairs(
        xyz_m, OWN.to_pixels(np.insert(seen_m, 2, 0, axis=1)), Peak(20, 3, 10_000), heights_m
    )


def error_m(pairs, checks, prior=True):
    model = fit_global_model(OWN, pairs, None, CoarseSettings(model="camera", prior=prior), SCENE)
    assert model.camera is not None and model.source == "buildings"
    return np.hypot(*(model.coarse.to_pixels(checks.xyz_m) - checks.pixels).T).mean() / 2


def test_shift_and_lean_are_recovered_despite_wrong_pairs():
    pairs = roofs(80, (3, 30), 1000)
    pairs.pixels[:8] += 30
    assert error_m(pairs, roofs(200, (0, 40), 1000, 0)) < 0.5


def test_roofs_of_one_level_in_one_corner_fix_no_free_camera_but_one_with_a_prior():
    pairs, checks = roofs(12, (4, 4.5), 250), roofs(200, (0, 8), 1000, 0)
    assert error_m(pairs, checks) < 1.5 < 4 < error_m(pairs, checks, prior=False)


@pytest.mark.parametrize(
    ("count", "strength", "reason"), [(50, 5, "are needed"), (3, 20, "too few")]
)
def test_pairs_that_could_be_chance_are_refused(count, strength, reason):
    pairs = roofs(count, (3, 30), 1000)._replace(vote=Peak(strength, 3, 10_000))
    model = fit_global_model(OWN, pairs, None, CoarseSettings(model="camera"), SCENE)
    assert reason in model.refusal and model.camera is None
