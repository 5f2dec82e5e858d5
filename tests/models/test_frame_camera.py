"""The frame camera against OpenCV's, and against itself out and back."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from aerolign.core.grid import Box, Grid
from aerolign.io.atomic import write_json
from aerolign.io.results.records import read_record
from aerolign.models.camera import rotation
from aerolign.models.frame_camera import FLIP, RANGE_HEIGHTS, FrameCamera
from aerolign.models.lens import Lens
from aerolign.models.sensor import Sensor
from aerolign.models.view import View

# As wide as a drone's: it folds back just beyond the corners.
WIDE = Lens((912, 910), (681, 462), (1368, 912), (-0.264, 0.102, 7e-4, 3e-4, -0.026))


def looking(tilt_deg, lens=WIDE):
    """North, from 100 m above the origin."""
    return FrameCamera.above(0, [0, 0, 100], rotation(np.radians([tilt_deg, 0, 0])), lens)


@pytest.fixture(params=range(12))
def case(request):
    """A random camera up to 45° off nadir, pixels all over its image, and points on their rays."""
    rng = np.random.default_rng(request.param)
    terms = np.multiply(WIDE.distortion, rng.uniform(-0.5, 1)) + rng.normal(0, 5e-4, 5)
    turn = Rotation.from_euler("ZXZ", rng.uniform(0, [360, 45, 360]), degrees=True).as_matrix()
    lens = WIDE._replace(distortion=tuple(terms))
    camera = FrameCamera.above(0, rng.uniform([-500, -500, 60], 500), turn, lens)
    pixels = np.vstack([Box(0, 0, *lens.size).corners, rng.uniform(0, lens.size, (200, 2))])
    return camera, pixels, camera.position_m + camera.rays(pixels) * rng.uniform(60, 400, (204, 1))


def test_it_projects_as_opencv_does(case):
    camera, pixels, xyz_m = case
    (fx, fy), (col, row), _, terms = camera.lens
    turn = FLIP @ camera.rotation.T
    inner = np.array([[fx, 0, col], [0, fy, row], [0, 0, 1.0]])
    pose = cv2.Rodrigues(turn)[0], -turn @ camera.position_m
    expected = cv2.projectPoints(xyz_m, *pose, inner, np.array(terms))[0][:, 0]
    np.testing.assert_allclose(expected, pixels, atol=1e-5)
    np.testing.assert_allclose(camera.to_pixels(xyz_m), expected, atol=1e-5)
    np.testing.assert_allclose(camera.to_ground(pixels, xyz_m[:, 2]), xyz_m[:, :2], atol=1e-6)


def test_moving_and_regridding_are_exact_and_are_stored(case, tmp_path):
    camera, _, xyz_m = case
    move, grid = np.array([[0.01, -0.02, 3], [0.03, 0.005, -2]]), [[0.5, 0.1, 7], [0, -2, 1]]
    changed, there_m = camera, xyz_m[4:].copy()
    for _ in range(2):
        changed = changed.moved(move).regridded(np.array(grid))
        there_m[:, :2] = np.linalg.solve(np.eye(2) + move[:, :2], (there_m[:, :2] - move[:, 2]).T).T
    write_json(tmp_path / "a.json", changed)
    stored = read_record(tmp_path / "a.json", Sensor)
    expected = camera.to_pixels(xyz_m[4:])
    for _ in range(2):
        expected = np.insert(expected, 2, 1, axis=1) @ np.transpose(grid)
    np.testing.assert_allclose(stored.to_pixels(there_m), expected, atol=1e-6)
    np.testing.assert_allclose(stored.to_ground(expected, there_m[:, 2]), there_m[:, :2], atol=1e-6)
    np.testing.assert_allclose(stored.rotation @ stored.rotation.T, np.eye(3), atol=1e-12)
    assert (stored.lens, stored.format_version) == (camera.lens, 2)


def test_a_planted_step_is_recovered(case):
    camera, pixels, xyz_m = case
    step = np.array([2, -3, 5, 0.01, -0.02, 0.03])
    off = camera.adjusted(step)
    np.testing.assert_allclose(off.position_m - camera.position_m, step[:3])
    turned = Rotation.from_matrix(off.rotation @ camera.rotation.T).as_rotvec()
    np.testing.assert_allclose(turned, step[3:])
    found = off.resected(xyz_m[4:20], pixels[4:20])
    np.testing.assert_allclose(found.position_m, camera.position_m, atol=1e-4)


def test_a_change_of_scale_becomes_one_of_height():
    rigid = looking(0).moved(np.array([[0.02, 0, 0], [0, 0.02, 0]])).rigid()
    np.testing.assert_allclose(rigid.position_m, [0, 0, 100 / 1.02], atol=1e-4)
    assert (rigid.deformation == np.eye(3)).all()


def test_what_cannot_be_seen_is_nan():
    camera = looking(0)
    folded_m = [185.0, 0, 0]  # the polynomial alone would put this inside the image
    raw = np.array(WIDE._distorted(np.array(1.85), np.array(0))) * WIDE.focal_px
    assert (np.abs(raw) < 600).all()
    unseen_m = np.array([[0, 0, 150], [5, 5, 100], folded_m, [np.nan, 0, 0], [np.inf, 0, 0]])
    assert np.isnan(camera.to_pixels(unseen_m)).all()
    assert np.isnan(camera.rays(np.array([[3000.0, 0], [np.nan, 1]]))).all()
    assert np.isnan(camera.to_ground(np.array([[600.0, 400]]), 120)).all()
    sky, ground = looking(70).to_ground(np.array([[684.0, 0], [684, 900]]), 0)
    assert np.isnan(sky).all() and np.isfinite(ground).all()


def test_the_footprint_ends_at_its_range():
    ring_m = looking(60).footprint_m(0)
    assert np.hypot(*ring_m.T).max() == pytest.approx(100 * RANGE_HEIGHTS)
    assert ring_m[:, 1].min() > 0
    folding = WIDE._replace(distortion=(-0.3, 0, 0, 0, 0))  # inside the image
    assert np.isfinite(looking(0, folding).footprint_m(0)).all()


def test_pixel_bounds_hold_all_that_shows_a_box():
    camera, rng = looking(45), np.random.default_rng(0)
    corners_m = rng.uniform(-300, 300, (60, 2))
    boxes = np.hstack([corners_m, corners_m + 10 ** rng.uniform(0, 3, (60, 2))])
    bounds, counts = camera.pixel_bounds(boxes, (0, 30)), []
    for box, bound in zip(boxes, bounds, strict=True):
        pixels = camera.to_pixels(rng.uniform([*box[:2], 0], [*box[2:], 30], (3000, 3)))
        shown = pixels[camera.image_box.holds(*pixels.T)]
        assert Box(*bound).holds(*shown.T).all()
        counts.append(len(shown))
    assert np.count_nonzero(counts) > 15
    assert not camera.pixel_bounds(np.array([[-50.0, -900, 50, -200]]), (0, 30)).any()


@pytest.mark.parametrize("lens", [WIDE, WIDE._replace(distortion=(0,) * 5)])
def test_a_view_is_transparent_behind_the_camera_and_reads_only_the_image(lens):
    camera, windows = looking(45, lens), []

    def read(col, row, width, height):
        """Red and green count columns and rows."""
        windows.append((width, height))
        cols, rows = np.meshgrid(np.arange(width) + col, np.arange(height) + row)
        shown = camera.image_box.holds(cols, rows)
        rgba = np.dstack([cols / 6, rows / 6, 0 * cols, 0 * cols + 255]) * shown[..., None]
        return rgba.round().astype(np.uint8)

    grid = Grid.covering(Box(-300, -400, 300, 300), 1.0)
    rgba = View(read, 1, camera).rectified(grid, 0).values
    pixels = camera.to_pixels(np.insert(grid.centres(), 2, 0, axis=2))
    inside, near = (camera.image_box.grown(px).holds(*pixels.T).T for px in (-20, 20))
    assert (rgba[inside, 3] == 255).all() and not rgba[~near].any()
    assert np.abs(rgba[inside, :2] - pixels[inside] / 6).max() < 1.5
    assert np.less_equal(windows, np.add(lens.size, 5)).all()
    behind = Grid.covering(Box(-50, -400, 50, -300), 1.0)
    assert not View(read, 1, camera).rectified(behind, 0).values.any()
