import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.pixels import PixelWindow
from aerolign.core.points import POINT, xyz_of
from aerolign.models.adjusted import AdjustedSensor
from aerolign.models.rational import RationalSensor
from aerolign.models.rpc import refine_rpc, rpc_pixels
from aerolign.models.solution import Solution
from aerolign.prepare.layout import Layout, Start
from aerolign.products import control
from aerolign.products.colour import infrared_band, values_at
from aerolign.products.lattice import Lattice
from aerolign.products.scene import RegisteredView
from aerolign.products.surface import model_straight_surface
from aerolign.products.visibility import (
    BEHIND_FOLIAGE,
    HIDDEN,
    SEEN,
    VISIBILITY_BY_GRADE,
    Obstacles,
)
from aerolign.products.warp import Canvas, resampled
from aerolign.products.windows import square_px, windows_of
from aerolign.settings.stages import BuildingSettings


def leaning(east, north, pixel_m=0.5):
    matrix = [[1, 0, east, 0], [0, -1, -north, 0], [0, 0, 0, pixel_m]]
    return RationalSensor.from_matrix(np.array(matrix, float))


def reader(values, valid):
    def read(col, row, width, height):
        window = np.s_[..., row : row + height, col : col + width]
        return np.pad(values, ((0, 0), (0, 2), (0, 2)))[window], np.pad(valid, (0, 2))[window]

    return read


def test_the_lattice_follows_a_low_camera_up_a_tower():
    camera = RationalSensor.from_matrix(
        np.array([[3e3, 0, 0, 0], [0, -3e3, 0, 0], [0, 0, -1, 400]])
    )
    xyz_m = np.random.default_rng(0).uniform((20, -90, -20), (200, 90, 200), (5000, 3))
    pixels = Lattice.of(camera.to_pixels, Box.around(xyz_m), 0).project(*xyz_m.T)
    assert np.abs(pixels - camera.to_pixels(xyz_m)).max() < 0.5  # of shifts up to 1,500 pixels


@pytest.mark.parametrize("lean", [(0.5, 0), (-0.2, 0.4), (0.1, -0.6), (0, 0)])
def test_a_tower_hides_ground_as_far_as_it_leans(lean):
    rng = np.random.default_rng(1)
    points = np.zeros(120_000, POINT)
    points["x"], points["y"] = x, y = rng.uniform(-50, 50, (2, len(points)))
    crown = np.hypot(x + 35, y + 35) < 5
    points["z"][crown] = rng.choice([0, 6, 9], crown.sum())
    points["z"][Box(-10, -10, 10, 10).holds(x, y)] = 40
    grid, sensor = Grid.covering(Box(-50, -50, 50, 50), 0.25), leaning(*lean)
    ground = Raster(grid, np.zeros(grid.shape, np.float32))
    obstacles = Obstacles.of(model_straight_surface(points, ground, grid, BuildingSettings()))
    view = RegisteredView(
        1, "a", None, Solution(None, sensor, sensor, AdjustedSensor(sensor), {}), 0
    )
    grades = obstacles.grades(xyz_of(points), view.viewpoints(grid.box), on_top=False)
    flags, on_ground = VISIBILITY_BY_GRADE[grades], points["z"] == 0

    def behind(half_m):
        tower = Box(-half_m, -half_m, half_m, half_m)
        return np.any([tower.holds(x - lean[0] * z, y - lean[1] * z) for z in range(41)], 0)

    assert (flags[on_ground & behind(9.5)] == HIDDEN).all()
    assert not (flags[~behind(12 if any(lean) else 10.5)] == HIDDEN).any()
    assert (flags[~on_ground & ~crown] == SEEN).all()
    assert (flags[on_ground & crown] == BEHIND_FOLIAGE).mean() > 0.9


@given(st.integers(1, 3000), st.integers(1, 3000), st.sampled_from([0.05, 0.3, 0.6]))
def test_every_pixel_belongs_to_one_block(width, height, pixel_m):
    tiles = np.array(
        [(x, y, x + 600, y + 600) for x in (0, 600, 1200) for y in (-1500, -900, -300)]
    )
    owners = np.zeros((height, width), np.uint8)
    sensor, size = leaning(0, 0, pixel_m), (width, height)
    scene, start = Box.around(tiles.reshape(-1, 2)), Start(sensor, pixel_m, 1, 0, 0)
    layout = Layout(scene, tiles, tiles, tiles, tiles, start, size, (0, 30), 0)
    for tile in range(len(tiles)):
        for b in windows_of(tile, layout, sensor, size, square_px(pixel_m)):
            owners[b.row : b.row + b.height, b.col : b.col + b.width] += 1
    assert (owners == 1).all()


def test_a_canvas_puts_pixel_centres_where_its_transform_does():
    frame, xy_m = Frame("", "", 0.3048, 1, (5e5, 8e5)), np.array([[-31.0, 7], [60, 95]])
    turned = np.array([[1.2, 0.5, 499_900], [0.4, -1.1, 800_200], [0, 0, 1]])
    to_map = [[1 / 0.3048, 0, 0, 5e5], [0, 1 / 0.3048, 0, 8e5], [0, 0, 0, 1]]
    sensor = RationalSensor.from_matrix(np.linalg.inv(turned) @ to_map)
    for canvas in (Canvas.north_up(frame, 0.4, xy_m), Canvas.of_map(sensor, "", turned[:2], xy_m)):
        row, col = np.indices((40, 70)) + np.reshape((5.5, 3.5), (2, 1, 1))
        expected_m = frame.from_map(np.dstack([col, row, np.ones_like(col)]) @ canvas.transform.T)
        assert np.abs(np.dstack(canvas.places(PixelWindow(3, 5, 70, 40))) - expected_m).max() < 1e-3


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "float32", "float64"])
def test_resampling_has_no_half_pixel_shift_and_no_bleeding(dtype):
    values, valid = np.tile(np.arange(20) * 4, (1, 8, 1)).astype(dtype), np.ones((8, 20), bool)
    values[..., 15:], valid[:, 15:] = (np.nan if "float" in dtype else 127), False
    pixels = np.array([[(3.5, 4), (6.25, 4), (14.9, 4), (15.1, 4), (-0.1, 4), (0.1, 0.1)]])
    found, covered = resampled(reader(values, valid), (20, 8), pixels, nearest=False)
    assert covered.tolist() == [[True, True, True, False, False, True]]
    assert (found.dtype, found[0][covered].tolist()) == (dtype, [12, 23, 56, 0])


def test_far_apart_pixels_are_read_in_small_windows():
    def read(col, row, width, height):
        assert width * height <= 4096**2
        return np.indices((height, width)) + np.reshape((row, col), (2, 1, 1)), np.ones(
            (height, width), bool
        )

    pixels = np.array([(90_000.5, 2.5), (3.2, 70_000.9), (90_010.5, 7.5), (1, 1)])
    assert values_at(read, pixels)[0][::-1].T.tolist() == np.floor(pixels).tolist()


def test_the_infrared_band():
    assert infrared_band([None] * 4, [3, 2, 1], None) == 4
    assert infrared_band([None] * 4, [1, 2, 3], 4) is None
    assert infrared_band(["r", "g", "b", "edge", "NIR"], [1, 2, 3], None) == 5


def test_control_points_are_few_and_spread():
    xy_m = np.random.default_rng(2).uniform(0, 9000, (50_000, 2))
    chosen = control.spread_out(xy_m, np.arange(len(xy_m)))
    assert 600 < len(chosen) <= control.MOST_CONTROL_POINTS
    assert np.median(chosen) > 45_000
    assert np.histogram2d(*xy_m[chosen].T, 8)[0].min() > 0


def test_refined_rpcs_stay_tame_far_from_a_small_cloud():
    unit = np.eye(20)
    rpc = {"samp_num_coeff": unit[1] + 0.01 * unit[3], "line_num_coeff": -unit[2]}
    rpc |= {"samp_den_coeff": unit[0] + 0.01 * unit[2], "line_den_coeff": unit[0]}
    axes = {"long": (3, 0.1), "lat": (45, 0.1), "height": (200, 500)}
    for axis, (offset, scale) in (axes | dict.fromkeys(("samp", "line"), (2e4, 2e4))).items():
        rpc |= {f"{axis}_off": offset, f"{axis}_scale": scale}
    rng = np.random.default_rng(3)
    near = rng.uniform((3.05, 45.05, 100), (3.06, 45.06, 130), (2000, 3))
    far = rng.uniform((2.9, 44.9, 0), (3.1, 45.1, 400), (2000, 3))
    pixels = rpc_pixels(rpc, near) + np.array([40, -25]) + np.sin(near[:, :2] * 900)
    refined = refine_rpc(rpc, near, pixels)
    assert np.abs(rpc_pixels(refined, near) - pixels).mean() < 0.7
    change = rpc_pixels(refined, far) - rpc_pixels(rpc, far)
    assert np.abs(change - (40, -25)).max() < 10
