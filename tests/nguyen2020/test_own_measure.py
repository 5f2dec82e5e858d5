"""`fine.measure=module:function` and `fine.keep_patches`, through the command."""

import json
import os
import shutil
import sys

import numpy as np
import pytest
import rasterio

from aerolign.errors import InputError
from aerolign.nguyen2020.own_measure import checked_source
from aerolign.settings.config import parse_config
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town

CORRELATION = """
import pathlib
import numpy as np
pathlib.Path(__file__).with_name("imported").touch()

def measure(i_image, z_image, image, mask):
    return 1 * np.corrcoef(i_image[mask], image[..., 1][mask])[0, 1] ** 2
"""
SETTINGS = "fine.measure=lab:measure fine.keep_patches=true fine.max_evaluations=15"
SETTINGS += " poses.scan=false superres.iterations=20 patches_per_job=100 products=[]"
RUN = ["run", "--lidar", "lidar", "--image", "image.tif", "-o", "out", "--cores", "1"]
RUN += [f"--set={each}" for each in SETTINGS.split()]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The path of a module in the working folder, which nothing has imported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    yield tmp_path / "lab.py"
    sys.modules.pop("lab", None)
    checked_source.cache_clear()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "No module named 'lab'.*PYTHONPATH"),
        ("def measure(:", "SyntaxError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("other = 1", "no attribute 'measure'"),
        ("measure = 1", "not callable"),
        ("def measure(a, b): ...", "takes 2 positional.*i_image, z_image, image, mask"),
        ("def measure(*images): ...", "gave None.*finite number"),
        ("def measure(*images): return float('nan')", "gave nan"),
        ("def measure(*images): return images[0]", "gave array"),
    ],
)
def test_a_measure_that_does_not_work_is_refused_with_its_cause(lab, source, cause):
    if source:
        lab.write_text(source)
    with pytest.raises(InputError, match=f"(?s)^fine.measure: lab:measure .*{cause}"):
        checked_source("lab:measure")


@pytest.mark.parametrize("name", ["nmi", "lab.measure", "lab.py:", "../lab:measure"])
def test_a_name_of_another_form_is_no_setting(name):
    with pytest.raises(InputError, match=r"fine\.measure: should be .*module:function"):
        parse_config({"lidar": "a.laz", "image": "a.tif", "fine": {"measure": name}})


@pytest.fixture(scope="module")
def first_run(once, cli):
    """The module lies in the folder from which the command is given."""

    def make(folder):
        write_town(TownSettings(seed=3, size_m=(200, 180), pixel_m=0.5, density_per_m2=3), folder)
        (folder / "lab.py").write_text(CORRELATION)
        cli(*RUN, cwd=folder)
        shutil.copytree(folder / "out", folder / "first")

    return once("own_measure", make)


def traces(results):
    paths = sorted(results.glob("fine/patches/*/trace.json"))
    return [json.loads(path.read_text()) for path in paths]


def test_a_broken_measure_ends_the_command_before_any_job(cli, first_run, tmp_path):
    inputs = "--lidar", first_run / "lidar", "--image", first_run / "image.tif"
    result = cli("run", *inputs, "-o", tmp_path, "--set=fine.measure=absent:measure", status=2)
    assert "absent:measure cannot be imported" in result.stderr
    assert not (tmp_path / "logs").exists()


def test_each_patch_keeps_its_trace_and_its_images_on_the_image(first_run):
    record = json.loads((first_run / "first/registration.json").read_text())
    assert record["settings"]["fine"]["measure"] == "lab:measure"
    [trace] = traces(first_run / "first")[:1]
    assert np.shape(trace["shift_m"]) == np.shape(trace["lean"]) == (15, 2)
    assert 0 < trace["objective"][0] <= max(trace["objective"]) < 1
    with (
        rasterio.open(first_run / "image.tif") as image,
        rasterio.open(first_run / "first/fine/patches/0/i_image.tif") as i_image,
        rasterio.open(first_run / "first/fine/patches/0/z_image.tif") as z_image,
    ):
        assert (i_image.crs, i_image.bounds) == (image.crs, z_image.bounds)
        rows, cols = np.indices(i_image.shape) + 0.5
        cols, rows = ~image.transform @ i_image.transform @ (cols, rows)
        green = np.pad(image.read(2), 50)[(rows + 50).astype(int), (cols + 50).astype(int)]
        assert 3 < z_image.read(1).max() < 60
        levels = i_image.read(1)
    # Where the file lies, the measure is that of the best pose.
    assert np.corrcoef(levels[green > 0], green[green > 0])[0, 1] ** 2 == pytest.approx(
        max(trace["objective"]), rel=0.05
    )


def test_editing_the_module_repeats_the_patches(cli, first_run):
    (first_run / "lab.py").write_text(CORRELATION.replace("1 *", "1000 *"))
    cli(*RUN, cwd=first_run)
    before, after = (traces(first_run / name)[0]["objective"] for name in ("first", "out"))
    np.testing.assert_allclose(after, np.multiply(before, 1000))


def test_opening_the_result_does_not_import_the_module(cli, first_run, tmp_path, monkeypatch):
    import aerolign
    from aerolign.cli.view import app_of

    (tmp_path / "lab.py").write_text(CORRELATION)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    results = first_run / "first"
    assert aerolign.load_registration(results).is_registered
    assert (
        app_of(results).test_client().get("/images/0/outlines/fine/-2/0/0.png").status_code == 200
    )
    config = json.loads((results / ".snakemake/config.json").read_text())
    assert parse_config(config).datasets["scene"].fine.measure == "lab:measure"
    cli("project", results, first_run / "checks.csv")
    cli("apply", results, "--set", "products=[colorized]", "-o", tmp_path / "applied")
    assert not (tmp_path / "imported").exists() and (first_run / "imported").exists()
