import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerolign.errors import RefusalError
from aerolign.models.camera import compose, decompose, project
from aerolign.nguyen2020 import gold_standard
from aerolign.nguyen2020.repairs.camera import free_camera

AERIAL = np.array([5000, 5040, 3, 2000, 1500, 480, 530, 1500, 0.04, 0.04, 0.6])
ORTHO = np.array([[2, 0, 0, 10], [0, -2, 0, 2000], [0, 0, 0, 1.0]])
seeds = st.integers(0, 2**32 - 1)
angles = st.floats(-np.pi, np.pi) | st.sampled_from([np.pi / 2, -np.pi / 2, np.pi])


def roofs(rng, count=20, relief_m=30):
    return rng.uniform([0, 0, 100], [1000, 1000, 100 + relief_m], (count, 3))


def test_exact_points_give_back_the_eleven_parameters():
    xyz_m = roofs(np.random.default_rng(0))
    pose = decompose(gold_standard(xyz_m, project(compose(AERIAL), xyz_m)))
    np.testing.assert_allclose(pose, AERIAL, atol=1e-6)


def test_no_small_change_of_the_fit_lowers_the_reprojection_error():
    rng = np.random.default_rng(1)
    xyz_m = roofs(rng, relief_m=800)  # deep, so that the DLT alone is not the optimum
    pixels = project(compose(AERIAL), xyz_m) + rng.normal(0, 5, (20, 2))
    matrix = gold_standard(xyz_m, pixels)
    changed = matrix * (1 + 1e-6 * np.vstack([np.eye(12), -np.eye(12)]).reshape(-1, 3, 4))
    errors = [np.square(project(m, xyz_m) - pixels).sum() for m in [matrix, *changed]]
    assert np.argmin(errors) == 0


@given(angles, angles, angles, st.sampled_from([1, -1]), st.sampled_from([1e-6, -1, 1e4]))
def test_any_attitude_mirror_and_scale_goes_there_and_back(omega, phi, kappa, mirror, scale):
    matrix = compose([*AERIAL[:8], omega, phi, kappa]) * [[mirror], [1], [1]]
    pose = decompose(matrix * scale)
    back = compose(pose)
    assert (pose[:2] > 0).all()
    np.testing.assert_allclose(back * np.sign((back * matrix).sum()), matrix, atol=1e-6)


@given(seeds, st.sampled_from([0, 0.01, 3]), st.sampled_from([0, 1e-6, 1]))
def test_the_degenerate_cameras_of_an_orthophoto_go_there_and_back(seed, relief_m, noise_px):
    rng = np.random.default_rng(seed)
    xyz_m = roofs(rng, relief_m=relief_m)
    pixels = project(ORTHO, xyz_m) + rng.normal(0, noise_px, (20, 2))
    matrix = gold_standard(xyz_m, pixels)
    back = project(compose(decompose(matrix)), xyz_m)
    np.testing.assert_allclose(back, project(matrix, xyz_m), atol=1e-3)
    assert np.sqrt(np.mean((back - pixels) ** 2)) < 1.5 * noise_px + 1e-3


def test_poses_compose_in_any_array_shape():
    poses = AERIAL + np.random.default_rng(0).normal(size=(2, 3, 11))
    np.testing.assert_allclose(compose(poses)[1, 2], compose(poses[1, 2]))


@pytest.mark.parametrize(("count", "cause"), [(5, "needs 6"), (9, "on a line")])
def test_points_that_fix_no_camera_are_refused(count, cause):
    xyz_m = np.arange(count)[:, None] * [10.0, 20, 1]
    with pytest.raises(RefusalError, match=cause):
        free_camera(xyz_m, project(ORTHO, xyz_m))


def test_omega_phi_and_kappa_turn_the_camera_in_that_order():
    def image_of(xyz_m, *angles_deg):
        pose = [100, 100, 0, 0, 0, 0, 0, 0, *np.radians(angles_deg)]
        return project(compose(pose), np.array([xyz_m]))[0]

    assert image_of([1, 2, -10], 0, 0, 0) == pytest.approx([10, -20])  # down, with north up
    assert image_of([1, 10, 2], 90, 0, 0) == pytest.approx([10, -20])  # north
    assert image_of([-10, 1, 2], 90, 90, 0) == pytest.approx([10, -20])  # then to the west
    assert image_of([-10, -2, 1], 90, 90, 90) == pytest.approx([10, -20])  # then about its axis
