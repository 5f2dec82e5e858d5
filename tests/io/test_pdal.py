"""PDAL pipelines, run by the real program where it is on the PATH."""

import json
import shutil
import subprocess
import sys

import laspy
import numpy as np
import pyproj
import pytest

from aerolign.core.points import xyz_of
from aerolign.errors import InputError
from aerolign.io.clouds.pdal import pipeline_inputs, read_pipeline, run_pipeline

SMRF = {"type": "filters.smrf"}
needs_pdal = pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")


@pytest.fixture
def pipeline(tmp_path):
    def write(record, encoding="utf-8"):
        path = tmp_path / "$(a) 'b'.json"
        path.write_text(json.dumps(record), encoding)
        return path

    return write


@pytest.mark.parametrize(
    "writers", [[], ["out.laz"], [{"filename": "out.laz"}], [{"type": "writers.gdal"}]]
)
def test_writers_are_left_out(pipeline, writers):
    assert read_pipeline(pipeline(["a.e57", SMRF, *writers])) == ["a.e57", SMRF]
    assert read_pipeline(pipeline({"pipeline": ["a.e57", *writers]}, "utf-16")) == ["a.e57"]


@pytest.mark.parametrize("record", [[], {}, 3, [3], {"pipeline": [{"type": "writers.las"}]}])
def test_what_is_no_pipeline(pipeline, record):
    with pytest.raises(InputError, match=r"lidar\.pdal_pipeline"):
        read_pipeline(pipeline(record))


def test_local_inputs_are_found(tmp_path, pipeline):
    files = [tmp_path / name for name in ("a.e57", "t1.las", "t2.las")]
    for file in files:
        file.touch()
    remote = {"type": "readers.ept", "filename": "https://example.invalid/ept.json"}
    path = pipeline(["a.e57", {"filename": "t*.las"}, remote, SMRF])
    assert pipeline_inputs(path) == [path, *files]


def test_comments_are_passed_over(tmp_path):
    (tmp_path / "a.json").write_text(
        '// a "survey"\n[ /* the\nsource */ "a/*b*/ \\" //.las", // "c.las",\n'
        '{"type": "filters.smrf"} ] // end'
    )
    assert read_pipeline(tmp_path / "a.json") == ['a/*b*/ " //.las', SMRF]


def test_an_endless_name_is_refused(pipeline):
    with pytest.raises(InputError, match="names a file that cannot exist"):
        pipeline_inputs(pipeline(["9" * 3_000_000]))


def test_its_absence_is_told(tmp_path, pipeline, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="conda install -c conda-forge pdal"):
        run_pipeline(pipeline(["a.e57"]), tmp_path / "cloud.laz")


@needs_pdal
def test_its_failure_is_told(tmp_path, pipeline):
    with pytest.raises(InputError, match=r"PDAL failed: .*gone\.las"):
        run_pipeline(pipeline(["gone.las"]), tmp_path / "out/cloud.laz")
    assert not list((tmp_path / "out").iterdir())


def test_the_module_runs_in_an_environment_without_packages():
    code = f"import sys; sys.path.insert(0, {sys.modules['aerolign'].__path__[0] + '/..'!r})"
    subprocess.run(
        [sys.executable, "-S", "-c", code + "; import aerolign.io.clouds.pdal"], check=True
    )


@needs_pdal
def test_the_real_program(tmp_path, pipeline, write_las, read_cloud, points_of, xyz):
    write_las(tmp_path / "a.las", xyz)
    run_pipeline(pipeline(["a.las", {"type": "filters.head", "count": 500}]), tmp_path / "b.laz")
    cloud = read_cloud(tmp_path / "b.laz")
    read = cloud.frame.to_cloud(xyz_of(points_of(cloud)))
    np.testing.assert_allclose(read, xyz[:500], rtol=0, atol=0.002)


@needs_pdal
@pytest.mark.parametrize("streams", [True, False])
@pytest.mark.parametrize(("source", "target"), [(32631, 4326), (4326, 32631)])
def test_degrees_and_metres_keep_their_millimetres(
    tmp_path, pipeline, write_las, xyz, source, target, streams
):
    stored, expected = (
        np.column_stack(pyproj.Transformer.from_crs(32631, code, always_xy=True).transform(*xyz.T))
        for code in (source, target)
    )
    scales = {32631: 0.001, 4326: 1e-8}
    write_las(tmp_path / "a.las", stored, source, scale=scales[source])
    stages = ["a.las", {"type": "filters.reprojection", "out_srs": f"EPSG:{target}"}]
    stages += [] if streams else [{"type": "filters.tail", "count": len(xyz)}]
    run_pipeline(pipeline(stages), tmp_path / "b.laz")
    away = np.abs(laspy.read(tmp_path / "b.laz").xyz - expected).max(0)
    assert (away < 1.5 * np.array([scales[target], scales[target], 0.001])).all()


@needs_pdal
@pytest.mark.parametrize(("version", "point_format"), [("1.2", 1), ("1.4", 8)])
def test_the_header_and_the_fields_come_through(
    tmp_path, pipeline, write_las, xyz, version, point_format
):
    fields = {"gps_time": 3e8 + np.arange(len(xyz))} | ({"nir": 77} if point_format == 8 else {})
    source = laspy.read(write_las(tmp_path / "a.las", xyz, None, version, point_format, **fields))
    source.header.global_encoding.value = 1  # adjusted standard GPS time
    source.write(tmp_path / "a.las")
    theirs = {"type": "writers.las", "filename": "theirs.laz", "a_srs": "EPSG:32631"}
    run_pipeline(pipeline(["a.las", theirs]), tmp_path / "out/b.laz")
    result = laspy.read(tmp_path / "out/b.laz")
    assert result.header.global_encoding.value == 1 + 16  # and the CRS is WKT
    assert result.header.parse_crs().to_epsg() == 32631
    assert all(np.array_equal(result[name], source[name]) for name in fields)
    assert [path.name for path in tmp_path.rglob("*.laz")] == ["b.laz"]
