"""What the command says before any long job starts."""

import shutil

import laspy
import pytest
import rasterio

from aerolign.runner.lock import lock_folder


@pytest.fixture
def inputs(town):
    return ["--lidar", town / "lidar", "--image", town / "image.tif"]


def test_inspect_says_what_it_understood(cli, inputs, town):
    text = cli("inspect", *inputs, "--checks", town / "checks.csv").stdout
    for fact in (
        "in 4 file(s)",
        "0.30 m",
        "red 1, green 2, blue 3",
        "Patches:",
        "GB a job",
        "features",
    ):
        assert fact in text


def test_a_misspelt_setting_or_a_missing_file_starts_nothing(cli, inputs, tmp_path):
    out = tmp_path / "out"
    assert (
        "Did you mean method?"
        in cli("run", *inputs, "-o", out, "--set", "mthod=paper", status=2).stderr
    )
    assert "gone.csv" in cli("run", *inputs, "-o", out, "--checks", "gone.csv", status=2).stderr
    assert not out.exists()


def truncated(town, folder):
    data = next((town / "lidar").iterdir()).read_bytes()
    (folder / "bad.laz").write_bytes(data[: len(data) // 2])
    return folder / "bad.laz", town / "image.tif", "bad.laz"


def without_crs(town, folder):
    cloud = laspy.read(next((town / "lidar").iterdir()))
    cloud.header.vlrs.clear()
    cloud.write(folder / "bare.laz")
    return folder / "bare.laz", town / "image.tif", "lidar.crs"


def apart(town, folder):
    with rasterio.open(shutil.copy(town / "image.tif", folder), "r+") as image:
        image.transform = rasterio.Affine.translation(5000, 0) @ image.transform
    return town / "lidar", folder / "image.tif", "overlap"


@pytest.mark.parametrize("make", [truncated, without_crs, apart])
def test_bad_input_ends_with_one_message(cli, town, tmp_path, make):
    lidar, image, word = make(town, tmp_path)
    result = cli("run", "--lidar", lidar, "--image", image, "-o", tmp_path / "out", status=2)
    [message] = [line for line in result.stderr.splitlines() if not line.startswith("[")]
    assert word in message
    assert not (tmp_path / "out/prepare/points").exists() or not any(
        (tmp_path / "out/prepare/points").iterdir()
    )


def test_a_run_never_overwrites_its_input(cli, town, tmp_path):
    image = shutil.copy(town / "image.tif", tmp_path / "true_ortho.tif")
    result = cli("run", "--lidar", town / "lidar", "--image", image, "-o", tmp_path, status=2)
    assert "overwrite its own input" in result.stderr
    assert image.read_bytes() == (town / "image.tif").read_bytes()


def test_a_second_run_into_a_busy_folder_is_refused(cli, inputs, tmp_path):
    with open(lock_folder(tmp_path)):  # noqa: PTH123
        assert "another run" in cli("run", *inputs, "-o", tmp_path, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]
