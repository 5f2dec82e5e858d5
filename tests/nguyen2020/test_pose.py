import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from aerolign.models.camera import compose, decompose, project
from aerolign.models.poses import PoseField
from aerolign.nguyen2020 import optimise_pose
from aerolign.nguyen2020.patch import PatchPoints, Window, camera_moves
from aerolign.nguyen2020.repairs.pose import fit_pose
from aerolign.settings.root import UNREPAIRED
from aerolign.settings.stages import FineSettings, PatchPoseSettings, SuperResolutionSettings

TRUE = np.array([[2, 0, 0.4, 300], [0, -2, -0.3, 700], [0, 0, 0, 1]])  # 0.5 m pixels, with lean
COARSE = np.array([[2, 0, 0.3, 302.2], [0, -2, -0.2, 698.5], [0, 0, 0, 1]])
ORIGIN_PX = (310, 530)
SUPERRES = SuperResolutionSettings(iterations=100)
LITERAL, REPAIRED = PatchPoseSettings(**UNREPAIRED["poses"]), PatchPoseSettings()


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


def fitted(patch, repairs, start=COARSE, origin_px=ORIGIN_PX, usable=None, **fine):
    xyz_m, intensity, grey = patch
    points = PatchPoints(xyz_m, intensity, np.ones(len(xyz_m), bool) if usable is None else usable)
    window = Window(np.dstack([grey, grey, grey, 255 * (grey > 0)]), np.array(origin_px))
    fine = FineSettings(**{"measure": "ncmi"} | fine)
    return fit_pose(points, window, start, fine, repairs, SUPERRES)


def error_px(matrix, xyz_m):
    return np.hypot(*(project(matrix, xyz_m) - project(TRUE, xyz_m)).T).mean()


@pytest.mark.parametrize("repairs", [LITERAL, REPAIRED])
@pytest.mark.parametrize("measure", ["mi", "ncmi"])
def test_a_planted_shift_and_lean_are_recovered(patch, measure, repairs):
    fit = fitted(patch, repairs, measure=measure)
    # Each point goes to the nearest pixel.
    assert error_px(fit.matrix, patch[0]) < 0.4 < 1.8 < error_px(COARSE, patch[0])
    assert fit.measure_after > fit.measure_before
    assert fit.mi_after > fit.mi_before


@pytest.mark.parametrize("measure", ["mi", "ncmi"])
def test_without_repairs_the_workflow_takes_the_published_steps(patch, measure):
    xyz_m, intensity, grey = patch
    opaque = xyz_m, intensity, grey.clip(1)
    fit = fitted(opaque, LITERAL, measure=measure, max_evaluations=20)
    start = compose(decompose(COARSE))
    start[:2] -= np.outer(ORIGIN_PX, start[2])
    options = {"measure": measure, "max_evaluations": 20, "iterations": SUPERRES.iterations}
    camera, trace = optimise_pose(*opaque, start, **options)
    np.testing.assert_allclose(trace, fit.trace.objective)
    expected = project(fit.matrix, xyz_m) - ORIGIN_PX
    np.testing.assert_allclose(project(camera, xyz_m), expected, atol=1e-6)


def less_variance(i_image, z_image, image, mask):
    """Negative, and it spoils its arguments."""
    grey, bins = image[..., 0][mask], i_image[mask].astype(int) // 16
    means = np.bincount(bins, grey) / np.bincount(bins).clip(1)
    i_image[:] = z_image[:] = mask[:] = 0
    return -np.abs(grey - means[bins]).mean()


@pytest.mark.parametrize("repairs", [LITERAL, REPAIRED])
def test_an_own_measure_takes_the_place_of_ncmi(patch, repairs, monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(measure=less_variance))
    monkeypatch.setattr(sys, "path", list(sys.path))
    fit = fitted(patch, repairs, measure="lab:measure")
    assert error_px(fit.matrix, patch[0]) < 0.5
    assert fit.measure_before < fit.measure_after < 0 < fit.mi_before < fit.mi_after
    assert fit.trace.objective.max() <= fit.measure_after  # the prior takes, and never gives


def test_the_scan_reverses_a_lean_that_points_the_other_way(patch):
    beyond_a_seam = TRUE + np.outer([8, -7, 0], [0, 0, 0, 1])
    beyond_a_seam[:2, 2] = -0.9, 0.8
    assert error_px(fitted(patch, REPAIRED, beyond_a_seam).matrix, patch[0]) < 0.5


def test_an_unrelated_image_gives_little_weight(patch):
    unrelated = *patch[:2], cv2.GaussianBlur(patch[2].T, None, 3)
    assert fitted(patch, REPAIRED).weight > 5 * fitted(unrelated, REPAIRED).weight > 0
    assert fitted(unrelated, LITERAL).weight == 1


@pytest.mark.parametrize("repairs", [LITERAL, REPAIRED])
def test_points_that_are_not_usable_do_not_draw_the_pose(patch, repairs):
    xyz_m, intensity, grey = patch
    changed = xyz_m[:, 0] > 30  # most of the land has moved, and agrees with another pose
    moved = xyz_m + np.outer(changed, [0, 2, 0]), intensity, grey
    drawn, masked = (fitted(moved, repairs, usable=usable) for usable in (None, ~changed))
    assert error_px(masked.matrix, xyz_m) < 0.7 < 2.5 < error_px(drawn.matrix, xyz_m)


def test_the_number_of_evaluations_is_limited(patch):
    short, long = (fitted(patch, LITERAL, measure="mi", max_evaluations=n) for n in (15, 40))
    assert (len(short.trace.objective), len(long.trace.objective)) == (15, 40)
    assert short.measure_before == long.measure_before
    assert short.measure_after <= long.measure_after


def test_a_patch_without_points_has_no_pose(patch):
    assert fitted(patch, REPAIRED, origin_px=(9000, 0)) is None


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
    blended = PoseField(np.array([[0, 45.0], [90, 45]]), poses, np.ones(2)).project(midway_m)
    expected = np.mean([project(compose(pose), midway_m) for pose in poses], 0)
    np.testing.assert_allclose(blended, expected, atol=1e-3)


def test_the_moves_reach_another_lean_of_a_tilted_camera(patch):
    moves = camera_moves(COARSE, patch[0]).reshape(-1, 12).T
    wanted = (TRUE - COARSE).ravel()
    np.testing.assert_allclose(moves @ np.linalg.lstsq(moves, wanted)[0], wanted, atol=1e-9)
