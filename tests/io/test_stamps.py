"""A change in any file that an input leads to, however indirectly, changes its stamp."""

import json
import os
import shutil
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely

from aerolign.io.stamps import files_behind
from aerolign.runner.dataset import Dataset
from aerolign.settings.config import parse_config

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
SOURCE = '<VRTDataset><SourceFilename relativeToVRT="{}">{}</SourceFilename></VRTDataset>'


@pytest.fixture
def folder(tmp_path):
    for name in ("a.tif", "IMG_PHR1A_P_001_R1C1.TIF"):
        rasterio.open(tmp_path / name, "w", "GTiff", 8, 8, 1, dtype="uint8").close()
    (tmp_path / "cloud.laz").write_bytes(b"LASF")
    (tmp_path / "far").mkdir()
    return tmp_path


def stamp(folder, group, **config):
    files = {"lidar": str(folder / "cloud.laz"), "image": str(folder / "a.tif")}
    [settings] = parse_config(files | config).datasets.values()
    return Dataset("scene", settings, "").stamp(group)


def notices(path, folder, group, **config):
    """Whether the file counts, once it is there and when it becomes older."""
    if not path.exists():
        before = stamp(folder, group, **config)
        path.write_text("<a/>")
        if stamp(folder, group, **config) == before:
            return False
    before = stamp(folder, group, **config)
    os.utime(path, (1, 1))
    return stamp(folder, group, **config) != before


def write_index(path, tile):
    shapes, names = shapely.to_wkb([shapely.box(0, 0, 1, 1)]), [np.array([tile], object)]
    pyogrio.raw.write(path, shapes, names, ["location"], geometry_type="Polygon", crs="EPSG:32619")


@pytest.mark.parametrize("name", ["a.tfw", "a.tif.aux.xml", "a_RPC.TXT", "a.RPB", "a.XMP"])
def test_side_files_count_and_other_files_do_not(folder, name):
    assert notices(folder / name, folder, "image")
    assert not notices(folder / "notes.txt", folder, "image")
    assert not notices(folder / "a.tif.aux.xml.bak", folder, "image")


@pytest.mark.parametrize("name", ["RPC_PHR1A_P_001.XML", "DIM_PHR1A_P_001.XML"])
@pytest.mark.parametrize("given", ["IMG_PHR1A_P_001_R1C1.TIF", "far/mosaic.vrt"])
def test_a_vendors_metadata_counts_under_a_stem_of_its_own(folder, name, given):
    (folder / "far/mosaic.vrt").write_text(SOURCE.format(1, "../IMG_PHR1A_P_001_R1C1.TIF"))
    assert notices(folder / name, folder, "image", image=str(folder / given))


@pytest.mark.parametrize(
    ("source", "file"),
    [
        ("inner.vrt", "a.tfw"),
        ("vrt://{}/a.tif?bands=1", "a.tif"),
        ("GTIFF_DIR:1:{}/a.tif", "a.tif"),
        ('NETCDF:"{}/a.nc":height', "a.nc"),
        ("/vsizip/{}/b.zip/in/b.tif", "b.zip"),
        ("/vsizip/{{{}/b.zip}}/in/b.tif", "b.zip"),
        ("/vsigzip/{}/b.tif.gz", "b.tif.gz"),
    ],
)
def test_a_vrt_is_followed_in_any_syntax(folder, source, file):
    with zipfile.ZipFile(folder / "b.zip", "w") as archive:
        archive.write(folder / "a.tif", "in/b.tif")
    (folder / "inner.vrt").write_text(SOURCE.format(1, "a.tif") + SOURCE.format(1, "./inner.vrt"))
    (folder / "outer.vrt").write_text(SOURCE.format(1, source.format(folder)))
    (folder / "far/link.vrt").symlink_to(folder / "outer.vrt")  # its sources lie beside the target
    assert notices(folder / file, folder, "image", image=str(folder / "far/link.vrt"))


def test_a_link_that_is_turned_to_a_twin_counts(folder):
    (link := folder / "far/link.tif").symlink_to(folder / "a.tif")
    before = stamp(folder, "image", image=str(link))
    link.unlink()
    link.symlink_to(shutil.copy2(folder / "a.tif", folder / "b.tif"))
    assert stamp(folder, "image", image=str(link)) != before


def test_the_tiles_of_a_raster_index_count(folder):
    write_index(folder / "tiles.gti.gpkg", "a.tif")
    assert folder / "a.tif" in files_behind([folder / "tiles.gti.gpkg"])


@pytest.mark.parametrize("name", ["poses.prj", "cameras.json", "poses.topocentric.json"])
def test_what_goes_with_orientations_counts(folder, name):
    (folder / "poses.json").touch()
    image = {"files": str(folder / "a.tif"), "orientations": str(folder / "poses.json")}
    assert notices(folder / name, folder, "image", image=image)


@pytest.mark.parametrize(
    ("given", "file"),
    [("m.shp", "m.dbf"), ("m.tab", "m.map"), ("far", "far/a1.gdbtable"), ("m.vrt", "m.shx")],
)
def test_every_part_of_a_layer_counts(folder, given, file):
    for name in ("m.shp", "m.tab"):
        (folder / name).touch()
    (folder / "m.vrt").write_text('<SrcDataSource relativeToVRT="1">m.shp</SrcDataSource>')
    assert notices(folder / file, folder, "exclude", exclude=[str(folder / given)])


@pytest.mark.parametrize(
    ("stage", "file"),
    [
        ({"type": "filters.transformation", "matrix": "far/turn.txt"}, "far/turn.txt"),
        ({"type": "filters.crop", "ogr": {"datasource": "far/area.shp"}}, "far/area.shp"),
        ({"type": "filters.hag_dem", "raster": "a.tif"}, "a.tfw"),
        ({"type": "readers.tindex", "filename": "index.gpkg"}, "far/tile.laz"),
        ({"type": "readers.stac", "filename": "tiles.vpc"}, "far/tile.laz"),
        ({"type": "readers.ept", "filename": "far/ept.json"}, "far/ept-data/0-0-0-0.laz"),
    ],
)
def test_whatever_a_pipeline_leads_to_counts(folder, stage, file):
    (folder / "far/ept-data").mkdir()
    (folder / "far/ept.json").write_text("{}")
    (folder / "tiles.vpc").write_text('{"assets": {"data": {"href": "./far/tile.laz"}}}')
    write_index(folder / "index.gpkg", "far/tile.laz")
    (folder / "p.json").write_text(json.dumps(["cloud.laz", stage]))
    lidar = {"pdal_pipeline": str(folder / "p.json")}
    assert notices(folder / file, folder, "lidar", lidar=lidar)


def test_datum_grids_count(folder, monkeypatch):
    lidar = {"files": str(folder / "cloud.laz"), "crs": f"+proj=utm +nadgrids=@{folder}/own.gsb"}
    assert notices(folder / "own.gsb", folder, "lidar", lidar=lidar)
    monkeypatch.setattr("pyproj.datadir.get_user_data_dir", lambda: str(folder / "far"))
    before = stamp(folder, "image")
    (folder / "far/fr_ign_ntf_r93.tif").touch()  # as by `pyproj sync`
    assert stamp(folder, "image") != before
