"""Wrong headers, strays and corrupt files cost little and are named."""

import struct
from collections import Counter

import numpy as np
import pytest

from aerolign.errors import InputError
from aerolign.io.clouds import las
from aerolign.io.clouds import metadata as cloud_metadata

BOUNDS_BYTE, COUNT_BYTE = 179, 247


def patch(path, position, layout, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into(layout, data, position, *values)
    path.write_bytes(data)
    return path


def first_point_byte(path):
    return struct.unpack_from("<I", path.read_bytes(), 96)[0]


@pytest.mark.parametrize(
    "bounds",
    [[0] * 6, [np.nan] * 6, [5e8, 5e8, 5e9, 5e9, 5e4, 3e4], [1e300, -1e300] * 3],
    ids=["zero", "nan", "unscaled", "vast"],
)
def test_wrong_bounds_are_replaced(tmp_path, write_las, read_cloud, cloud, xyz, bounds):
    read = read_cloud(patch(write_las(tmp_path / "a.las", xyz), BOUNDS_BYTE, "<6d", *bounds))
    assert (read.box, read.z_range_m) == (cloud.box, cloud.z_range_m)
    assert any("bounds in the header of a.las" in note for note in read.assumptions)


@pytest.mark.parametrize("sampled", [10_000, 100], ids=["seen", "missed by the sample"])
@pytest.mark.parametrize("stray", [(0, 0, 0), (503_000, 5_000_040, 40), (500_050, 5_000_040, 9e4)])
def test_one_stray_point(
    tmp_path, write_las, read_cloud, points_of, cloud, xyz, monkeypatch, stray, sampled
):
    monkeypatch.setattr(cloud_metadata, "SAMPLE_POINTS", sampled)
    read = read_cloud(write_las(tmp_path / "a.laz", np.insert(xyz, 1500, stray, 0), scale=0.01))
    assert read.box == pytest.approx(cloud.box)
    assert read.z_range_m == pytest.approx(cloud.z_range_m)
    assert len(points_of(read)) == len(xyz)


def test_a_stray_tile_is_named(tmp_path, write_las, read_cloud, xyz):
    paths = [write_las(tmp_path / f"{name}.las", xyz) for name in "ab"]
    far = write_las(tmp_path / "far.las", xyz + np.array([0, 400_000, 0]))
    with pytest.raises(InputError, match=r"far\.las: the cloud spans 400 km; the limit is 100 km"):
        read_cloud(*paths, far)


def test_the_limit_on_points(read_cloud, cloud, monkeypatch):
    monkeypatch.setattr(cloud_metadata, "MAX_POINTS", 1999)
    with pytest.raises(InputError, match="2,000 points; the limit is 1,999"):
        read_cloud(cloud.files[0].path)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize(
    "claim",
    [(COUNT_BYTE, "<Q", 9_000_000_000), (100, "<I", 4_000_000_000), (243, "<I", 4_000_000_000)],
    ids=["points", "records", "extended records"],
)
def test_a_header_that_claims_billions(tmp_path, write_las, read_cloud, xyz, name, claim):
    with pytest.raises(InputError, match=f"{name}: is truncated or corrupt"):
        read_cloud(patch(write_las(tmp_path / name, xyz), *claim))


def test_a_chunk_that_claims_gigabytes(tmp_path, write_las, read_cloud, xyz):
    path = write_las(tmp_path / "a.laz", xyz)
    first_layer_size = first_point_byte(path) + 8 + 30 + 4
    with pytest.raises(InputError, match=r"a\.laz: .*smaller than its layers"):
        read_cloud(patch(path, first_layer_size, "<I", 4_000_000_000))


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("share", [0, 0.005, 0.05, 0.6, 0.999])
def test_a_truncated_file(tmp_path, write_las, read_cloud, xyz, name, share):
    content = write_las(tmp_path / name, xyz).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=f"{name}: is truncated or corrupt"):
        read_cloud(tmp_path / name)


@pytest.mark.parametrize(
    ("raised", "seen"),
    [(type("PanicException", (BaseException,), {}), InputError), (SystemExit, SystemExit)],
)
def test_a_panic_is_bad_input_but_an_exit_is_not(
    tmp_path, write_las, read_cloud, xyz, monkeypatch, raised, seen
):
    def fail(*_):
        raise raised("index out of bounds")

    path = write_las(tmp_path / "a.laz", xyz)
    monkeypatch.setattr(las.lazrs, "decompress_points_with_chunk_table", fail)
    with pytest.raises(seen, match="index out of bounds"):
        read_cloud(path)


@pytest.mark.parametrize(
    ("name", "version", "point_format"),
    [("a.las", "1.2", 1), ("a.laz", "1.2", 3), ("a.laz", "1.4", 7)],
)
def test_any_damage_is_read_or_named(
    tmp_path, write_las, read_cloud, points_of, damaged, xyz, name, version, point_format
):
    path = write_las(tmp_path / name, xyz[:200], version=version, point_format=point_format)
    content, start = path.read_bytes(), first_point_byte(path)
    spans = [(4, 227), (227, start), (start - 60, start + 80), (len(content) - 30, len(content))]
    outcomes = Counter()
    for data in damaged(content, 60, spans):
        path.write_bytes(data)
        try:
            assert np.isfinite(points_of(read_cloud(path))["x"]).all()
            outcomes["read"] += 1
        except InputError as error:
            assert name in str(error)
            outcomes["named"] += 1
    assert min(outcomes["read"], outcomes["named"]) > 5
