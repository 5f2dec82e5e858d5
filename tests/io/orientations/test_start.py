"""The camera that a photograph starts from, whatever form gave it."""

import csv
import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio

from aerolign.errors import InputError
from aerolign.io.images.georeferencing.kinds import KINDS
from aerolign.io.images.georeferencing.placement import Registered
from aerolign.io.results.solution import solution_record
from aerolign.models.fields import ShiftLeanField
from aerolign.models.solution import Solution
from aerolign.products.scene import RegisteredScene, RegisteredView

from .planted import (
    DJI,
    HEADER,
    STEP,
    TABLES,
    TERMS,
    WEST,
    X,
    Y,
    Z,
    assert_same,
    photograph,
    reconstruction,
    row,
)

POSE = {"x": X, "y": Y, "z": Z, "focal_length_mm": 1.5, "pixel_size_um": 10}


def test_a_pose_becomes_a_frame_camera_only_where_a_matrix_fails(tmp_path, start, lidar):
    path = photograph(tmp_path / "a.jpg")
    assert start(path, pose=POSE).sensor.format_version == 1
    assert start(path, pose=POSE | {"distortion": TERMS}).sensor.lens.distortion == TERMS
    steep = start(path, pose=POSE | {"y": Y - 60, "omega_deg": 55, "kappa_deg": 45})
    assert steep.prior.source == "pose"
    assert steep.box.north - steep.sensor.position_m[1] == pytest.approx(400, rel=0.02)


def test_control_points_correct_a_tables_camera(tmp_path, start, lidar, xyz):
    path, table = photograph(tmp_path / "a.jpg", {"drone-dji": DJI}), tmp_path / "eo.csv"
    table.write_text(HEADER + row(",", "a"))
    true = start(path, orientations=str(table)).sensor.adjusted(STEP)
    xyz_m = lidar.frame.to_local(xyz[2:10] + np.array([WEST - 500_000, 0, 0]))
    image = start(path, orientations=str(table), control=(xyz_m, true.to_pixels(xyz_m)))
    assert_same(image.sensor, true)


def test_the_corrected_vrt_of_a_frame_camera(tmp_path, start, lidar):
    image = start(photograph(tmp_path / "a.jpg", {"drone-dji": DJI | {"GimbalYawDegree": 0}}))
    camera, level_m = image.sensor.adjusted(STEP), 35.0
    flat = SimpleNamespace(at=lambda x, y: np.zeros((len(x), 4)))
    terrain = SimpleNamespace(at=lambda x, y: np.full(len(x), level_m))
    fine = ShiftLeanField(camera, flat, terrain)
    solution, box = Solution(lidar.frame, image.sensor, camera, fine, {}), lidar.box.grown(400)
    layout = SimpleNamespace(
        box=box, tiles=[box], near=lambda *_: [], start=SimpleNamespace(ground_m=level_m)
    )
    view = RegisteredView(1, "a", image, solution, level_m)
    scene = RegisteredScene(lidar, layout, [view], False, terrain, None, None, None)
    ground = partial(scene.ground_samples, view)
    text = KINDS["frame"].corrected_vrt(Registered(image, solution, ground, 0))
    with rasterio.open(text) as file:
        gcps = np.array([[each.x, each.y, each.z, each.col, each.row] for each in file.gcps[0]])
    assert len(gcps) > 100
    np.testing.assert_allclose(
        camera.to_pixels(lidar.frame.to_local(gcps[:, :3])), gcps[:, 3:], atol=1e-3
    )
    assert solution_record(lidar, image, camera, fine)["format_version"] == 2


@pytest.mark.parametrize(
    ("name", "least_m", "most_m"),
    [("opk.csv", 0, 0.005), ("reconstruction.json", 0, 0.005), (None, 1.2, 2.6)],
)
def test_real_photographs(shared, place, read_cloud, name, least_m, most_m):
    """The checks are rounded to a centimetre, and the tags are as far off as the scene says."""
    scene = shared / "scenes/tuniu"
    lidar = read_cloud(scene / "dsm.tif")
    rows = list(csv.reader((scene / "checks.csv").read_text().splitlines()))[1:]
    for stem in {each[0] for each in rows}:
        path, checks = scene / f"images/{stem}.tif", [each[1:] for each in rows if each[0] == stem]
        camera = place(path, cloud=lidar, orientations=name and str(scene / name)).sensor
        xyz, pixels, pixel_m = np.split(np.array(checks, float), [3, 5], axis=1)
        away_px = np.hypot(*(camera.to_pixels(lidar.frame.to_local(xyz)) - pixels).T)
        assert least_m <= np.mean(away_px * pixel_m[:, 0]) <= most_m


@pytest.mark.parametrize("name", ["eo.txt", "reconstruction.json", "a.jpg"])
def test_damaged_files_are_read_or_refused(tmp_path, start, damaged, name):
    path, file = photograph(tmp_path / "a.jpg", {"drone-dji": DJI}), tmp_path / name
    texts = {"eo.txt": TABLES["Metashape"].replace("a b", "a")}
    texts["reconstruction.json"] = json.dumps([reconstruction(True)])
    content = texts[name].encode() if name in texts else path.read_bytes()
    settings, outcomes = {"orientations": str(file)} if name in texts else {}, set()
    for copy in damaged(content, 28, [(0, len(content))]):
        file.write_bytes(copy)
        try:
            outcomes.add(bool(np.isfinite(start(path, **settings).sensor.position_m).all()))
        except InputError as error:
            outcomes.add(str(tmp_path) in str(error))
    assert outcomes == {True}
