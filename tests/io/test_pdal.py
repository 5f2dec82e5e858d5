"""PDAL pipelines. Only the last test runs PDAL; the others check what it would be handed."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from aerolign.core.points import xyz_of
from aerolign.errors import InputError
from aerolign.io.pdal import pipeline_inputs, read_pipeline, run_pipeline

SMRF = {"type": "filters.smrf"}
RECORDER = """
import json, os, sys
stages = json.load(open(sys.argv[2]))["pipeline"]
json.dump([sys.argv[1], os.getcwd(), stages], open(stages[-1]["filename"], "w"))
"""


@pytest.fixture
def pipeline(tmp_path):
    def write(record, encoding="utf-8"):
        path = tmp_path / "$(a) 'b'.json"
        path.write_text(json.dumps(record), encoding)
        return path

    return write


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a Python program named pdal, and nothing else, on the PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def install(code):
        (folder / "pdal").write_text(f"#!{sys.executable}\n{code}")
        (folder / "pdal").chmod(0o755)

    return install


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


def test_the_command_line(tmp_path, pipeline, stand_in):
    stand_in(RECORDER)
    output = tmp_path / "out" / "cloud.laz"
    run_pipeline(pipeline(["a.e57", SMRF, "theirs.laz"]), output)
    command, folder, (*stages, writer) = json.loads(output.read_text())
    assert (command, folder, stages) == ("pipeline", str(tmp_path.resolve()), ["a.e57", SMRF])
    assert writer["type"] == "writers.las"
    assert list(output.parent.iterdir()) == [output]


def test_absence_and_failure_are_told(tmp_path, pipeline, stand_in):
    output = tmp_path / "out" / "cloud.laz"
    with pytest.raises(InputError, match="conda install -c conda-forge pdal"):
        run_pipeline(pipeline(["a.e57"]), output)
    stand_in(RECORDER + "sys.exit('no such reader')")
    with pytest.raises(InputError, match="PDAL failed: no such reader"):
        run_pipeline(pipeline(["a.e57"]), output)
    assert not list(output.parent.iterdir())


def test_the_module_runs_in_an_environment_without_packages():
    code = f"import sys; sys.path.insert(0, {sys.modules['aerolign'].__path__[0] + '/..'!r})"
    subprocess.run([sys.executable, "-S", "-c", code + "; import aerolign.io.pdal"], check=True)


@pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")
def test_the_real_program(tmp_path, pipeline, write_las, read_cloud, points_of, xyz):
    write_las(tmp_path / "a.las", xyz)
    run_pipeline(pipeline(["a.las", {"type": "filters.head", "count": 500}]), tmp_path / "b.laz")
    cloud = read_cloud(tmp_path / "b.laz")
    read = cloud.frame.to_cloud(xyz_of(points_of(cloud)))
    np.testing.assert_allclose(read, xyz[:500], rtol=0, atol=0.002)
