"""Where an image's own georeferencing puts a point, to a small part of a pixel."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from aerolign.errors import InputError
from aerolign.io.images.georeferencing.kinds import is_raw
from aerolign.io.images.georeferencing.placement import Registered
from aerolign.io.images.georeferencing.rpc import refined_rpc
from aerolign.io.images.pixels import open_image
from aerolign.settings.inputs import ImageSettings
from aerolign.settings.products import rpc_files
from aerolign.settings.town import TownSettings
from aerolign.synthetic.town import Town

UTM = "EPSG:32631"
SPOT = np.array([500_031.25, 5_000_052.75, 40])
LINEAR = {
    "north up": (UTM, [[0.5, 0], [0, -0.5]]),
    "south up": (UTM, [[0.5, 0], [0, 0.5]]),
    "rotated": (UTM, [[0.4, 0.3], [0.3, -0.4]]),
    "oblong pixels": (UTM, [[0.25, 0], [0, -1]]),
    "next zone": ("EPSG:32632", [[0.5, 0], [0, -0.5]]),
    "northing first": ("EPSG:3035", [[0.5, 0], [0, -0.5]]),
    "feet": ("+proj=utm +zone=31 +datum=WGS84 +units=ft", [[1.64, 0], [0, -1.64]]),
    "degrees": ("EPSG:4326", [[6.37e-6, 0], [0, -4.5e-6]]),
    "Web Mercator": ("EPSG:3857", [[0.709, 0], [0, -0.709]]),
}


def moved(xy, source, target):
    return np.transpose(
        pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*xy.T)
    )


def pixels_of(image, cloud, xyz):
    return image.sensor.to_pixels(cloud.frame.to_local(np.atleast_2d(xyz)))


@pytest.fixture
def spotted():
    """A grey image whose only white pixel has its centre at col 62.5, row 54.5."""
    bands = np.full((1, 160, 200), 50, np.uint8)
    bands[0, 54, 62] = 255
    return bands


@pytest.mark.parametrize("name", LINEAR)
def test_maps_have_no_half_pixel_shift(tmp_path, write_raster, place, cloud, xyz, spotted, name):
    crs, linear = LINEAR[name]
    corner = moved(SPOT[:2], UTM, crs) - np.dot(linear, [62.5, 54.5])
    transform = Affine(*np.column_stack([linear, corner]).ravel())
    image = place(write_raster(tmp_path / "a.tif", spotted, transform, crs))
    assert pixels_of(image, cloud, SPOT)[0] == pytest.approx([62.5, 54.5], abs=0.01)
    expected = np.linalg.solve(linear, (moved(xyz[:, :2], UTM, crs) - corner).T).T
    np.testing.assert_allclose(pixels_of(image, cloud, xyz), expected, atol=0.01)
    assert image.pixel_m == pytest.approx(0.5, rel=0.01)
    assert image.sensor.is_flat
    with open_image(image) as reader:
        assert reader.read_rgba(62, 54, 1, 1)[0, 0, 0] == 255


def test_pixel_is_point(tmp_path, write_raster, place, cloud, spotted):
    path = write_raster(
        tmp_path / "a.tif", spotted, edit=lambda file: file.update_tags(AREA_OR_POINT="Point")
    )
    first_centre = np.array([500_000.25, 5_000_079.75])
    assert first_centre.tobytes() in path.read_bytes()
    assert pixels_of(place(path), cloud, SPOT)[0] == pytest.approx([62.5, 54.5], abs=1e-6)


@pytest.mark.parametrize(("side_file", "mark"), [("a.jgw", "."), ("a.JGW", "."), ("a.wld", ",")])
def test_a_world_file_gives_the_first_centre(
    tmp_path, write_raster, place, cloud, spotted, side_file, mark
):
    path = write_raster(tmp_path / "a.jpg", spotted, None, None, "JPEG")
    with pytest.raises(InputError, match=r"a\.jpg: has no georeferencing.*world file"):
        place(path)
    text = "0.5\r\n0\r\n0\r\n-0.5\r\n500000.25\r\n5000079.75\r\n"
    (tmp_path / side_file).write_bytes(text.replace(".", mark).encode())
    image = place(path)
    assert pixels_of(image, cloud, SPOT)[0] == pytest.approx([62.5, 54.5], abs=1e-6)
    assert "taken to share the cloud's (image.crs)" in image.assumptions[0]


def test_a_prj_beside_a_world_file_counts(tmp_path, write_raster, place, cloud, spotted):
    path = write_raster(tmp_path / "a.jpg", spotted, None, None, "JPEG")
    x, y = moved(SPOT[:2], UTM, "EPSG:2154")
    (tmp_path / "a.jgw").write_text(f"0.5\n0\n0\n-0.5\n{x - 31}\n{y + 27}\n")
    (tmp_path / "a.prj").write_text(pyproj.CRS(2154).to_wkt("WKT1_ESRI"))
    assert pixels_of(place(path), cloud, SPOT)[0] == pytest.approx([62.5, 54.5], abs=0.01)


def test_a_wrong_label_is_explained_and_overridden(tmp_path, write_raster, place, image, rgb):
    path = write_raster(tmp_path / "a.tif", rgb, crs="EPSG:32632")
    with pytest.raises(InputError, match=r"a\.tif: does not overlap.* 9\.0006 E .* 3\.0006 E "):
        place(path)
    assert place(path, crs=32631).box == image.box


@pytest.mark.parametrize(("east_m", "overlap"), [(75, 0.25), (130, 0), (170, None)])
def test_overlap_counts_the_search_range(tmp_path, write_raster, place, rgb, east_m, overlap):
    transform = Affine(0.5, 0, 500_000 + east_m, 0, -0.5, 5_000_080)
    path = write_raster(tmp_path / "a.tif", rgb, transform)
    if overlap is None:
        with pytest.raises(InputError, match="does not overlap"):
            place(path)
    else:
        assert place(path).overlap == pytest.approx(overlap, abs=1e-3)


@pytest.fixture(scope="module")
def scene(tmp_path_factory, write_las, read_cloud):
    def make(sensor):
        settings = TownSettings(sensor=sensor, pixel_m=0.5, shift_m=0, warp_m=0, gcp_noise_m=0)
        town = Town(settings)
        corners = np.vstack([building.corners_map for building in town.buildings])
        xyz = np.vstack([corners, np.column_stack([corners[:, :2], town.terrain_at(corners)])])
        cloud = read_cloud(write_las(tmp_path_factory.mktemp(sensor) / "a.las", xyz, town.crs))
        return town, cloud, xyz, np.ones((1, *town.camera.size_px[::-1]), np.uint8)

    return make


@pytest.mark.parametrize("side_file", [{}, {"profile": "baseline", "rpb": True}], ids=str)
def test_rpcs_agree_with_gdal(tmp_path, write_raster, place, scene, side_file):
    town, cloud, xyz, bands = scene("rpc")
    rpcs = RPC(**town.camera.rpcs())
    path = write_raster(tmp_path / "a.tif", bands, None, None, rpcs=rpcs, **side_file)
    with rasterio.open(path) as file, RPCTransformer(file.rpcs) as model:
        lon, lat = moved(xyz[:, :2], town.crs, "EPSG:4326").T
        expected = np.column_stack(model.rowcol(lon, lat, xyz[:, 2], op=float)[::-1])
    image = place(path, cloud=cloud)
    np.testing.assert_allclose(pixels_of(image, cloud, xyz), expected, atol=0.01)
    assert (image.kind, image.crs) == ("rpc", None)
    assert "image.geoid_height_m" in image.assumptions[0]
    exact = place(path, cloud=cloud, geoid_height_m=town.settings.geoid_m)
    np.testing.assert_allclose(pixels_of(exact, cloud, xyz), town.project(xyz), atol=0.01)
    with pytest.raises(InputError, match=r"does not overlap.*has RPCs centred at 71\."):
        place(path)


@pytest.mark.parametrize(
    "crop", [Affine(1, 0, 15028.5, 0, -1, -17015.5), Affine(2, 0, 40, 0, 2, 0)]
)
def test_a_crops_transform_in_pixels_does_not_hide_its_rpcs(
    tmp_path, write_raster, place, scene, crop
):
    town, cloud, xyz, bands = scene("rpc")
    rpcs, settings = RPC(**town.camera.rpcs()), ImageSettings()
    path = write_raster(tmp_path / "a.tif", bands, crop, None, rpcs=rpcs)
    image = place(path, cloud=cloud, geoid_height_m=town.settings.geoid_m)
    np.testing.assert_allclose(pixels_of(image, cloud, xyz), town.project(xyz), atol=0.01)
    assert "transform has no CRS" in image.assumptions[0]
    assert is_raw(path, settings) and not is_raw(path, ImageSettings(sensor="map"))
    # A map position that lacks only its CRS still comes first.
    on_map = Affine(0.5, 0, town.box_map.west, 0, -0.5, town.box_map.north)
    path = write_raster(tmp_path / "b.tif", bands, on_map, None, rpcs=rpcs)
    assert place(path, cloud=cloud).kind == "map" and not is_raw(path, settings)
    assert not is_raw(write_raster(tmp_path / "c.tif", bands, crop, None), settings)


VENDOR_FILES = {
    "a.IMD": 'BEGIN_GROUP = IMAGE_1\n\tsatId = "WV02";\nEND_GROUP = IMAGE_1\nEND;\n',
    "a.XML": '<?xml version="1.0"?>\n<isd><IMD><IMAGE><SATID>WV02</SATID></IMAGE></IMD></isd>\n',
}


@pytest.mark.parametrize("names", [["a.IMD"], ["a.XML"], list(VENDOR_FILES)], ids=str)
def test_gdal_takes_the_refined_rpcs_beside_a_vendors_files(
    tmp_path, write_raster, place, scene, gdal, names
):
    town, cloud, xyz, bands = scene("rpc")
    path = write_raster(tmp_path / "a.tif", bands, None, None, rpcs=RPC(**town.camera.rpcs()))
    for name in names:
        (tmp_path / name).write_text(VENDOR_FILES[name])
    image, xyz_m = place(path, cloud=cloud), cloud.frame.to_local(xyz)
    solution = SimpleNamespace(
        frame=cloud.frame, project=lambda at_m: image.sensor.to_pixels(at_m) + np.array([7, -4])
    )
    *texts, _ = refined_rpc(Registered(image, solution, lambda _: xyz_m, 0))

    def shifts_px():
        """By the installed programs, and by rasterio's GDAL."""
        rpcs = RPC.from_gdal(json.loads(gdal("gdalinfo", "-json", path))["metadata"]["RPC"])
        lon, lat = moved(xyz[:, :2], town.crs, "EPSG:4326").T
        with RPCTransformer(rpcs) as model:
            pixels = np.column_stack(model.rowcol(lon, lat, xyz[:, 2], op=float)[::-1])
        both = np.vstack([pixels, pixels_of(place(path, cloud=cloud), cloud, xyz)])
        return both - np.tile(pixels_of(image, cloud, xyz), (2, 1))

    for name, text in zip(rpc_files(path.stem, is_block=False)[1:], texts[1:], strict=True):
        (tmp_path / Path(name).name).write_text(text)
    assert np.abs(shifts_px() - [7, -4]).max() < 0.01


@pytest.fixture(scope="module")
def photograph(tmp_path_factory, write_raster, place, scene):
    town, cloud, xyz, bands = scene("frame")
    path = tmp_path_factory.mktemp("photograph") / "a.tif"

    def residuals_m(gcps=None, crs=town.crs, control=None, **settings):
        """How far from the truth the start puts roof corners and the ground below them."""
        marks = gcps and [GroundControlPoint(r, c, *at) for at, (c, r) in zip(*gcps, strict=True)]
        write_raster(path, bands, None, gcps and crs, gcps=marks)
        control = control and (cloud.frame.to_local(control[0]), control[1])
        image = place(path, cloud=cloud, control=control, **settings)
        assert image.kind == "frame"
        return np.hypot(*(pixels_of(image, cloud, xyz) - town.project(xyz)).T).reshape(2, -1) / 2

    return town, residuals_m


def test_a_pose(photograph):
    town, residuals_m = photograph
    position, angles, focal_px = town.camera.pose
    names = ["x", "y", "z", "omega_deg", "phi_deg", "kappa_deg"]
    pose = dict(zip(names, [*position, *angles], strict=True))
    pose |= {"focal_length_mm": focal_px / 100, "pixel_size_um": 10}
    assert residuals_m(pose=pose).max() < 1e-3
    # Control points take over from a rough pose, which still gives the focal length.
    rough = pose | {"x": pose["x"] + 30}
    assert residuals_m(pose=rough, control=town.control_points(6, 0)).max() < 0.05
    with pytest.raises(InputError, match=r"below the ground.*image\.pose"):
        residuals_m(pose=pose | {"z": -500})


@pytest.mark.parametrize("crs", ["EPSG:32619", "EPSG:4326"])
def test_gcps_on_the_ground_also_place_roofs(photograph, crs):
    town, residuals_m = photograph
    xyz, pixels = town.camera.gcps()
    xyz[:, :2] = moved(xyz[:, :2], town.crs, crs)
    assert residuals_m((xyz, pixels), crs).mean() < 0.4


def test_gcps_without_heights_place_the_ground(photograph):
    town, residuals_m = photograph
    xyz, pixels = town.camera.gcps()
    assert residuals_m((xyz * [1, 1, 0], pixels))[1].mean() < 1


@pytest.mark.parametrize("count", [4, 8, 20])
def test_control_points_marked_to_a_pixel(photograph, count):
    town, residuals_m = photograph
    roofs_m, ground_m = residuals_m(control=town.control_points(count)).mean(1)
    assert ground_m < 1
    assert roofs_m < 2


def test_a_cropped_photograph_gets_a_projective_camera(photograph):
    town, residuals_m = photograph
    roofs = np.array([building.corners_map[0] for building in town.buildings])
    xyz = np.vstack([roofs, town.control_points(10)[0]])
    cropped = town.project(xyz) - [150, 200]  # its principal point is far from its centre
    assert residuals_m(control=(xyz, cropped)) == pytest.approx(125, abs=0.01)


@pytest.mark.parametrize(("count", "message"), [(2, "three is the least"), (5, "on one line")])
def test_points_that_orient_nothing(photograph, count, message):
    town, residuals_m = photograph
    xyz = np.linspace(*town.control_points(2)[0], count)
    with pytest.raises(InputError, match=f"{message}.*control_points"):
        residuals_m(control=(xyz, town.project(xyz)))
