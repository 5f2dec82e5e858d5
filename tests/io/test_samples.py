"""Every public sample file, and the real scenes, read as their READMEs state."""

import numpy as np
import pyproj
import pytest

from aerolign.core.grid import Box
from aerolign.core.points import xyz_of
from aerolign.errors import InputError
from aerolign.io.crs import lon_lat, unit_m
from aerolign.io.images.metadata import read_radiometry
from aerolign.io.images.mosaic import ImageTile, Mosaic
from aerolign.io.images.pixels import ImageReader, open_image
from aerolign.io.rasters import open_raster
from aerolign.io.sources import find_clouds, find_images
from aerolign.io.vectors.checks import read_checks
from aerolign.settings.inputs import ImageSettings, TableSettings

FT, US = 0.3048, 1200 / 3937
# Points, EPSG code, units of x and z, and the least x and z in those units.
STATED = {
    "1.0_0.las": (1, 26915, 1, 1, 470692.44, 16),
    "1.2_2.las": (1, 26915, 1, 1, 470692.44, 16),
    "1_4_w_evlr.laz": (1000, 2903, US, US, 1694038.45, 5592.75),
    "fullwave.laz": (10750, 32723, 1, 1, 194267.42, 989.94),
    "autzen-bmx-2010.las": (829, 2991, 1, US, 194472.82, 422.93),
    "made_format8.laz": (829, 2991, 1, US, 194472.82, 422.93),
    "made_format9.laz": (829, 2991, 1, US, 194472.82, 422.93),
    "autzen_clip_native.copc.laz": (43, 2991, 1, US, 193898.88, 421.19),
    "autzen_clip_4326.copc.laz": (28, 4326, None, 1, -123.074097, 420.28),
    "simple.copc.laz": (1065, 2991, 1, US, 635619.85, 406.59),
    "autzen_geo_proj.las": (106, 2994, FT, FT, 635616.31, 407.35),
    "prec3.las": (110, 2994, FT, FT, 636034.83, 407.32),
    "plane.laz": (28185, None, 1, 1, 1423214.52, 67.86),
    "interesting.las": (1065, 2992, FT, FT, 635619.85, 406.59),
    "lots_of_vlr.las": (1, None, US, US, 715001.35, 17.28),
    "mvk-thin.las": (6280, 2255, US, US, 2045001.76, 95.79),
    "epsg_4326.las": (5380, 4326, None, 1, -94.683465, 39.08),
    "test_epsg_4326_axis.las": (10, 4326, None, 1, 39.0126, 170.58),
    "spurious.las": (1064, 4326, None, 1, -123.074969, 123.93),  # without its stray
    "made_format5.las": (10, 32617, 1, 1, 289814.15, 170.58),
    "made_vertical_feet_keys.las": (106, 26910, 1, US, 493994.53, 407.35),
    "made_userdefined_on_nad83.las": (106, 26910, 1, 1, 493994.53, 124.16),
}
UNSTATED = {
    "simple1_1.las": (1065, 2992, FT, FT, 635619.85, 406.59),
    "simple.laz": (1065, 2992, FT, FT, 635619.85, 406.59),
    "extra.laz": (1065, 2992, FT, FT, 635619.85, 406.59),
    "simple1_3.las": (999, 32632, 1, 1, -235434.52, 265.09),
    "warsaw_small.las": (3000, 2180, 1, 1, 639913.26, 84.70),
    "1.2-empty-geotiff-vlrs.las": (43, 27700, 1, 1, -25.79, -13.11),
    "utm17_1.txt": (10, 32617, 1, 1, 289814.15, 170.58),
}
# Colour bands, alpha band, and the percentage that is no data.
IMAGES = {
    "RGBA.uint16.tif": ([3, 2, 1], 4, 51.1),
    "alpha.tif": ([1, 2, 3], 4, 98.4),
    "cogeo.tif": ([1, 2, 3], None, 0),
    "goes.tif": ([1, 2, 3], None, 21.7),
    "rgb-byte-tenth.tif": ([1, 2, 3], None, 32.5),
    "float_raster_with_nodata.tif": ([1], None, 37.2),
    "float_nan.tif": ([1], None, 16.7),
    "rotated.tif": ([1], None, 0),
    "world.byte.tif": ([1], None, 0),
    "389225main_sw_1965_1024.jpg": ([1, 2, 3], None, 0),
    "white-gemini-iv.vrt": ([1, 2, 3], None, 0),
    "made_rpc.tif": ([1, 2, 3], None, 0),
    "made_rgb.jp2": ([1, 2, 3], None, 0),
    "made_worldfile.jpg": ([1, 2, 3], None, 0),
    "made_palette.tif": ([1], None, 0),
    "made_nir_as_alpha.tif": ([1, 2, 3], None, 0),
}


@pytest.fixture
def clouds(shared):
    return shared / "formats" / "clouds"


@pytest.fixture
def images(shared):
    return shared / "formats" / "images"


def test_no_sample_is_left_out(clouds, images, read_cloud):
    assert {path.name for path in clouds.iterdir()} == {*STATED, *UNSTATED, "no-points.las"}
    others = {"all-nodata.tif", "made_worldfile.jgw"}
    assert {path.name for path in images.iterdir()} == {*IMAGES, *others}
    with pytest.raises(InputError, match="holds no points"):
        read_cloud(clouds / "no-points.las")
    with pytest.raises(InputError, match="only no-data"):
        read_whole(images / "all-nodata.tif")


@pytest.mark.parametrize("name", STATED | UNSTATED)
def test_clouds(clouds, read_cloud, points_of, capfd, name):
    count, code, xy_m, z_m, least_x, least_z = (STATED | UNSTATED)[name]
    if name in UNSTATED:
        with pytest.raises(InputError, match="states no usable CRS"):
            read_cloud(clouds / name)
    cloud = read_cloud(clouds / name, crs=code if name in UNSTATED else None, drop_classes=[])
    crs, xyz_m = pyproj.CRS(cloud.frame.cloud_crs), xyz_of(points_of(cloud))
    assert len(xyz_m) == count
    assert code is None or crs.to_epsg() == code
    assert crs.is_geographic if xy_m is None else unit_m(crs) == pytest.approx(xy_m, rel=1e-9)
    assert cloud.frame.z_unit_m == pytest.approx(z_m, rel=1e-9)
    assert xyz_m[:, 2].min() == pytest.approx(least_z * z_m, abs=0.006)
    least = cloud.frame.to_cloud(xyz_m)[:, 0].min()
    assert least == pytest.approx(least_x, abs=0.006 if xy_m else 1e-4)
    assert cloud.box.grown(0.1).holds(*xyz_m[:, :2].T).all()
    assert cloud.box.size.max() <= 1.05 * Box.around(xyz_m).size.max() + 0.1
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "settings", "degrees"),
    [
        ("plane.laz", {}, (-0.50, 44.85)),
        ("mvk-thin.las", {}, (-91.15, 32.99)),
        ("interesting.las", {}, (-123.07, 44.06)),
        ("simple.copc.laz", {}, (-117.25, 49.36)),
        ("simple.copc.laz", {"crs": 2992}, (-123.07, 44.06)),
        ("simple.copc.laz", {"xy_unit": "foot"}, (-123.07, 44.06)),
        ("test_epsg_4326_axis.las", {"swap_xy": True}, (-83.43, 39.01)),
    ],
)
def test_places(clouds, read_cloud, name, settings, degrees):
    cloud = read_cloud(clouds / name, **settings)
    centre = cloud.frame.to_map(cloud.box.centre[None])
    assert lon_lat(centre, cloud.frame.map_crs)[0] == pytest.approx(degrees, abs=0.006)
    doubted = any("outside the area" in note for note in cloud.assumptions)
    assert doubted == (name == "simple.copc.laz" and not settings)


def read_whole(path):
    """Most samples show no town, and a run refuses pixels of kilometres."""
    mosaic = Mosaic.of([ImageTile.read(str(path))], None)
    whole = (0, 0, mosaic.width, mosaic.height)
    bands, stretch = read_radiometry(mosaic, ImageSettings(), Box(*whole), [])
    with open_raster(path) as dataset:
        reader = ImageReader(dataset, path.name, bands, stretch)
        return bands, reader.read_raw(*whole)[1], reader.read_rgba(*whole).astype(int)


@pytest.mark.parametrize("name", IMAGES)
def test_images(images, name):
    bands, valid, rgba = read_whole(images / name)
    percent = pytest.approx(100 * np.mean(~valid), abs=0.06)
    assert (bands.colour, bands.alpha, percent) == IMAGES[name]
    assert rgba[valid, 3].any()
    assert not rgba[~valid].any()


@pytest.mark.parametrize(
    ("name", "mean_error"),
    [("made_rgb.jp2", 0), ("made_nir_as_alpha.tif", 0), ("made_palette.tif", 12)],
)
def test_derived_images_show_their_source(images, name, mean_error):
    source, derived = (read_whole(images / each)[2] for each in ("rgb-byte-tenth.tif", name))
    assert np.abs(source - derived)[..., :3].mean() <= mean_error


@pytest.mark.parametrize(
    ("name", "crs", "centre", "expected"),
    [
        ("RGBA.uint16.tif", 32612, (733706.43, 4078017.79), 1.38),
        ("cogeo.tif", 3857, (14322158.86, 4532715.78), 0.472),  # 0.597 x cos(37.7)
        ("rotated.tif", 32631, (224.1, 185.05), 14.1),
        ("made_rgb.jp2", 32618, (220650, 2719200), r"a pixel covers 3\.02e\+03 m"),
        ("made_worldfile.jpg", 32618, (220650, 2719200), r"a pixel covers 3\.02e\+03 m"),
        ("world.byte.tif", 32618, (220650, 2719200), r"a pixel covers 1\.3.e\+04 m"),
        ("white-gemini-iv.vrt", 32618, (220650, 2719200), r"a pixel covers \d+ m"),
        ("made_rpc.tif", 32618, (220650, 2719200), r"RPCs centred at 123\.1760 W 49\.2199 N"),
        ("389225main_sw_1965_1024.jpg", 32618, (220650, 2719200), "has no georeferencing"),
    ],
)
def test_placing(images, tmp_path, write_las, read_cloud, place, xyz, name, crs, centre, expected):
    around = xyz - [500_050, 5_000_040, 0] + [*centre, 0]
    cloud = read_cloud(write_las(tmp_path / "a.las", around, f"EPSG:{crs}"))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            place(images / name, cloud=cloud)
        return
    image = place(images / name, cloud=cloud)
    assert image.pixel_m == pytest.approx(expected, rel=0.01)
    middle = image.sensor.to_pixels(cloud.frame.to_local(np.array([[*centre, 40]])))[0]
    assert middle == pytest.approx([image.width / 2, image.height / 2], abs=0.02)


@pytest.mark.parametrize(
    ("name", "features", "error_m"),
    [("autzen", 45, 4.65), ("versailles", 44, 1.50), ("madrid", 47, 2.46)],
)
def test_large_scenes_start_at_their_published_error(
    shared, read_cloud, place, name, features, error_m
):
    folder = shared / "scenes" / name
    cloud = read_cloud(*find_clouds(folder))
    image = place(*find_images(folder), cloud=cloud)
    checks = read_checks(folder / "checks.csv", cloud, image, TableSettings())
    misses = [(image.sensor.to_pixels(each.xyz_m) - each.pixels).mean(0) for each in checks]
    assert len(checks) == features
    assert np.hypot(*np.transpose(misses)).mean() * image.pixel_m == pytest.approx(
        error_m, abs=0.01
    )
    assert cloud.has_ground_class == cloud.has_returns == (name != "madrid")


def test_montpellier(shared, read_cloud, place, points_of):
    folder = shared / "scenes" / "montpellier"
    cloud = read_cloud(*find_clouds(folder), drop_classes=[])
    assert (len(cloud.files), round(cloud.density_per_m2)) == (6, 28)
    assert len(points_of(cloud)) == cloud.point_count
    assert place(folder / "image.tif", cloud=cloud).box.size == pytest.approx([50, 50], abs=0.5)
    with pytest.raises(InputError, match=r"infrared\.tif: covers the same ground"):
        place(*find_images(folder), cloud=cloud)


def test_coast(shared, read_cloud, place, points_of):
    folder = shared / "scenes" / "coast"
    with pytest.raises(InputError, match=r"left\.las: .*lidar\.crs"):
        read_cloud(*find_clouds(folder))
    cloud = read_cloud(*find_clouds(folder), crs="EPSG:2154")
    assert points_of(cloud)["label"].max() > 31
    image = place(*find_images(folder), cloud=cloud)
    assert (image.pixel_m, image.overlap) == pytest.approx((0.2, 0.5), abs=0.01)
    with open_image(image) as reader:
        assert reader.read_rgba(0, 0, image.width, image.height)[..., 3].all()
