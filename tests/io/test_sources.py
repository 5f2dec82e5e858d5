"""Files, folders and globs, and the settings that name them."""

from pathlib import Path

import pytest
from pydantic import ValidationError

from aerolign.errors import InputError
from aerolign.io import sources
from aerolign.io.sources import find_clouds, find_images
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings

CLOUDS = ["=$(a) {b} 'c'.las", "Côte nord.LAZ", "t[1].copc.laz"]


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "vol [2020]"
    folder.mkdir()
    for name in [*CLOUDS, "._t.laz", "notes.txt", "a.TIF", "a.tfw", "a.TIF.aux.xml", "a.jpg"]:
        (folder / name).touch()
    return folder


def names(paths):
    return [Path(path).name for path in paths]


def test_folders_globs_and_lists(folder):
    assert names(find_clouds(folder)) == names(find_clouds(folder / "*")) == CLOUDS
    assert names(find_clouds([folder / CLOUDS[2], folder / "C*", folder / CLOUDS[1]])) == CLOUDS[1:]
    assert names(find_clouds(folder.parent / "**" / "*.las")) == CLOUDS[:1]
    assert names(find_images(folder)) == names(find_images(folder / "a.*")) == ["a.TIF"]
    assert names(find_images(folder / "*.jpg")) == ["a.jpg"]


def test_what_is_not_there_is_named(folder, monkeypatch):
    with pytest.raises(InputError, match=r"b\.laz: no such file. Check lidar\.files"):
        find_clouds(folder / "b.laz")
    with pytest.raises(InputError, match=r"the folder has no file.*image\.files"):
        find_images(folder.parent)
    with pytest.raises(InputError, match=r"Set lidar\.files"):
        find_clouds([])
    monkeypatch.setattr(sources, "MAX_FILES", 2)
    with pytest.raises(InputError, match="3 files; the limit is 2"):
        find_clouds(folder)


def test_settings_take_the_usual_spellings():
    lidar = LidarSettings(files=Path("a.laz"), crs=2154, xy_unit="Meter", z_unit="us-ft")
    assert (lidar.files, lidar.crs) == (["a.laz"], "EPSG:2154")
    assert (lidar.xy_unit, lidar.z_unit) == ("metre", "us_survey_foot")


@pytest.mark.parametrize(
    ("group", "key", "value"),
    [
        (LidarSettings, "columns", ["x", "y", "y"]),
        (LidarSettings, "z_unit", "yard"),
        (ImageSettings, "bands", [1, 2]),
        (TableSettings, "encoding", "klingon"),
    ],
)
def test_settings_are_refused_by_name(group, key, value):
    with pytest.raises(ValidationError, match=key):
        group(**{key: value})
