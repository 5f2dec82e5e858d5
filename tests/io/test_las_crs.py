"""Which CRS record counts, broken WKT, site grids, and changes of datum."""

import struct

import laspy
import numpy as np
import pyproj
import pytest
import rasterio

from aerolign.core.datums import Transformation, reproject
from aerolign.errors import InputError
from aerolign.io.clouds.geokeys import TAGS, GeoKeys
from aerolign.io.crs import from_wkt
from aerolign.report.inputs import assumptions_of, describe_inputs

SITE = 'LOCAL_CS["Mine",UNIT["{}",{}],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
FLAT, UP = (pyproj.CRS(code).to_wkt("WKT1_GDAL") for code in (32631, 6360))


def wkt(code, number=2112):
    version = "WKT1_GDAL" if number == 2112 else "WKT2_2019"
    return number, pyproj.CRS(code).to_wkt(version).encode() + b"\0"


def keys(code, z_unit=None):
    rows = [(1024, 0, 1, 1), (3072, 0, 1, code)] + [(4099, 0, 1, z_unit)] * bool(z_unit)
    return 34735, b"".join(struct.pack("<4H", *row) for row in [(1, 1, 0, len(rows)), *rows])


@pytest.fixture
def stating(tmp_path, write_las, read_cloud, xyz):
    def read(bit, *records, **lidar):
        las = laspy.read(write_las(tmp_path / "a.las", xyz, None, "1.4", 1))
        las.vlrs.extend(laspy.VLR("LASF_Projection", n, record_data=data) for n, data in records)
        las.header.global_encoding.value = 16 * bit  # laspy 2.6 toggles `wkt`
        las.write(tmp_path / "a.las")
        return read_cloud(tmp_path / "a.las", **lidar)

    return read


def conflicts(cloud):
    return [note for note in cloud.assumptions if "disagree" in note]


@pytest.mark.parametrize(
    ("bit", "records", "code", "z_unit_m", "conflict"),
    [
        (True, [keys(32632), wkt(32631)], 32631, 1, "WKT record (WGS 84 / UTM zone 31N"),
        (False, [keys(32632), wkt(32631)], 32632, 1, "GeoKeys (WGS 84 / UTM zone 32N"),
        (False, [wkt(32631)], 32631, 1, None),
        (True, [keys(32632), (2112, b"''")], 32632, 1, None),
        (True, [wkt(32631, 4224)], 32631, 1, None),
        (True, [wkt(32632), wkt(32631, 4224)], 32631, 1, "WKT2 record (WGS 84 / UTM zone 31N"),
        (True, [keys(32631, 9002), wkt(32631)], 32631, 0.3048, None),
        (True, [keys(32632, 9002), wkt(32631)], 32631, 1, "WKT record"),
        (
            True,
            [keys(32631, 9002), wkt("EPSG:32631+5703")],
            32631,
            1,
            "WKT record (heights in metre)",
        ),
        (
            False,
            [keys(32631, 9002), wkt("EPSG:32631+5703")],
            32631,
            0.3048,
            "GeoKeys (heights in foot)",
        ),
    ],
)
def test_the_header_says_which_record_counts(stating, bit, records, code, z_unit_m, conflict):
    cloud = stating(bit, *records)
    assert (pyproj.CRS(cloud.frame.cloud_crs).to_epsg(), cloud.frame.z_unit_m) == (code, z_unit_m)
    assert [f"In a.las, the {conflict}" in note for note in conflicts(cloud)] == [True] * bool(
        conflict
    )


@pytest.mark.parametrize(
    "changes",
    [{1: -8.229186103190533e303, 6: 293.25}, {5: 6553492, 7: 1.265e-321}],
    ids=["meridian", "radius"],
)
def test_keys_that_describe_no_earth(stating, changes):
    crs = pyproj.CRS("+proj=tmerc +lon_0=3 +x_0=400000 +ellps=intl +units=ft +towgs84=1,2,3")
    directory, doubles, text = GeoKeys.of(crs, None)
    numbers = (changes.get(index, value) for index, value in enumerate(np.frombuffer(doubles)))
    doubles = struct.pack("<11d", *numbers)
    with pytest.raises(InputError, match=r"a\.las: .*Earth.* Set lidar\.crs"):
        stating(False, *zip(TAGS, (directory, doubles, text), strict=True))


def test_a_prj_file_that_disagrees_is_named(stating, tmp_path):
    (tmp_path / "a.prj").write_text(pyproj.CRS(32632).to_wkt("WKT1_ESRI"))
    cloud = stating(True, wkt(32631))
    assert "31N" in cloud.crs_name and "the .prj file (WGS 84 / UTM zone 32N" in conflicts(cloud)[0]


@pytest.mark.parametrize(
    "text",
    [
        f'COMPD_CS["Projected", {FLAT} ], {UP} ]',
        f'COMPD_CS["a [b", {FLAT}, {UP}',
        f'COMPD_CS["a", {FLAT}, {UP}]]',
        f'COMPD_CS[["a", {FLAT}, {UP}]',
        f'COMPD_CS["a", {FLAT}], {UP}',
    ],
    ids=["early", "missing", "late", "opening", "moved"],
)
def test_the_intact_parts_of_broken_wkt_are_read(text):
    reference = from_wkt(text)
    assert (reference.crs.to_epsg(), reference.vertical.to_epsg()) == (32631, 6360)
    assert reference.z_unit_m == pytest.approx(1200 / 3937)


@pytest.mark.parametrize("cut", [',PARAMETER["false_easting"', ',UNIT["metre"', ",PROJECTION"])
def test_but_no_crs_is_made_of_half_a_projection(cut):
    assert from_wkt(FLAT.replace(cut, "]" + cut)).crs is None
    assert from_wkt(FLAT[: FLAT.index(cut)]).crs is None


@pytest.mark.parametrize(
    ("image_crs", "unit_m"),
    [(SITE.format("metre", 1), 1), (SITE.format("foot", 0.3048), 0.3048), (None, 1)],
)
@pytest.mark.parametrize("is_stated", [True, False])
def test_a_site_grid(
    stating, tmp_path, write_raster, place, rgb, xyz, image_crs, unit_m, is_stated
):
    record = 2112, SITE.format("metre", 1).encode()
    cloud = stating(True, record) if is_stated else stating(True, crs="local")
    grid = rasterio.Affine(*np.divide([0.5, 0, 500_000, 0, -0.5, 5_000_080], unit_m))
    image = place(write_raster(tmp_path / "a.tif", rgb, grid, image_crs), cloud=cloud)
    pixels = image.sensor.to_pixels(cloud.frame.to_local(xyz[:2]))
    assert pixels == pytest.approx(np.array([[0, 160], [200, 0]]), abs=1e-3)
    assert any("taken to be the same" in note for note in image.assumptions)


def test_a_site_grid_on_one_side_only(stating, place, image):
    with pytest.raises(InputError, match=r"image\.tif: is in WGS 84 .* Set lidar\.crs"):
        place(*image.files, cloud=stating(True, crs="local"))
    with pytest.raises(InputError, match=r"image\.tif: is in Site grid"):
        place(*image.files, crs="local")


@pytest.fixture
def across(tmp_path, write_las, write_raster, read_cloud, place, rgb, xyz):
    """An image in one CRS over a cloud in another, near a longitude and latitude."""

    def run(cloud_crs, image_crs, *lon_lat):
        east, north, west, top = (
            value
            for crs in (cloud_crs, image_crs)
            for value in pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*lon_lat)
        )
        moved = xyz - [500_050, 5_000_040, 0] + [east, north, 0]
        cloud = read_cloud(write_las(tmp_path / "a.las", moved, cloud_crs))
        grid = rasterio.Affine(0.5, 0, west - 50, 0, -0.5, top + 40)
        return cloud, place(write_raster(tmp_path / "a.tif", rgb, grid, image_crs), cloud=cloud)

    return run


def test_one_transformation_serves_a_scene_on_the_border_of_two(across):
    """Those from DHDN meet at 52°20' N, near Hannover, and differ by decimetres there."""
    cloud, image = across("EPSG:25832", "EPSG:31467", 9.73, 52.335)
    assert image.sensor.to_pixels(np.append(cloud.box.centre, 0)) == pytest.approx([100, 80], abs=4)
    line = cloud.frame.to_map(np.linspace([0, -3000], [0, 3000], 61))
    moved = reproject(line, cloud.frame.map_crs, image.crs)
    assert np.abs(np.diff(moved, 2, axis=0)).max() < 0.001
    assert "DHDN to ETRS89" in describe_inputs(cloud, image)["Datum"]


def test_the_transformation_its_accuracy_and_a_missing_grid_are_named(across):
    cloud, image = across("EPSG:2154", "EPSG:27572", 2.3, 48.8)
    way = image.transformation
    assert describe_inputs(cloud, image)["Datum"].endswith(f"good to {way.accuracy_m:g} m")
    has_grid = "fr_ign" in way.steps[0]
    notes = " ".join(assumptions_of(cloud, image, None))
    assert "NTF" in way.name and has_grid != ("needs the grid fr_ign_" in notes)


def test_a_ballpark_transformation_is_called_so(across):
    cloud, image = across("EPSG:32631", "+proj=utm +zone=31 +ellps=intl", 3, 45)
    assert describe_inputs(cloud, image)["Datum"].endswith("of unknown accuracy")
    assert "knows no transformation" in assumptions_of(cloud, image, None)[-1]


def test_one_datum_needs_no_word(across):
    cloud, image = across("EPSG:32631", "EPSG:32632", 5.9, 45)
    assert "Datum" not in describe_inputs(cloud, image) and not image.transformation.caveat


def test_there_and_back():
    xy = np.array([[650_000.0, 6_860_000], [651_000, 6_862_000]])
    way = Transformation.between("EPSG:2154", "EPSG:27572", xy[0]).continued("EPSG:27561", xy[0])
    assert way(xy) == pytest.approx(reproject(xy, "EPSG:2154", "EPSG:27561"), abs=0.001)
    assert way.inverted()(way(xy)) == pytest.approx(xy, abs=0.001)
