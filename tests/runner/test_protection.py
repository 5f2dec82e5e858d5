"""A run replaces only what it wrote, and never what it reads."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import rasterio

from aerolign.errors import InputError
from aerolign.io.atomic import discard, write_text
from aerolign.io.receipts import RECEIPTS
from aerolign.runner.protection import RUN_FILES, Claim, product_patterns, protect_files, sweep

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
OWN = "the user's own work"
BESIDE = (
    *("ties/field_survey.csv", "colorized/last_year.laz", "refined_rpc/vendor.txt", "notes.txt"),
    *("report/draft.docx", "model/city.obj", "logs/flight.txt", "logs/flight/day.json"),
    *("products/dtm.tif", "prepare/a.sh", "coarse/a.txt", "fine/a.txt", ".partial-draft/a.txt"),
    ".apply/a.txt",
)


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(OWN)


def snapshot(folder):
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in folder.rglob("*")}


def check(folder, *inputs):
    patterns = RUN_FILES + product_patterns([Path("a [1].laz")], [Path("b.tif")])
    protect_files([Claim(folder, patterns)], inputs)


@pytest.fixture
def out(tmp_path):
    """A results folder in which aerolign has written two products."""
    (tmp_path / "out" / RECEIPTS).mkdir(parents=True)
    for name in ("corrected.tif", "colorized/old.laz"):
        write_text(tmp_path / "out" / name, "a product")
    return tmp_path / "out"


@pytest.mark.parametrize("has_receipts", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        *("true_ortho.tif", "report.html", "verdict.json", "ties/ties.csv", "model/field.tif"),
        *("colorized/a [1].laz", "refined_rpc/b_RPC.TXT", "report/maps/mine/site.png", "ties"),
        *("prepare/terrain/3.tif", "logs/join_patches/job.json", "z_image.tif.ovr"),
    ],
)
def test_a_file_in_the_way_is_named_and_nothing_is_touched(out, tmp_path, name, has_receipts):
    folder = out if has_receipts else tmp_path / "new"
    plant(folder, name)
    before = snapshot(folder)
    with pytest.raises(InputError, match=re.escape(f"{folder / name}: ")):
        check(folder)
    assert snapshot(folder) == before


def test_an_edit_of_the_same_size_is_noticed_and_a_copy_is_not_an_edit(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copy)
    check(copy)
    (copy / "corrected.tif").write_text("A product")
    os.utime(copy / "corrected.tif", (1, 1))
    with pytest.raises(InputError, match="has changed since"):
        check(copy)


def test_writing_itself_spares_a_file_that_came_after_the_check(out):
    plant(out, "colorized/new.laz")
    with pytest.raises(InputError, match="was not written by aerolign"):
        write_text(out / "colorized/new.laz", "a product")
    assert (out / "colorized/new.laz").read_text() == OWN


def test_only_a_products_own_files_and_their_side_files_go(out):
    plant(out, *BESIDE, "corrected.tif.aux.xml", "corrected.tif.ovr", "colorized/old.lax")
    plant(out, "ties/.partial-0123456789ab/ties.csv")
    check(out)
    sweep([Claim(out, product_patterns([], []))])
    for name in ("corrected.tif", "colorized", "ties", "notes.txt"):
        discard(out / name)
    left = {p for p in out.rglob("*") if p.is_file() and p.parent.name != RECEIPTS}
    assert left == {out / name for name in BESIDE}


@pytest.mark.parametrize("product", ["corrected.tif", "colorized/old.laz"])
@pytest.mark.parametrize("way", ["link", "vrt", "nested", "disguised", "syntax"])
def test_a_product_that_an_input_reads_is_not_replaced(out, tmp_path, product, way):
    def vrt(name, source):
        text = f'<VRTDataset><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        (tmp_path / name).write_text(text)
        return tmp_path / name

    (tmp_path / "link").symlink_to(out / product)
    given = {
        "link": tmp_path / "link",
        "vrt": vrt("a.vrt", f"out/{product}"),
        "nested": vrt("b.vrt", "a.vrt"),
        "disguised": vrt("c.tif", "link"),
        "syntax": vrt("d.vrt", f"vrt://{out / product}?bands=1"),
    }
    check(out)
    with pytest.raises(InputError, match="overwrite its own input"):
        check(out, given[way])


@pytest.fixture
def inputs(town):
    return ["--lidar", town / "lidar", "--image", town / "image.tif"]


def snakemake(folder, config, *words):
    (folder / "c.json").write_text(json.dumps(config))
    command = [sys.executable, "-m", "snakemake", "-s", SNAKEFILE, "-c1", *words]
    command += ["--configfile", "c.json"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_every_command_refuses_before_it_touches_anything(cli, inputs, registered, town, tmp_path):
    out = tmp_path / "results/scene"
    plant(out, *BESIDE, "corrected.tif")
    before = snapshot(tmp_path / "results")
    for command in (["run", *inputs, "--set", "products=[]"], ["apply", registered, *inputs]):
        assert "corrected.tif: was not written" in cli(*command, "-o", out, status=2).stderr
    config = {"lidar": str(town / "lidar"), "image": str(town / "image.tif")}
    for words in ([], ["--forceall"], ["--delete-all-output"]):
        result = snakemake(tmp_path, config, *words)
        assert result.returncode == 2 and "corrected.tif: was not written" in result.stderr
    assert snapshot(tmp_path / "results") == before


def test_one_datasets_product_is_not_replaced_under_another(registered, town, tmp_path):
    shutil.copytree(registered, tmp_path / "results/a")
    datasets = {"a": {"image": str(town / "image.tif")}, "b": {"image": "results/a/true_ortho.tif"}}
    config = {"lidar": str(town / "lidar"), "datasets": datasets}
    result = snakemake(tmp_path, config)
    assert result.returncode == 2 and "overwrite its own input" in result.stderr


def test_the_protection_knows_every_file_that_a_run_leaves(registered, town):
    patterns = RUN_FILES + product_patterns(list(town.glob("lidar/*")), []) + ["logs/*.log", ".*"]
    known = {path for pattern in patterns for path in registered.glob(pattern)}
    files = {path for path in registered.glob("[!.]*/**/*") if path.is_file()}
    assert len(files) > 50 and (files | set(registered.glob("*.*"))) - known == set()


def test_a_refused_rerun_removes_its_products_and_keeps_the_users_files(
    cli, registered, refused, town, gdal, tmp_path
):
    out = shutil.copytree(registered, tmp_path / "out", copy_function=shutil.copy)
    plant(out, *BESIDE)
    for name in ("corrected.tif", "true_ortho.tif"):
        gdal("gdalinfo", "-stats", out / name)
    gdal("gdaladdo", "-q", "-ro", out / "reliability.tif", 2)
    gdal("ogrinfo", "-al", "-so", out / "patches.gpkg")
    words = "--lidar", town / "lidar", "--image", refused / "image.tif", "--set", "products=[]"
    cli("run", *words, "-o", out, status=3)
    assert all((out / name).read_text() == OWN for name in BESIDE)
    assert [path.name for path in out.glob("*.tif*")] == ["reliability.tif"]
    assert [path.name for path in out.glob("colorized/*")] == ["last_year.laz"]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_statistics_do_not_outlive_their_product_nor_hold_up_the_next(
    cli, registered, town, gdal, tmp_path
):
    with rasterio.open(town / "image.tif") as source:
        profile, values = source.profile | {"dtype": "uint16"}, source.read().astype("u2") * 8
    with rasterio.open(tmp_path / "second.tif", "w", **profile) as target:
        target.write(values)
    shutil.copy(town / "image.tif", tmp_path / "first.tif")
    highest = []
    for name in ("first.tif", "second.tif"):
        options = "--image", tmp_path / name, "--set", "products=[corrected]"
        cli("apply", registered, *options, "-o", tmp_path / "out")
        gdal("gdalinfo", "-stats", tmp_path / "out/corrected.vrt")
        bands = json.loads(gdal("gdalinfo", "-json", "-stats", tmp_path / "out/corrected.tif"))
        highest.append(bands["bands"][0]["maximum"])
    assert highest[1] == pytest.approx(8 * highest[0], abs=8)
    vrt = tmp_path / "out/corrected.vrt"
    vrt.write_text(re.sub(r"<GeoTransform>\s*\d", "<GeoTransform>9", vrt.read_text()))
    assert "has changed" in cli("apply", registered, *options, "-o", vrt.parent, status=2).stderr


def test_apply_minds_only_its_own_products_and_keeps_earlier_clouds(
    cli, registered, town, tmp_path
):
    plant(tmp_path, "corrected.tif", "report.html")
    tiles = sorted(town.glob("lidar/*"))[:2]
    for tile in tiles:
        cli("apply", registered, "--lidar", tile, "-o", tmp_path)
    assert (tmp_path / "corrected.tif").read_text() == OWN
    assert [path.name for path in sorted(tmp_path.glob("colorized/*.laz"))] == [
        t.name for t in tiles
    ]
