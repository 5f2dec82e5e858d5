import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.models.camera import compose, decompose, project
from aerolign.models.poses import PoseField

POSE = np.array([5000, 5000, 0, 2000, 1500, 500, 500, 1500, 0.0, 0, 0])


def scattered(count, rng):
    poses = POSE + rng.normal(size=(count, 11)) * np.repeat([1, 1e-3], [8, 3])
    return PoseField(rng.uniform(0, 1000, (count, 2)), poses, rng.uniform(0.1, 1, count))


def pixels_by_pose(matrices, xyz_m):
    return np.stack([project(matrix, xyz_m) for matrix in matrices], 1)


def by_own_pose(poses, xyz_m):
    return np.vstack(list(map(project, compose(poses), xyz_m[:, None])))


@pytest.mark.parametrize("count", [1, 4, 400])
def test_points_use_their_nine_nearest_poses_by_weight_over_squared_distance(count):
    rng = np.random.default_rng(0)
    field, xyz_m = scattered(count, rng), rng.uniform([-300, -300, 0], [1300, 1300, 30], (4000, 3))
    weights = 1 / ((xyz_m[:, None, :2] - field.centres_m) ** 2).sum(-1)
    weights[weights < np.sort(weights)[:, [-min(9, count)]]] = 0
    weights *= field.weights
    weights /= weights.sum(1, keepdims=True)
    expected = (weights[..., None] * pixels_by_pose(compose(field.poses), xyz_m)).sum(1)
    np.testing.assert_allclose(field.project(xyz_m), expected, atol=1e-6)
    as_published = by_own_pose(weights @ field.poses, xyz_m)
    np.testing.assert_allclose(field.project(xyz_m), as_published, atol=0.1)


@pytest.mark.parametrize(
    ("leans_px", "depth_rows"),
    [
        ((0.4, -0.4), ([1e-6, 0, 0], [1e-6, 0, 0])),  # the scene is before one and behind the other
        ((0, 0), ([0, 0, -1e-3], [0, 0, -1e-6])),  # one is a thousand times as far as the other
    ],
)
def test_a_pose_counts_by_its_weight_wherever_its_camera_stands(leans_px, depth_rows):
    matrices = [
        np.array([[2, 0, lean_px, 300 + shift_px], [0, -2, 0, 700], [*row, 1]])
        for shift_px, lean_px, row in zip((0, 3), leans_px, depth_rows, strict=True)
    ]
    centres_m, weights = np.array([[0, 45.0], [90, 45]]), np.array([1.0, 2.0])
    field = PoseField(centres_m, np.array([decompose(each) for each in matrices]), weights)
    xyz_m = np.column_stack([np.arange(1, 90.0), np.full(89, 45), np.full(89, 8)])
    shares = weights / (xyz_m[:, :1] - centres_m[:, 0]) ** 2
    shares /= shares.sum(1, keepdims=True)
    expected = (shares[..., None] * pixels_by_pose(matrices, xyz_m)).sum(1)
    np.testing.assert_allclose(field.project(xyz_m), expected, atol=1e-3)


def test_a_patch_centre_takes_its_own_pose_also_after_saving():
    field = scattered(12, np.random.default_rng(1))
    loaded = PoseField.load(field.save(), None, None)
    xyz_m = np.column_stack([field.centres_m, np.zeros(12)])
    np.testing.assert_allclose(loaded.project(xyz_m), by_own_pose(field.poses, xyz_m))


def test_angles_on_both_sides_of_a_half_turn_average_to_it():
    poses = np.array([POSE, POSE])
    poses[:, 10] = np.pi - 1e-3, -np.pi + 1e-3
    midway_m = np.array([[50.0, 0, 0]])
    pixels = PoseField(np.array([[0.0, 0], [100, 0]]), poses, np.ones(2)).project(midway_m)
    np.testing.assert_allclose(pixels, project(compose([*POSE[:10], np.pi]), midway_m), atol=1e-3)


def test_missing_points_do_not_disturb_the_others():
    field = scattered(12, np.random.default_rng(2))
    pixels = field.project(np.array([[np.nan, 0, 0], [5, 5, 5]]))
    assert np.isnan(pixels).tolist() == [[True, True], [False, False]]
    assert field.project(np.empty((0, 3))).shape == (0, 2)


def test_of_equally_near_patches_the_first_counts_in_any_batch():
    poses = scattered(49, np.random.default_rng(3)).poses
    field = PoseField(np.array(list(np.ndindex(7, 7))) * 100.0, poses, np.ones(49))
    xyz_m = np.array([[250.0, 250, 0]])  # four at 71 m, and eight at 158 m
    squared = ((xyz_m[:, :2] - field.centres_m) ** 2).sum(1)
    nine = np.argsort(squared, kind="stable")[:9]
    expected = np.average(pixels_by_pose(compose(poses[nine]), xyz_m), 1, 1 / squared[nine])
    assert np.abs(field.project(np.repeat(xyz_m, 30_000, 0)) - expected).max() < 1e-8


def test_poses_above_the_terrain_see_only_heights_and_need_the_newer_format():
    grid = Grid.covering(Box(0, 0, 1000, 1000), 10)
    terrain = Raster(grid, 200 + grid.centres()[..., 0] / 10)
    plain = PoseField(np.array([[0.0, 0], [900, 900]]), np.array([POSE, POSE]), np.ones(2))
    saved = PoseField(plain.centres_m, plain.poses, plain.weights, terrain).save()
    loaded = PoseField.load(saved | {"terrain": "a.tif"}, None, {"a.tif": terrain}.get)
    expected = plain.project(np.array([[300.0, 50, 12]]))
    np.testing.assert_allclose(loaded.project(np.array([[300.0, 50, 242]])), expected)
    assert (plain.format_version, loaded.format_version) == (1, 2)
