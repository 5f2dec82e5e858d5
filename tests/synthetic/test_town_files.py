"""A town's files, read back with other libraries."""

import csv

import laspy
import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
from rasterio.transform import RPCTransformer
from scipy.spatial.transform import Rotation

from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town
from aerolign.synthetic.town import Town

SMALL = {"size_m": (270, 160), "pixel_m": 0.5, "density_per_m2": 1}


def written(folder, **changes):
    settings = TownSettings(**SMALL | changes)
    write_town(settings, folder)
    return Town(settings)


def read_checks(folder):
    with (folder / "checks.csv").open() as file:
        rows = list(csv.DictReader(file))
    values = np.array([[row[key] for key in ("x", "y", "z", "col", "row")] for row in rows], float)
    return np.array([row["kind"] for row in rows]), values[:, :3], values[:, 3:]


def read_points(folder):
    points = [laspy.read(path).points.array for path in folder.glob("lidar/*.laz")]
    return np.sort(np.concatenate(points), order=["X", "Y", "Z"])


@pytest.fixture(scope="module")
def ortho(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    return folder, written(folder, warp_m=0)


def test_the_same_settings_give_the_same_bytes(ortho, tmp_path):
    written(tmp_path, warp_m=0)
    names = [path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()]
    assert len(names) == 5
    for name in names:
        assert (tmp_path / name).read_bytes() == (ortho[0] / name).read_bytes()


def test_checks_are_exact_and_the_georeferencing_is_off_by_the_shift(ortho):
    folder, town = ortho
    kind, xyz_map, pixels = read_checks(folder)
    assert pixels == pytest.approx(town.project(xyz_map), abs=1e-3)
    assert town.visible(xyz_map).all()
    ground = kind == "ground"
    assert (np.ptp(xyz_map[ground, :2], axis=0) > 0.8 * town.box_map.size).all()
    with rasterio.open(folder / "image.tif") as image:
        claimed = np.column_stack(image.xy(*pixels[ground].T[::-1], offset="ul"))
    assert np.linalg.norm(claimed - xyz_map[ground, :2], axis=1) == pytest.approx(20, abs=0.002)


def test_flat_roofs_have_their_colour_in_the_file(ortho):
    folder, town = ortho
    with rasterio.open(folder / "image.tif") as image:
        bands = image.read()
    flat = [b for b in town.buildings if b.roof == "flat" and b.in_image]
    assert flat
    for building in flat:
        weights = np.random.default_rng(0).dirichlet(np.ones(4), 300)
        col, row = town.project(weights @ building.corners_map).astype(int).T
        assert np.median(bands[:, row, col], 1) == pytest.approx(building.parts[0].rgb, rel=0.08)


def test_layers_and_clouds_carry_the_crs(ortho):
    folder, town = ortho
    layer = pyogrio.read_info(folder / "buildings.geojson")
    assert (layer["crs"], layer["geometry_type"]) == (town.crs, "Polygon")
    assert layer["features"] == len(town.buildings)
    assert laspy.read(folder / "lidar/cloud.laz").header.parse_crs() == pyproj.CRS(town.crs)


def test_tiles_hold_the_points_of_the_single_file(ortho, tmp_path):
    written(tmp_path, tile_m=100)
    assert len(list(tmp_path.glob("lidar/*.laz"))) == 6
    assert np.array_equal(read_points(tmp_path), read_points(ortho[0]))


def test_switches_blank_their_fields_and_move_no_point(ortho, tmp_path):
    written(tmp_path, classes=False, return_numbers=False, intensity=False)
    bare, full = (laspy.read(folder / "lidar/cloud.laz") for folder in (tmp_path, ortho[0]))
    assert np.array_equal(bare.xyz, full.xyz)
    for field in ("classification", "return_number", "number_of_returns", "intensity"):
        assert np.all(np.array(full[field]))
        assert not np.any(np.array(bare[field]))


def test_gdal_agrees_with_the_truth_once_shift_and_geoid_are_undone(tmp_path):
    town = written(tmp_path, sensor="rpc", warp_m=0)
    _, xyz_map, pixels = read_checks(tmp_path)
    to_degrees = pyproj.Transformer.from_crs(town.crs, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(*(xyz_map[:, :2] + town.camera.shift_m).T)
    with rasterio.open(tmp_path / "image.tif") as image, RPCTransformer(image.rpcs) as model:
        assert image.crs is None
        assert image.transform.is_identity
        row, col = model.rowcol(lon, lat, xyz_map[:, 2] + 30, op=float)
    assert np.column_stack([col, row]) == pytest.approx(pixels, abs=0.005)


def test_a_photograph_follows_its_pose_and_has_rough_gcps(tmp_path):
    town = written(tmp_path, sensor="frame", warp_m=0, shift_m=0)
    _, xyz_map, pixels = read_checks(tmp_path)
    with rasterio.open(tmp_path / "image.tif") as image:
        (gcps, crs), middle = image.gcps, np.array(image.shape[::-1]) / 2
    assert crs == town.crs

    def residual_px(pose):
        turn = Rotation.from_euler("XYZ", pose.omega_phi_kappa_deg, degrees=True)
        right, up, back = turn.inv().apply(xyz_map - pose.position_map).T
        return np.abs(middle + pose.focal_px * (np.array([-right, up]) / back).T - pixels).max()

    assert residual_px(town.camera.pose) < 0.001
    assert 0.5 < residual_px(town.camera.approximate_pose()) < 10
    given = np.array([(gcp.x, gcp.y, gcp.z, gcp.col, gcp.row) for gcp in gcps])
    assert 1 < (town.project(given[:, :3]) - given[:, 3:]).std() < 6  # 1.5 m is 3 px
    control_map, marked = town.control_points(20)
    assert 0.5 < (town.project(control_map) - marked).std() < 1.5
