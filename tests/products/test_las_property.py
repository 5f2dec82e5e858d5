"""Whatever a LAS file holds, its coloured file holds too. Both are taken apart here by hand."""

import io
import struct
from dataclasses import replace
from typing import NamedTuple

import laspy
import lazrs
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerolign.cli import apply
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.products.scaling import Scaling
from aerolign.settings.inputs import LidarSettings, TableSettings
from aerolign.stages.products import colorized

FORMATS = {0: (0, 1), 1: (0, 1), 2: range(4), 3: range(6), 4: range(11)}
PAIRS = [(minor, number) for minor, numbers in FORMATS.items() for number in numbers]
WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}
SIZES = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8]
NAMES = [b"width", b"echo", b"visibility", b"nir", b"Red", b"intensity", b"n" * 32, b"h\xc3\xb6he"]
EXTRA, LASZIP = (b"LASF_Spec", 4), (b"laszip encoded", 22204)
COUNT = 60


class Parts(NamedTuple):
    head: bytes
    records: list
    extended: list
    points: np.ndarray  # (n, size) bytes


def size_of(descriptor):
    kind, options = descriptor[2:4]
    return SIZES[(kind - 1) % 10] * ((kind - 1) // 10 + 1) if kind else options


@st.composite
def descriptors(draw):
    kind = draw(st.integers(0, 30))
    options = draw(st.sampled_from([0, 1, 6, 24, 31]) if kind else st.integers(1, 7))
    name, numbers = draw(st.sampled_from(NAMES)), struct.pack("<15d", *range(1, 16))
    return struct.pack("<2xBB32s4x120s32s", kind, options, name, numbers, b"d" * 32)


def packed(records, layout):
    return b"".join(
        struct.pack(layout, *key, len(data), text) + data for key, text, data in records
    )


def las_bytes(yard, minor, number, fields, cut, in_evlr, undescribed, seed):
    standard = laspy.PointFormat(number).dtype()
    size = standard.itemsize + sum(map(size_of, fields)) + undescribed
    points = np.random.default_rng(seed).integers(0, 256, (COUNT, size), np.uint8)
    xyz = np.rint((yard.xyz[::20][:COUNT] - yard.xyz[0]) * 100).astype("<i4")
    points[:, :12] = xyz.view(np.uint8)
    points[:, 15] &= 0b1100_0011 if number > 5 else 0b0110_0011  # in use, and of one channel
    points[0, 16 if number > 5 else 15] = 2
    wkt = pyproj.CRS(yard.crs).to_wkt("WKT1_GDAL").encode() + bytes(3)
    keys = struct.pack("<12H", 1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32631)
    crs = (2112, wkt) if number > 5 else (34735, keys)
    records = [((b"LASF_Projection", crs[0]), b"", crs[1]), ((b"v" * 16, 9), b"\xe9" * 32, b"kept")]
    records += [((b"LASF_Spec", 0), b"classes", b"\x02Bare-earth (a)\0" + bytes(32))]
    extended = [((b"vendor", 1), b"long", b"x" * 70_000)] if minor == 4 else []
    for group in filter(None, (fields[:cut], fields[cut:])):
        (extended if in_evlr and minor == 4 else records).append((EXTRA, b"", b"".join(group)))
    vlrs, head_size = packed(records, "<2x16sHH32s"), (227, 227, 227, 235, 375)[minor]
    first = head_size + len(vlrs) + 2
    bounds = np.column_stack([xyz.max(0), xyz.min(0)]) / 100 + yard.xyz[0, :, None]
    head = struct.pack("<4sHH16sBB", b"LASF", 7, 1 + 16 * (number > 5), b"guid", 1, minor)
    head += struct.pack("<32s32sHH", b"s" * 32, b"soft\xe9", 0, 0)
    head += struct.pack("<HIIBHI20x", head_size, first, len(records), number, size, COUNT)
    head += struct.pack("<12d", *[0.01] * 3, *yard.xyz[0], *bounds.ravel())
    head += struct.pack("<QQIQ120x", 0, first + points.size, len(extended), COUNT)
    tail = packed(extended, "<2x16sHQ32s")
    return head[:head_size] + vlrs + b"\xdd\xcc" + points.tobytes() + tail


def parts_of(data):
    head_size, first, count, number, size = struct.unpack_from("<HIIBH", data, 94)

    def records(position, count, layout):
        for _ in range(count):
            user, key, length, text = struct.unpack_from(layout, data, position)
            position += struct.calcsize(layout) + length
            yield (user.rstrip(b"\0"), key), text, data[position - length : position]

    vlrs = list(records(head_size, count, "<2x16sHH32s"))
    where = struct.unpack_from("<QI", data, 235) if data[25] == 4 else (0, 0)
    points = bytearray(data[first : first + COUNT * size].ljust(COUNT * size))
    if number & 128:
        (laszip,) = (record for key, _, record in vlrs if key == LASZIP)
        (stream := io.BytesIO(data)).seek(first)
        lazrs.LasZipDecompressor(stream, laszip).decompress_many(points)
    points = np.frombuffer(points, np.uint8).reshape(COUNT, size)
    return Parts(data[:head_size], vlrs, list(records(*where, "<2x16sHQ32s")), points)


@pytest.fixture(scope="module")
def colour(yard):
    """The two stages of the product, in the scene that `apply` made once."""
    scenes = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(apply, "_write", lambda scene, *_: scenes.append(scene) or [])
        yard.apply()
    (scene,) = scenes
    scene = replace(scene, surface_of=lambda tile: None)  # it went with the scratch
    colours = {"image": colorized.ViewColours(1, True, [1, 2, 3], Scaling())}

    def run(path):
        cloud = read_cloud_metadata([path], LidarSettings(), TableSettings())
        own, out = replace(scene, cloud=cloud), yard.path("summary.json")
        colorized.colour_points(own, colours, "black", 0, 1, piece := out.with_name("piece"))
        colorized.join_colorized(own, colours, "black", False, [piece], out)
        return out.with_name("in.laz")

    return run


@pytest.mark.parametrize(("minor", "number"), PAIRS)
@settings(max_examples=5)
@given(
    fields=st.lists(descriptors(), max_size=4),
    cut=st.integers(0, 3),
    in_evlr=st.booleans(),
    undescribed=st.sampled_from([0, 1, 3, 12, 300]),
    seed=st.integers(0, 99),
)
def test_all_but_colour_and_the_flag_is_the_same(
    yard, colour, minor, number, fields, cut, in_evlr, undescribed, seed
):
    source = yard.path("in.las")
    source.write_bytes(las_bytes(yard, minor, number, fields, cut, in_evlr, undescribed, seed))
    written = colour(source)
    old, new = parts_of(source.read_bytes()), parts_of(written.read_bytes())

    kinds = [laspy.PointFormat(n).dtype() for n in (number, WITH_COLOUR.get(number, number))]
    before, after = (
        each.points[:, : kind.itemsize].copy().view(kind)[:, 0]
        for each, kind in zip((old, new), kinds, strict=True)
    )
    for name in set(kinds[0].names) - {"red", "green", "blue"}:
        assert after[name].tobytes() == before[name].tobytes(), name
    assert np.array_equal(new.points[:, kinds[1].itemsize : -1], old.points[:, kinds[0].itemsize :])
    row, col = (index[::20][:COUNT] for index in yard.pixels)
    colours = [after[name] for name in ("red", "green", "blue")]
    assert np.array_equal(colours, yard.rgb[:, row, col] * np.uint16(257))

    for mine, theirs in ((new.records, old.records), (new.extended, old.extended)):
        kept = [record for record in mine if record[0] not in (EXTRA, LASZIP)]
        assert kept == [record for record in theirs if record[0] != EXTRA]
    (data,) = (record[2] for record in new.records + new.extended if record[0] == EXTRA)
    described = [data[start : start + 192] for start in range(0, len(data), 192)]
    for index, field in enumerate(fields):
        assert described[index][:4] + described[index][36:] == field[:4] + field[36:]
        names = [each[4:36] for each in fields[:index]]
        if field[4:36] not in names and field[4:36].rstrip(b"\0") not in NAMES[2:6]:
            assert described[index] == field
    assert sum(map(size_of, described)) == new.points.shape[1] - kinds[1].itemsize

    for span in (np.s_[:25], np.s_[26:94], np.s_[131:179]):  # all but the layout and the counts
        assert new.head[span] == old.head[span]
    assert new.head[25] == max(minor, 2)
    assert np.frombuffer(new.head[179:227]) == pytest.approx(np.frombuffer(old.head[179:227]))
    cloud = laspy.read(written)  # other programs open it
    assert not cloud.visibility.any()
    returns = np.bincount(np.asarray(cloud.return_number), minlength=16)
    legacy = (COUNT, *returns[1:6]) if number < 6 else (0,) * 6
    assert struct.unpack_from("<6I", new.head, 107) == legacy
    assert minor < 4 or struct.unpack_from("<16Q", new.head, 247) == (COUNT, *returns[1:])

    again = colour(written)
    assert again.read_bytes() == written.read_bytes()
