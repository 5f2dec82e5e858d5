"""LAS and LAZ of every kind give the points that were written."""

import laspy
import numpy as np
import pyproj
import pytest

from aerolign.core.cloud import CloudMetadata
from aerolign.core.points import xyz_of
from aerolign.errors import InputError
from aerolign.io.atomic import write_json
from aerolign.io.clouds import las as las_io
from aerolign.io.clouds.points import las_header_of, read_las_records, read_points
from aerolign.io.results.records import read_record

UTM = "EPSG:32631"
FORMATS = [("1.1", 0), ("1.1", 1), ("1.2", 2), ("1.2", 3), ("1.3", 4), ("1.3", 5)]
FORMATS += [("1.4", number) for number in (1, 6, 7, 8, 9, 10)]


def moved(xyz, source, target):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack([*transformer.transform(*xyz[:, :2].T), xyz[:, 2]])


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize(("version", "point_format"), FORMATS)
def test_every_format(
    tmp_path, write_las, read_cloud, points_of, xyz, version, point_format, suffix
):
    count = np.arange(len(xyz))
    fields = {"intensity": count * 30, "point_source_id": count % 5, "classification": count % 3}
    fields |= {"return_number": 1 + count % 2, "number_of_returns": 2}
    cloud = read_cloud(
        write_las(tmp_path / f"a{suffix}", xyz, UTM, version, point_format, **fields)
    )
    points = points_of(cloud)
    np.testing.assert_allclose(cloud.frame.to_cloud(xyz_of(points)), xyz, rtol=0, atol=1e-4)
    assert np.array_equal(points["intensity"], count * 30)
    assert np.array_equal(points["strip"], count % 5)
    assert np.array_equal(points["label"], count % 3)
    assert np.array_equal(points["early"], count % 2 == 0)
    assert (cloud.has_intensity, cloud.has_ground_class, cloud.has_returns) == (True, True, True)


def test_the_metadata_of_a_bare_cloud(cloud, tmp_path):
    assert cloud.box.size == pytest.approx([100, 80])
    assert cloud.density_per_m2 == pytest.approx(0.25)
    assert cloud.z_range_m == pytest.approx((30, 50))
    assert not (cloud.has_intensity or cloud.has_ground_class or cloud.has_returns)
    write_json(tmp_path / "a.json", cloud)
    assert read_record(tmp_path / "a.json", CloudMetadata) == cloud


@pytest.mark.parametrize(
    ("crs", "settings", "xy_m", "z_m"),
    [
        ("EPSG:2992", {}, 0.3048, 0.3048),
        ("EPSG:2286", {}, 1200 / 3937, 1200 / 3937),
        ("EPSG:2991+6360", {}, 1, 1200 / 3937),
        ("EPSG:2992+5703", {}, 0.3048, 1),
        ("EPSG:2992", {"z_unit": "m"}, 0.3048, 1),
        ("EPSG:2991", {"xy_unit": "ft"}, 0.3048, 0.3048),
        (None, {"crs": 2992}, 0.3048, 0.3048),
        (UTM, {"crs": "EPSG:2991+8228"}, 1, 0.3048),
    ],
)
def test_units(tmp_path, write_las, read_cloud, points_of, xyz, crs, settings, xy_m, z_m):
    true_m = xyz - [100_000, 4_800_000, 0]
    cloud = read_cloud(write_las(tmp_path / "a.las", true_m / [xy_m, xy_m, z_m], crs), **settings)
    read_m = xyz_of(points_of(cloud))
    np.testing.assert_allclose(read_m[:, 2], true_m[:, 2], atol=1e-3)
    np.testing.assert_allclose(read_m - read_m[0], true_m - true_m[0], atol=2e-3)
    assert cloud.frame.map_unit_m == pytest.approx(xy_m, rel=1e-9)


@pytest.mark.parametrize(
    ("crs", "scale", "swap"),
    [("EPSG:4326", 1e-9, False), ("EPSG:4326", 1e-9, True), ("EPSG:3857", 1e-3, False)],
)
def test_degrees_and_web_mercator_become_ground_metres(
    tmp_path, write_las, read_cloud, points_of, xyz, crs, scale, swap
):
    stored = moved(xyz, UTM, crs)[:, [1, 0, 2] if swap else [0, 1, 2]]
    cloud = read_cloud(write_las(tmp_path / "a.las", stored, crs, scale=scale), swap_xy=swap)
    read_m = xyz_of(points_of(cloud))
    on_ground_m = (xyz - xyz[0]) / [0.9996, 0.9996, 1]  # UTM's scale on its central meridian
    np.testing.assert_allclose(read_m - read_m[0], on_ground_m, atol=0.02)
    np.testing.assert_allclose(cloud.frame.to_cloud(read_m)[:, :2], stored[:, :2], atol=2 * scale)


def test_a_missing_crs_is_asked_for_or_read_from_a_prj(tmp_path, write_las, read_cloud, xyz):
    path = write_las(tmp_path / "a.las", xyz, None)
    with pytest.raises(InputError, match=r"a\.las: states no usable CRS. Set lidar\.crs"):
        read_cloud(path)
    (tmp_path / "a.prj").write_text(pyproj.CRS(UTM).to_wkt("WKT1_ESRI"), encoding="utf-8-sig")
    assert pyproj.CRS(read_cloud(path).frame.cloud_crs).to_epsg() == 32631


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"crs": "EPSG:99999"}, r"lidar\.crs: 'EPSG:99999' is not"),
        ({"crs": "EPSG:5703"}, "not a projected or geographic CRS"),
        ({"crs": "EPSG:4326"}, r"no place on Earth.*lidar\.crs"),
        ({"crs": "EPSG:4326", "xy_unit": "foot"}, "is in degrees"),
        ({"drop_classes": [0]}, r"lidar\.drop_classes"),
    ],
)
def test_settings_that_cannot_be_right(cloud, read_cloud, settings, message):
    with pytest.raises(InputError, match=message):
        read_cloud(cloud.files[0].path, **settings)


def test_tiles_of_mixed_kinds_make_one_cloud(tmp_path, write_las, read_cloud, points_of, xyz):
    west = xyz[:, 0] < 500_050
    first = write_las(tmp_path / "côte ouest.LAZ", xyz[west], UTM, "1.2", 1)
    second = write_las(tmp_path / "east.las", xyz[~west], None)
    laspy.create().write(tmp_path / "empty.las")
    cloud = read_cloud(first, second, tmp_path / "empty.las")
    read = cloud.frame.to_cloud(xyz_of(points_of(cloud)))
    np.testing.assert_allclose(read, np.vstack([xyz[west], xyz[~west]]), rtol=0, atol=1e-4)
    assert cloud.box.size == pytest.approx([100, 80])
    assert "empty.las has no points" in cloud.assumptions[0]
    assert "(east.las first) state no CRS" in cloud.assumptions[1]


@pytest.mark.parametrize(
    ("crs", "message"), [("EPSG:32632", r"lidar\.crs"), (f"{UTM}+6360", r"lidar\.z_unit")]
)
def test_tiles_that_disagree(tmp_path, write_las, read_cloud, cloud, xyz, crs, message):
    with pytest.raises(InputError, match=rf"odd\.las: .*{message}"):
        read_cloud(cloud.files[0].path, write_las(tmp_path / "odd.las", xyz, crs))


@pytest.mark.parametrize(("version", "point_format"), [("1.2", 1), ("1.4", 6)])
def test_noise_and_withheld_points(
    tmp_path, write_las, read_cloud, points_of, xyz, version, point_format
):
    labels, withheld = np.resize([2, 7, 18, 6, 1], len(xyz)), np.arange(len(xyz)) % 3 == 0
    fields = {"classification": labels, "withheld": withheld}
    path = write_las(tmp_path / "a.laz", xyz, UTM, version, point_format, **fields)
    for settings, dropped in [({}, [7, 18]), ({"drop_classes": [6]}, [6])]:
        kept = ~withheld & ~np.isin(labels, dropped)
        assert np.array_equal(points_of(read_cloud(path, **settings))["label"], labels[kept])
    cloud = read_cloud(path)
    records = read_las_records(cloud, 0, 0, len(xyz))
    assert las_header_of(cloud, 0).point_count == sum(map(len, records)) == len(xyz)


def test_unclassified_spikes_do_not_stretch_the_heights(tmp_path, write_las, read_cloud, xyz):
    spiked = xyz.copy()
    spiked[5:8, 2] = [900, 400, -300]
    assert read_cloud(write_las(tmp_path / "a.las", spiked)).z_range_m == pytest.approx((30, 50))


def test_a_lake_between_two_shores_is_no_stray(tmp_path, write_las, read_cloud, points_of, xyz):
    shores = np.vstack([xyz, xyz[:100] + np.array([2500, 0, 0])])
    cloud = read_cloud(write_las(tmp_path / "a.las", shores))
    assert cloud.box.size == pytest.approx([2600, 80])
    assert len(points_of(cloud)) == 2100


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_shares_partition_a_file_of_several_chunks(
    tmp_path, write_las, read_cloud, points_of, xyz, monkeypatch, suffix
):
    many = np.tile(xyz, (55, 1))  # a LAZ chunk has 50,000 points
    numbers = np.arange(len(many)) % 65521
    cloud = read_cloud(write_las(tmp_path / f"a{suffix}", many, intensity=numbers))
    monkeypatch.setattr(las_io, "CHUNK_POINTS", 30_000)
    for largest in (las_io.MAX_LAZ_CHUNK_POINTS, 10):  # the second streams
        monkeypatch.setattr(las_io, "MAX_LAZ_CHUNK_POINTS", largest)
        shares = [(0, 0.3), (0.3, 0.3), (0.3, 0.95), (0.95, 1)]
        chunks = [chunk for share in shares for chunk in read_points(cloud, 0, *share)]
        assert np.array_equal(np.concatenate(chunks)["intensity"], numbers)
        assert max(map(len, chunks)) <= 80_000
