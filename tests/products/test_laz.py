from itertools import pairwise

import laspy
import numpy as np
import pytest

from aerolign.errors import InputError
from aerolign.io.clouds import laz
from aerolign.io.clouds.las import open_las
from aerolign.settings.products import distinct_stems

FORMATS = {0: 2, 1: 3, 2: 2, 3: 3, 4: 5, 5: 5, 6: 7, 7: 7, 8: 8, 9: 10, 10: 10}


def written_back(source, folder, cuts=()):
    """Joins pieces that end at `cuts`, and checks with laspy that nothing was lost."""
    with open_las(source) as las:
        header = las.header
        records = np.concatenate([chunk.array for chunk in las.read(0, las.count)])
    coloured, pieces = laz.coloured_header(header, infrared=False), []
    wide = laz.widened(records, coloured)
    wide[laz.FLAG] = np.arange(len(wide)) % 4
    for first, stop in pairwise([0, *cuts, len(wide)]):
        pieces.append(folder / f"{first}.npz")
        laz.write_piece(pieces[-1], coloured, first, wide[first:stop])
    assert laz.join_pieces(folder / "out.laz", coloured, pieces).sum() == len(records)

    before, after = laspy.read(source), laspy.read(folder / "out.laz")
    records = before.points.array
    assert after.point_format.id == FORMATS[before.point_format.id]
    assert np.array_equal(after.visibility, np.arange(len(wide)) % 4)
    for name in set(records.dtype.names) - {laz.FLAG}:
        assert after.points.array[name].tobytes() == records[name].tobytes(), name
    assert np.array_equal(after.xyz, before.xyz)
    assert np.array_equal(
        [after.header.mins, after.header.maxs], [after.xyz.min(0), after.xyz.max(0)]
    )
    assert after.header.number_of_points_by_return[0] == np.sum(
        np.asarray(after.return_number) == 1
    )
    assert after.header.global_encoding.wkt == before.header.global_encoding.wkt
    assert other_records(after) == other_records(before)
    return folder / "out.laz"


def other_records(cloud):
    return [
        (vlr.user_id, vlr.record_id, vlr.record_data_bytes())
        for vlr in [*cloud.vlrs, *(cloud.evlrs or [])]
        if vlr.user_id != "copc" and (vlr.user_id, vlr.record_id) != ("LASF_Spec", 4)
    ]


def random_cloud(path, point_format, count, channels=None):
    header = laspy.LasHeader(point_format=point_format)
    header.add_extra_dim(laspy.ExtraBytesParams("width", "u2", scales=[0.1], offsets=[5]))
    header.vlrs.append(laspy.VLR("vendor", 7, record_data=b"kept"))
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(count, header=header))
    rng = np.random.default_rng(point_format)
    for name in set(cloud.points.array.dtype.names):
        cloud.points.array[name] = rng.integers(0, 128, count)
    if channels:
        cloud.scanner_channel = rng.integers(0, channels, count)
    cloud.write(path)
    return path


@pytest.mark.parametrize("point_format", FORMATS)
def test_every_point_format_keeps_its_attributes(point_format, tmp_path):
    source = random_cloud(tmp_path / "in.las", point_format, 500, 1 if point_format > 8 else None)
    path = written_back(source, tmp_path, [123])
    assert laspy.read(path).width[0] == laspy.read(tmp_path / "in.las").width[0]


def test_waveforms_of_several_channels_are_kept_or_refused(tmp_path):
    try:
        written_back(random_cloud(tmp_path / "in.las", 9, 500, channels=4), tmp_path)
    except InputError as error:
        assert "several scanner channels" in str(error)
        assert not (tmp_path / "out.laz").exists()


def test_the_file_is_the_same_wherever_the_pieces_are_cut(tmp_path):
    source = random_cloud(tmp_path / "in.las", 1, 160_000)
    whole = written_back(source, tmp_path).read_bytes()
    for cuts in ([50_000], [10, 20, 120_000], [49_999, 150_001]):
        assert written_back(source, tmp_path, cuts).read_bytes() == whole


def test_a_coloured_file_can_be_coloured_again(tmp_path):
    once = written_back(random_cloud(tmp_path / "in.las", 6, 100), tmp_path)
    twice = written_back(once.rename(tmp_path / "once.laz"), tmp_path)
    assert list(laspy.read(twice).point_format.extra_dimension_names) == ["width", laz.FLAG]


def test_the_public_samples(shared, tmp_path):
    paths = sorted((shared / "formats/clouds").glob("*.la[sz]"))
    assert len(paths) > 25
    for path in paths:
        if path.name != "no-points.las":
            written_back(path, tmp_path)


def test_repeated_stems_get_numbers():
    paths = ["a/x.las", "b/X.laz", "c/x.laz", "x-2.laz", "y.copc.laz", "z.1.xyz.gz", "plain"]
    assert distinct_stems(paths) == ["x", "X-3", "x-4", "x-2", "y", "z.1", "plain"]
