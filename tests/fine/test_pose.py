import cv2
import numpy as np
import pytest

from aerolign.fine.pose import camera_moves, optimise_pose
from aerolign.models.camera import compose, decompose, project
from aerolign.models.poses import PoseField
from aerolign.settings.stages import SuperResolutionSettings

TRUE = np.array([[2, 0, 0.4, 300], [0, -2, -0.3, 700], [0, 0, 0, 1]])  # 0.5 m pixels, with lean
COARSE = np.array([[2, 0, 0.3, 302.2], [0, -2, -0.2, 698.5], [0, 0, 0, 1]])
ORIGIN_PX = (310, 530)
SUPERRES = SuperResolutionSettings(iterations=100)


@pytest.fixture(scope="module")
def patch():
    """Plots of random height and material, whose intensity does not rise with their grey."""
    rng = np.random.default_rng(0)
    heights_m, material = rng.choice([0.0, 0, 6, 12], (12, 12)), rng.integers(6, size=(12, 12))
    xy_m = rng.uniform(0, 90, (25_000, 2))
    plot = tuple((xy_m // 7.5).astype(int).T)
    intensity = np.array([900, 200, 1500, 500, 1200, 50])[material[plot]]
    # OpenCV's rectangles spill over their corners, so the plots are cut from a finer grid.
    fine = np.zeros((1600, 1600), np.uint8)
    for place in sorted(np.ndindex(12, 12), key=heights_m.__getitem__):
        corners_m = [[*np.add(place, end) * 7.5, heights_m[place]] for end in (0, 1)]
        ends = np.rint((project(TRUE, np.array(corners_m)) - ORIGIN_PX) * 10).astype(int)
        (left, bottom), (right, top) = ends.clip(0)
        fine[top:bottom, left:right] = 30 + 40 * material[place]
    grey = cv2.resize(fine, (160, 160), interpolation=cv2.INTER_AREA)
    return np.column_stack([xy_m, heights_m[plot]]), intensity + rng.normal(0, 40, 25_000), grey


@pytest.mark.parametrize("measure", ["mi", "ncmi"])
def test_a_planted_shift_and_lean_are_recovered(patch, measure):
    xyz_m, _, grey = patch
    fit = optimise_pose(*patch, grey > 0, ORIGIN_PX, decompose(COARSE), measure, SUPERRES, 200)
    before, after = (
        np.hypot(*(project(matrix, xyz_m) - project(TRUE, xyz_m)).T).mean()
        for matrix in (COARSE, compose(fit.pose))
    )
    assert after < 0.4 < 1.8 < before  # pixels; each point goes to the nearest one
    assert fit.measure_after > fit.measure_before
    assert fit.mi_after > fit.mi_before


def test_the_number_of_evaluations_is_limited(patch):
    def measures(evaluations):
        start = decompose(COARSE)
        return optimise_pose(*patch, patch[2] > 0, ORIGIN_PX, start, "mi", SUPERRES, evaluations)

    short, long = measures(15), measures(40)
    assert (short.evaluations, long.evaluations) == (15, 40)
    assert short.measure_before == long.measure_before
    assert short.measure_after <= long.measure_after


def test_a_patch_without_points_keeps_its_pose(patch):
    start = decompose(COARSE)
    fit = optimise_pose(*patch, patch[2] > 0, (9000, 0), start, "mi", SUPERRES, 200)
    assert fit.evaluations == 0
    assert (fit.pose == start).all()


@pytest.mark.parametrize("perspective", [0, 1e-5, -1e-3])
def test_poses_blend_to_the_mean_of_their_pixels(patch, perspective):
    xyz_m, matrix = patch[0], COARSE.copy()
    matrix[2, :3] = perspective * np.array([0.05, -0.02, 1])
    moves = camera_moves(matrix, xyz_m)
    for move in moves:
        moved = project(matrix + move, xyz_m) - project(matrix, xyz_m)
        assert np.sqrt((moved**2).sum(1).mean()) == pytest.approx(1, abs=0.01)

    steps_px = [[3, -2, 4, 1], [-1, 2, -3, 5]]
    poses = np.array([decompose(matrix + change) for change in np.tensordot(steps_px, moves, 1)])
    midway_m = np.array([[45, 45, 20.0]])
    blended = PoseField(np.array([[0, 45.0], [90, 45]]), poses).project(midway_m)
    expected = np.mean([project(compose(pose), midway_m) for pose in poses], 0)
    np.testing.assert_allclose(blended, expected, atol=1e-3)


def test_the_moves_reach_another_lean_of_a_tilted_camera(patch):
    moves = camera_moves(COARSE, patch[0]).reshape(-1, 12).T
    wanted = (TRUE - COARSE).ravel()
    np.testing.assert_allclose(moves @ np.linalg.lstsq(moves, wanted)[0], wanted, atol=1e-9)
