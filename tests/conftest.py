import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """A test is slow if it needs a generated town's files, a run or the shared data."""
    for item in items:
        if {"once", "cli", "shared"} & set(item.fixturenames):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def shared():
    """The folder of real scenes and format samples, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the real scenes and format samples in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """`once(name, make)` gives a folder that `make(folder)` filled, once for all workers."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def made(name, make):
        with (root / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (root / f"{name}.done").exists():
                (root / name).mkdir(exist_ok=True)
                make(root / name)
                (root / f"{name}.done").touch()
        return root / name

    return made


@pytest.fixture(scope="session")
def cli():
    """`cli(*words, status=0)` runs the command, and checks its exit status."""

    def run(*words, status=0, **options):
        command = [sys.executable, "-m", "aerolign", *map(str, words)]
        result = subprocess.run(command, capture_output=True, text=True, **options)
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def town_settings():
    from aerolign.settings.town import TownSettings

    return TownSettings(size_m=(260, 240), tile_m=140)


@pytest.fixture(scope="session")
def town(once, town_settings):
    """A generated town's folder: lidar/*.laz, image.tif, checks.csv, buildings.geojson."""
    from aerolign.stages.prepare.town import write_town

    return once("town", lambda folder: write_town(town_settings, folder))


@pytest.fixture(scope="session")
def registered(once, cli, town):
    """The results of the town with default settings and every product. Do not write to it."""
    inputs = "--lidar", town / "lidar", "--image", town / "image.tif"
    checks = "--checks", town / "checks.csv"
    return once("registered", lambda folder: cli("run", *inputs, *checks, "-o", folder))


@pytest.fixture(scope="session")
def refused(once, cli, town):
    """`results` in this folder is the run on the mirrored `image.tif` beside it."""
    import rasterio

    def make(folder):
        with (
            rasterio.open(town / "image.tif") as source,
            rasterio.open(folder / "image.tif", "w", **source.profile) as target,
        ):
            target.write(source.read()[..., ::-1])
        inputs = "--lidar", town / "lidar", "--image", folder / "image.tif"
        cli("run", *inputs, "-o", folder / "results", status=3)

    return once("refused", make)


@pytest.fixture(scope="session")
def gdal():
    """`gdal(program, *words)` runs one of GDAL's programs, which must not even warn."""
    if not all(map(shutil.which, ("gdalinfo", "ogrinfo", "gdalwarp"))):
        pytest.skip("GDAL's programs are not installed (Debian: gdal-bin)")

    def run(*words):
        result = subprocess.run(list(map(str, words)), capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (0, ""), words
        return result.stdout

    return run
