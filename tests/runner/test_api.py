"""`aerolign.register`, as a notebook calls it."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aerolign
from aerolign.io.atomic import read_json

QUICK = {"products": (), "patches_per_job": 100}


def test_it_gives_the_commands_result_from_any_thread(town, registered, tmp_path):
    handler = signal.getsignal(signal.SIGTERM)
    settings = QUICK | {
        "coarse.max_offset_m": 60,
        "cache_dir": tmp_path / "cache",
        "fine": {"max_lean": 0.8},
    }
    inputs = town.glob("lidar/*"), town / "image.tif", tmp_path / "out"
    with ThreadPoolExecutor() as pool:
        options = {"checks": town / "checks.csv", "cores": 1, "settings": settings}
        found = pool.submit(aerolign.register, *inputs, **options).result()
    xyz = np.loadtxt(town / "checks.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))
    assert np.array_equal(found.project(xyz), aerolign.load_registration(registered).project(xyz))
    assert read_json(tmp_path / "out/evaluation.json")["checks_given"]
    assert (tmp_path / "cache").is_dir() and not (tmp_path / "out/report.html").exists()
    assert signal.getsignal(signal.SIGTERM) is handler


def test_an_unrelated_image_raises_a_refusal_and_frees_the_folder(town, refused, tmp_path):
    for _ in range(2):
        with pytest.raises(aerolign.RefusalError, match="No fit can be trusted"):
            aerolign.register(town / "lidar", refused / "image.tif", tmp_path, settings=QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"fine.mesure": "mi"}}, "Did you mean fine.measure"),
        ({"settings": {"lidar": {"crs": "EPSG:4326"}}}, "lidar.crs"),
        ({"checks": "gone.csv"}, "gone.csv: no such file"),
        ({"cores": 0}, "cores: is 0"),
    ],
)
def test_bad_input_raises_before_anything_is_written(town, tmp_path, options, message):
    with pytest.raises(aerolign.InputError, match=message):
        aerolign.register(town / "lidar", town / "image.tif", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
