import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import window_of
from aerolign.edges.affine import offsets_at, through_control
from aerolign.models.rational import RationalSensor
from aerolign.models.view import View

XYZ_M = np.random.default_rng(0).uniform((-500, -500, 0), (500, 500, 80), (200, 3))
FRAME = RationalSensor.from_matrix(
    np.array([[9e3, 400, -50, 1e6], [300, -9e3, 80, 2e6], [0.02, 0.01, -1, 1800]])
)
SENSORS = {
    "frame": FRAME,
    "cubic": RationalSensor.fit(XYZ_M, FRAME.to_pixels(XYZ_M), flat=False),
    "map": RationalSensor.fit(XYZ_M, XYZ_M[:, :2] @ [[3, 1], [1, -3]] + 2500, flat=True),
}


@pytest.mark.parametrize("sensor", SENSORS.values(), ids=SENSORS)
@given(seed=st.integers(0, 1000))
def test_a_moved_sensor_sees_the_moved_points_and_inverts(sensor, seed):
    affine = np.random.default_rng(seed).normal(size=(2, 3)) * (0.01, 0.01, 40)
    moved = sensor.moved(affine)
    pixels = sensor.to_pixels(XYZ_M + np.c_[offsets_at(affine, XYZ_M[:, :2]), np.zeros(200)])
    assert np.abs(moved.to_pixels(XYZ_M) - pixels).max() < 1e-5
    assert np.abs(moved.to_ground(pixels, XYZ_M[:, 2]) - XYZ_M[:, :2]).max() < 1e-4
    assert moved.is_flat == sensor.is_flat


@pytest.mark.parametrize(("cell_m", "decimation"), [(0.2, 1), (1.0, 1), (1.0, 2)])
def test_a_rectified_spot_lies_where_the_sensor_says(cell_m, decimation):
    sensor, spot_m = SENSORS["map"], np.array([12.3, -40.6, 0])
    col, row = sensor.to_pixels(spot_m) / decimation
    down, across = np.indices((3000 // decimation,) * 2) + 0.5
    grey = 250 * np.exp(-((down - row) ** 2 + (across - col) ** 2) * decimation**2 / 120)
    rgba = np.dstack([grey] * 3 + [np.full(grey.shape, 255)]).astype(np.uint8)
    view = View(lambda c, r, w, h: window_of(rgba, r, c, h, w), decimation, sensor)
    grid = Grid.covering(Box(-20, -70, 50, 0), cell_m)
    weight = view.rectified(grid, 0).values[..., 0].ravel()
    found_m = np.average(grid.centres().reshape(-1, 2), 0, weight)
    assert found_m == pytest.approx(spot_m[:2], abs=0.02)


def test_control_points_correct_a_sensor_and_one_blunder_does_not():
    sensor = SENSORS["map"]
    pixels = sensor.moved(np.array([[0, 0.004, 200], [-0.004, 0, -90]])).to_pixels(XYZ_M)
    marked = pixels[:9] + np.eye(9, 2) * (60, 0)
    corrected, control = through_control(sensor, XYZ_M[:9], marked)
    assert np.abs(corrected.to_pixels(XYZ_M) - pixels).max() < 1
    assert control["offset_m"] == pytest.approx(219, abs=5)
    assert through_control(sensor, XYZ_M[:1], pixels[:1])[1] is None
