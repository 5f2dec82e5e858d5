"""Clouds as lines of text."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerolign.core.points import xyz_of
from aerolign.errors import InputError
from aerolign.io.clouds import xyz as xyz_io
from aerolign.io.clouds.points import las_header_of, read_las_records, read_points
from aerolign.settings.inputs import LidarSettings, TableSettings

PLAIN = "{x} {y} {z} {i}\n"
LAYOUTS = {
    "blanks": ("", PLAIN, {}),
    "aligned": ("", "  {x}   {y}  {z}  {i} \n\n", {}),
    "tabs": ("", "{x}\t{y}\t{z}\t{i}\r\n", {}),
    "bars": ("", "{x}|{y}|{z}|{i}\n", {}),
    "comma and blank": ("", "{x}, {y}, {z}, {i}\n", {}),
    "header": ("Survey of May\nIntensity,Z,Northing (m),Easting (m)\n", "{i},{z},{y},{x}\n", {}),
    "CloudCompare": ("//X Y Z Scalar_Intensity\n40\n", PLAIN, {}),
    "pts": ("40\n", "{x} {y} {z} {i} 10 20 30\n", {}),
    "quoted": ('"X","Y","Z","Intensity"\n', '"{x}","{y}","{z}","{i}"\n', {}),
    "named by the setting": (
        "",
        "7 {y} {x} {z} {i}\n",
        {"columns": ["skip", "y", "x", "z", "intensity"]},
    ),
}


def text_of(xyz, line):
    return "".join(line.format(x=x, y=y, z=z, i=i) for i, (x, y, z) in enumerate(xyz[:40]))


@pytest.fixture
def check(tmp_path, read_cloud, points_of, xyz):
    def run(text, encoding="utf-8", **settings):
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        cloud = read_cloud(tmp_path / "a.txt", crs=32631, **settings)
        points = points_of(cloud)
        read = cloud.frame.to_cloud(xyz_of(points))
        np.testing.assert_allclose(read, xyz[:40], rtol=0, atol=1e-4)
        return cloud, points["intensity"].tolist()

    return run


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(check, xyz, name):
    header, line, settings = LAYOUTS[name]
    assert check(header + text_of(xyz, line), **settings)[1] == list(range(40))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("delimiter", "; ")
def test_encodings_and_decimal_commas(check, xyz, encoding, delimiter):
    text = text_of(xyz, PLAIN).replace(".", ",").replace(" ", delimiter)
    assert check("Levé\r\n" + text, encoding)[1] == list(range(40))


def test_fractions_of_intensity_are_spread(check, xyz):
    intensity = check(text_of(xyz, "{x} {y} {z} 0.{i:02}\n"))[1]
    assert intensity == pytest.approx(np.linspace(0, 65535, 40), abs=0.51)


def test_shares_and_records(check, xyz, monkeypatch):
    monkeypatch.setattr(xyz_io, "CHUNK_CHARACTERS", 200)
    cloud, _ = check(text_of(xyz, PLAIN) + "nan nan nan 0\n")
    chunks = [*read_points(cloud, 0, 0, 0.4), *read_points(cloud, 0, 0.4, 1)]
    assert np.concatenate(chunks)["intensity"].tolist() == list(range(40))
    runs = [*read_las_records(cloud, 0, 0, 15), *read_las_records(cloud, 0, 15, 41)]
    records = map(las_header_of(cloud, 0).scaled, runs)
    stored = np.vstack([np.column_stack([part.x, part.y, part.z]) for part in records])
    np.testing.assert_allclose(stored, xyz[:40], rtol=0, atol=1e-6)
    assert "x 1, y 2, z 3, intensity 4" in cloud.assumptions[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3 4 5\n", r"which of its 5 columns.*lidar\.columns"),
        ("a b c\n1 2 3\n", r"which of its 3 columns.*lidar\.columns"),
        ("x,y,z\n500000,5,5000000,5,30,5\n", "6 values a line for 3 columns"),
        ("1 2 3\n4 5 6\n7 eight 9\n1 2 3\n", "the line '7 eight 9'"),
        ("ply\nformat binary\n", r"neither LAS, LAZ nor text.*lidar\.pdal_pipeline"),
    ],
)
def test_ambiguous_text_is_refused(check, text, message):
    with pytest.raises(InputError, match=rf"a\.txt: .*{message}"):
        check(text)


WORDS = ["1", "2.5", "3,5", "1e999", "nan", "x", "y", "z", *' ,;\t"#\n\r\0é', "1 2 3\n", "x,y,z\n"]


@given(st.lists(st.sampled_from(WORDS), max_size=30), st.sampled_from(["utf-8", "utf-16"]))
def test_any_text_is_read_or_named(tmp_path_factory, words, encoding):
    path = tmp_path_factory.getbasetemp() / "fuzzed.xyz"
    path.write_bytes("".join(words).encode(encoding))
    try:
        layout = xyz_io.detect_format(path, LidarSettings(), TableSettings())
        count, columns = xyz_io.sample_text(path, layout, 100)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert [len(columns[axis]) for axis in "xyz"] == [count] * 3
