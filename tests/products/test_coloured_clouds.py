"""What a coloured cloud keeps and states, through `apply` on a small yard."""

import gzip
import json
import shutil
import subprocess
import zipfile

import laspy
import numpy as np
import pyproj
import pytest

from aerolign.io.clouds import copc
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.products.visibility import OUTSIDE, SEEN
from aerolign.settings.inputs import LidarSettings, TableSettings

ODD_TM = "+proj=tmerc +lon_0=3 +k=0.9996 +x_0=499000 +datum=WGS84"  # UTM 31N, 1 km aside


def rgb_of(cloud):
    return np.array([cloud.red, cloud.green, cloud.blue], int)


def summary_of(yard):
    return json.loads(yard.written.with_name("summary.json").read_text())


def read_back(yard):
    return read_cloud_metadata([yard.written], LidarSettings(), TableSettings())


def test_a_few_bright_roofs_set_the_factor(yard):
    values = yard.rgb.astype("u2") * 3
    values[:, 1, [1, 4]] = [2047, 1600]
    cloud = yard.coloured(image=yard.image("a.tif", values))
    assert summary_of(yard)["scaling"] == {
        "offset": 0,
        "gain": 65535 / 2047,
        "bands": {"red": 1, "green": 2, "blue": 3},
    }
    assert np.array_equal(rgb_of(cloud), np.rint(values[:, *yard.pixels] * (65535 / 2047)))


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("int8", 1, -128),
        ("int16", 100, -20_000),
        ("uint32", 1e6, 0),
        ("int32", 1, 1e9),
        ("float32", 1e-9, 0),
        ("float32", 0.1, -30),
        ("float64", 0.01, 290),
    ],
)
def test_any_range_of_values_can_be_read_back(yard, dtype, gain, offset):
    levels = yard.rgb.astype(float)
    levels[:, 1, [1, 4, 7]] = [1, 255, 128]  # the darkest and brightest, and zero in int8
    values = (np.concatenate([levels, levels[:1] / 2]) * gain + offset).astype(dtype)
    cloud = yard.coloured(image=yard.image("a.tif", values))
    scaling, colours = summary_of(yard)["scaling"], np.vstack([rgb_of(cloud), cloud.nir])
    assert (cloud.visibility == SEEN).all() and colours[:3].any(0).all()
    assert np.ptp(colours) > 30_000
    restored = colours / scaling["gain"] + scaling["offset"]
    assert np.abs(restored - values[:, *yard.pixels]).max() <= 1.001 / scaling["gain"]


def test_a_glint_turns_no_point_black_and_no_data_counts_for_nothing(yard):
    values = (yard.rgb / 255).astype("f4")
    values[:, 1, 1], values[0, 1, 4], values[:, 1, 7] = 1e6, -9999, -9999
    cloud = yard.coloured(image=yard.image("a.tif", values, nodata=-9999))
    assert summary_of(yard)["scaling"]["offset"] == 0
    assert np.flatnonzero(cloud.visibility).tolist() == [2]
    assert np.flatnonzero(~rgb_of(cloud).any(0)).tolist() == [2]
    assert rgb_of(cloud)[:, 0].tolist() == [round(1e6 / 2**20 * 65535)] * 3


@pytest.mark.parametrize(("own", "kept"), [(30_000, 30_000), (100, 25_700)])
def test_unseen_points_keep_their_colours_if_asked(yard, own, kept):
    fields = dict.fromkeys(("red", "green", "blue", "nir"), own)
    inputs = yard.cloud("a.laz", point_format=8, **fields), yard.image("a.tif", yard.rgb[..., :60])
    outside = yard.pixels[1] >= 60
    plain = yard.coloured(*inputs)
    assert "colorized.unseen=keep" in yard.said and not rgb_of(plain)[:, outside].any()
    cloud = yard.coloured(*inputs, colorized={"unseen": "keep"})
    assert "colorized.unseen" not in yard.said
    assert np.array_equal(cloud.visibility == OUTSIDE, outside)
    assert (rgb_of(cloud)[:, outside] == kept).all() and (cloud.nir == own).all()
    assert np.array_equal(rgb_of(cloud)[:, ~outside], rgb_of(plain)[:, ~outside])


def test_fields_that_have_our_names_are_kept_under_others(yard):
    def add(las):
        las.add_extra_dims([laspy.ExtraBytesParams(name, "f4") for name in ("visibility", "nir")])

    image = yard.image("a.tif", yard.rgb[[0, 1, 2, 0]], photometric="minisblack")
    cloud = yard.coloured(yard.cloud("a.las", edit=add, visibility=0.5, nir=0.25), image)
    assert (cloud.visibility_input == 0.5).all() and (cloud.nir_input == 0.25).all()
    assert np.array_equal(cloud.nir, cloud.red) and not cloud.visibility.any()
    first = yard.written.read_bytes()
    yard.coloured(yard.written, image)
    assert yard.written.read_bytes() == first


@pytest.mark.parametrize(("version", "point_format"), [("1.2", 1), ("1.4", 1), ("1.4", 6)])
@pytest.mark.parametrize("source", ["wrong label", "prj", "no code"])
def test_it_states_the_crs_that_was_registered(yard, version, point_format, source):
    crs, xyz = (ODD_TM, yard.xyz - [1000, 0, 0]) if source == "no code" else (yard.crs, yard.xyz)
    path = yard.cloud("a.las", None if source == "prj" else 32632, version, point_format, xyz)
    if source == "prj":
        path.with_suffix(".prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))
    cloud = yard.coloured({"files": [str(path)], "crs": None if source == "prj" else crs})
    to_utm = pyproj.Transformer.from_crs(cloud.header.parse_crs(), yard.crs)
    assert to_utm.transform(*xyz[0, :2]) == pytest.approx(yard.xyz[0, :2], abs=1e-3)
    assert cloud.header.global_encoding.wkt == (version == "1.4")
    assert not any("disagree" in note for note in read_back(yard).assumptions)


@pytest.mark.parametrize(("version", "point_format"), [("1.2", 1), ("1.4", 6)])
@pytest.mark.parametrize("given", [{"crs": "EPSG:32631+8228"}, {"z_unit": "foot"}])
def test_and_the_unit_of_its_heights(yard, version, point_format, given):
    path = yard.cloud("a.las", yard.crs, version, point_format)
    yard.coloured({"files": [str(path)]} | given)
    assert read_back(yard).frame.z_unit_m == pytest.approx(0.3048, rel=1e-9)


def test_a_new_horizontal_crs_leaves_the_vertical_one(yard):
    path = yard.cloud("a.las", "EPSG:32632+5703")
    crs = yard.coloured({"files": [str(path)], "crs": yard.crs}).header.parse_crs()
    assert [part.to_epsg() for part in crs.sub_crs_list] == [32631, 5703]


def test_named_columns_of_text_are_kept(yard):
    n = np.arange(len(yard.xyz))
    columns = {
        "ReturnNumber": 1 + n % 2,
        "Number_Of_Returns": 2 + 0 * n,
        "PointSourceId": n % 7,
        "GpsTime": 3e8 + n / 1e4,
        "ScanAngleRank": n % 30 - 15,
        "Intensity": -n / 8,
        "UserData": 250 + n,
        "Height": n / 4,
        "Note": np.where(n % 2, "roof", '"a, b"'),
        "Nx": np.where(n == 900, "", "0.5"),
    }
    rows = zip(*yard.xyz.T, *columns.values(), strict=True)
    lines = [",".join(["X", "Y", "Z", *columns]), *(",".join(map(str, row)) for row in rows)]
    (path := yard.path("a.csv")).write_text("\n".join(lines))
    path.with_suffix(".prj").write_text(pyproj.CRS("EPSG:32631+5703").to_wkt("WKT1_GDAL"))
    cloud = yard.coloured(path)
    assert np.array_equal(cloud.xyz, yard.xyz)
    for name, title in {
        "return_number": "ReturnNumber",
        "number_of_returns": "Number_Of_Returns",
        "point_source_id": "PointSourceId",
        "gps_time": "GpsTime",
        "intensity_input": "Intensity",
        "user_data_input": "UserData",
        "Height": "Height",
    }.items():
        assert np.array_equal(cloud[name], columns[title]), name
    assert cloud.scan_angle * 0.006 == pytest.approx(columns["ScanAngleRank"], abs=0.003)
    assert np.array_equal(cloud.Nx, np.where(n == 900, np.nan, 0.5), equal_nan=True)
    assert cloud.header.global_encoding.value == 1 + 16
    assert [part.to_epsg() for part in cloud.header.parse_crs().sub_crs_list] == [32631, 5703]
    assert "left out of the coloured cloud: Note" in yard.said


def test_archives_give_files_named_after_their_members(yard):
    folder = yard.path("tiles")
    folder.mkdir()
    with zipfile.ZipFile(folder / "both.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(yard.cloud("a.laz", xyz=yard.xyz[:400]), "data/a.copc.laz")
        archive.write(yard.cloud("b.las", xyz=yard.xyz[400:800]), "data/b.las")
    (folder / "c.las.gz").write_bytes(
        gzip.compress(yard.cloud("c.las", xyz=yard.xyz[800:]).read_bytes())
    )
    with zipfile.ZipFile(image := yard.path("ortho.zip"), "w") as archive:
        archive.write(yard.image("a.tif"), "a.tif")
    results = yard.register(folder / "both.zip", image)
    assert len(list(yard.apply(results=results).glob("colorized/*.laz"))) == 2
    out = yard.apply({"files": sorted(map(str, folder.iterdir()))}, results=results)
    colours = [rgb_of(laspy.read(out / f"colorized/{stem}.laz")) for stem in "abc"]
    assert np.array_equal(np.hstack(colours), yard.rgb[:, *yard.pixels].astype(int) * 257)
    assert len(list(folder.iterdir())) == 2


@pytest.fixture(scope="module", params=[("1.2", 1), ("1.4", 10)], ids=["legacy", "waveform"])
def both(request, yard):
    """The same cloud as plain LAZ and, with small nodes and several piles, as COPC."""
    n = np.arange(len(yard.xyz))
    fields = {"gps_time": n, "return_number": 1 + n % 3, "number_of_returns": 3}
    fields |= {"classification": n % 6, "key_point": n % 2, "edge_of_flight_line": n // 2 % 2}
    fields |= {"scan_angle_rank": -12} if request.param[1] == 1 else {"scan_angle": -2000}
    path = yard.cloud("a.copc.laz", yard.crs, *request.param, **fields)
    plain = yard.coloured(path)
    assert yard.written.name == "a.laz"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(copc, "NODE_POINTS", 100)
        patch.setattr(copc, "SORTED_POINTS", 500)
        yard.coloured(path, colorized={"copc": True})
    return plain, yard.written


def test_copc_has_the_same_points_in_an_octree(both):
    plain, path = both
    assert path.name == "a.copc.laz"
    with laspy.CopcReader.open(path) as reader:
        points, overview = reader.query(), reader.query(level=0)
        corner = plain.xyz[:, :2].min(0)
        inside = reader.spatial_query(laspy.copc.Bounds(corner, corner + 20.1))
        assert reader.header.parse_crs().to_epsg() == 32631 and reader.header.global_encoding.wkt
        assert (reader.copc_info.gps_min, reader.copc_info.gps_max) == (0, len(plain) - 1)
    assert 60 < len(overview) < 140 and np.ptp(overview.x) > 55
    assert len(inside) == (plain.xyz[:, :2] < corner + 20.1).all(1).sum()
    points = points[np.argsort(points.gps_time)]
    for name in set(points.point_format.dimension_names) & {*plain.point_format.dimension_names}:
        assert np.array_equal(points[name], plain[name]), name
    assert (points.scan_angle == -2000).all()


@pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")
def test_pdal_streams_a_window_of_it(both, tmp_path):
    plain, path = both
    west, south = plain.xyz[:, :2].min(0) - 0.1
    window = f"--readers.copc.bounds=([{west},{west + 20}],[{south},{south + 20}])"
    command = ["pdal", "translate", path, tmp_path / "a.txt", "-r", "readers.copc", window]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    table = np.genfromtxt(tmp_path / "a.txt", delimiter=",", names=True)
    inside = (plain.xyz[:, :2] < [west + 20, south + 20]).all(1)
    assert np.array_equal(np.sort(table, order="GpsTime")["Red"], plain.red[inside])
    assert "visibility" in table.dtype.names
