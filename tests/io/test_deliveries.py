"""Folders as they are delivered: archives, side files, copies, previews and overlapping tiles."""

import gzip
import shutil
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio

from aerolign.errors import InputError
from aerolign.io import archives
from aerolign.io.clouds import footprint as cloud_footprint
from aerolign.io.images.pixels import open_image
from aerolign.io.sources import find_clouds, find_images


def zipped(path, *files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"data/{file.name}")
            file.unlink()
    return path


def gzipped(file):
    (path := file.with_name(f"{file.name}.gz")).write_bytes(gzip.compress(file.read_bytes()))
    file.unlink()
    return path


def written(path, text):
    path.write_text(text)
    return path


@pytest.fixture
def tile(tmp_path, write_las, xyz):
    def write(name, xyz=xyz):
        if ".la" in name:
            return write_las(tmp_path / name, xyz)
        np.savetxt(tmp_path / name, xyz, "%.2f")
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["a.las", "a.laz", "a.xyz"])
@pytest.mark.parametrize("packing", ["gz", "zip"])
def test_packed_clouds(tmp_path, tile, read_cloud, points_of, cloud, name, packing):
    prj = written(tmp_path / "a.prj", pyproj.CRS(32631).to_wkt("WKT1_ESRI"))
    gzipped(tile(name)) if packing == "gz" else zipped(tmp_path / "b.zip", tile(name), prj)
    written(tmp_path / "readme.txt", "Flown in May")
    assert np.array_equal(points_of(read_cloud(*find_clouds(tmp_path))), points_of(cloud))


def test_a_packed_surface_model_and_image(tmp_path, write_raster, read_cloud, place, image, rgb):
    heights = (30 + rgb[:1] / 100).astype("f4")
    surface = gzipped(write_raster(tmp_path / "dsm.asc", heights, driver="AAIGrid"))
    assert read_cloud(surface).density_per_m2 == pytest.approx(4)
    picture = write_raster(tmp_path / "a.png", rgb, driver="PNG", worldfile=True)
    read = place(zipped(tmp_path / "a.zip", picture, tmp_path / "a.wld"))
    with open_image(read) as reader:
        assert np.array_equal(reader.read_raw(0, 0, 200, 160)[0], rgb)
    assert read.transform == image.transform
    assert not list(tmp_path.glob("*.properties"))


def test_archives_that_cannot_be_used(tmp_path, tile, read_cloud, monkeypatch):
    cut, empty = (
        gzipped(tile("cut.xyz")),
        zipped(tmp_path / "b.zip", written(tmp_path / "a.md", "")),
    )
    cut.write_bytes(cut.read_bytes()[:-100])
    monkeypatch.setattr(archives, "FREE_BYTES", 1000)
    same = "1 2 3\n" * 200_000
    for path, message in [
        (cut, "is a damaged archive"),
        (written(tmp_path / "c.zip", "PK"), "is a damaged archive"),
        (empty, "holds no file of these kinds"),
        (written(tmp_path / "a.7z", ""), "is an archive.*Unpack it"),
        (gzipped(written(tmp_path / "d.xyz", same)), "unpacks to over 200 times"),
        (zipped(tmp_path / "e.zip", written(tmp_path / "e.xyz", same)), "unpacks to over 200"),
    ]:
        with pytest.raises(InputError, match=rf"{path.name}.*: {message}"):
            read_cloud(path, crs=32631)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({10: b"\x0e"}, "rare kind of compression"),
        ({8: b"\x01"}, "has a password"),
        ({9: b"\x08", 46: b"\x80"}, "is a damaged archive"),
        ({46: b"\0"}, "holds no file of these kinds"),
    ],
    ids=["LZMA", "encrypted", "a name that is no UTF-8", "no name"],
)
def test_odd_entries_of_a_zip_file(tmp_path, tile, read_cloud, changes, message):
    data = bytearray((path := zipped(tmp_path / "a.zip", tile("a.xyz"))).read_bytes())
    for position, byte in changes.items():
        data[data.rindex(b"PK\1\2") + position] = byte[0]
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.zip.*: .*{message}"):
        read_cloud(path, crs=32631)


def test_a_shell_glob_catches_more_than_the_data(tmp_path, tile):
    others = ["a.tif.aux.xml", "a.wld", "a.prj", "a.lax", "a.tif.ovr", "index.shp", "readme.txt"]
    others = [written(tmp_path / name, "Notes") for name in others]
    picture, packed = written(tmp_path / "a.tif", ""), zipped(tmp_path / "a.zip", tile("a.laz"))
    clouds = [tile("a.laz"), tile("b.txt")]
    assert find_images([*others, picture]) == [picture]
    assert find_clouds([*others, packed, *clouds]) == clouds
    assert find_images(others[:1]) == others[:1]  # GDAL opens some products by their XML


@pytest.mark.parametrize("twin", ["a.copc.laz", "a.las", "Copy of a.laz", "a.xyz"])
def test_a_twin_is_passed_over(tile, read_cloud, xyz, twin):
    paths = sorted(
        [tile("a.laz"), tile(twin, xyz[::-1]), tile("b.laz", xyz + np.array([100, 0, 0]))]
    )
    cloud = read_cloud(*paths)
    assert (cloud.point_count, cloud.density_per_m2) == (4000, pytest.approx(0.25))
    assert sum("holds the same points as" in note for note in cloud.assumptions) == 1
    assert twin == "a.las" or twin not in [file.path[-len(twin) :] for file in cloud.files]


def test_so_are_the_tiles_merged_but_not_another_flight(tile, read_cloud, xyz):
    west = xyz[:, 0] < 500_050
    cloud = read_cloud(tile("all.laz"), tile("e.laz", xyz[~west]), tile("w.laz", xyz[west]))
    assert [file.path[-5:] for file in cloud.files] == ["e.laz", "w.laz"]
    other = np.vstack([xyz[:2], np.random.default_rng(5).uniform(xyz[0], xyz[1], (1998, 3))])
    cloud = read_cloud(tile("all.laz"), tile("all.las", other))
    assert (cloud.point_count, cloud.density_per_m2) == (4000, pytest.approx(0.5))


@pytest.mark.parametrize("name", ["a.las", "a.xyz"])
@pytest.mark.parametrize("shape", ["far patches", "corridor"])
def test_density_is_that_of_the_ground_with_points(
    tile, read_cloud, place, image, xyz, name, shape
):
    along, across = np.random.default_rng(0).uniform(0, [[400], [80]], (2, 64_000))
    if shape == "corridor":
        x, y = (along - across) / 2**0.5, (along + across) / 2**0.5
    else:
        x, y = along + 3000 * (along > 100), across + 3000 * (along > 100)
    cloud = read_cloud(tile(name, np.column_stack([x, y, 0 * x]) + xyz[0]), crs=32631)
    assert cloud.density_per_m2 == pytest.approx(2, rel=0.1)
    if shape == "far patches":
        assert place(*image.files, cloud=cloud).overlap == pytest.approx(0.25, abs=0.02)


def test_of_a_large_file_it_is_estimated_from_runs(tile, read_cloud, xyz, monkeypatch):
    monkeypatch.setattr(cloud_footprint, "BUDGET_POINTS", 120_000)
    monkeypatch.setattr(cloud_footprint, "_RUN_POINTS", 50)
    x, y = np.mgrid[:600:0.5, :200].reshape(2, -1)  # in scan lines
    moved = np.column_stack([x, y, 0 * x]) + 3000 * (x >= 300)[:, None] * [1, 1, 0]
    assert read_cloud(tile("a.las", moved + xyz[0])).density_per_m2 == pytest.approx(2, rel=0.25)


@pytest.fixture
def part(tmp_path, write_raster):
    def write(name, bands, col=0, scale=1, **options):
        grid = rasterio.Affine(scale / 2, 0, 500_000 + col / 2, 0, -scale / 2, 5_000_080)
        return write_raster(tmp_path / name, bands, grid, **options)

    return write


def pixels_of(image, *window):
    with open_image(image) as reader:
        return reader.read_raw(*window or (0, 0, image.width, image.height))[0]


@pytest.mark.parametrize("name", ["a.tif", "z.tif"])
@pytest.mark.parametrize(("scale", "bands"), [(7, 3), (8, 1)])
def test_a_preview_is_passed_over(part, place, image, rgb, name, scale, bands):
    small = part(name, rgb[:bands, ::scale, ::scale], scale=scale)
    read = place(*sorted([small, part("m.tif", rgb)]))
    assert np.array_equal(pixels_of(read), rgb) and read.transform == image.transform
    assert read.assumptions[0].startswith(f"{name} shows the ground of m.tif in coarser pixels")


@pytest.mark.parametrize("name", ["a.tif", "z.tif"])
def test_the_finest_tile_wins_up_to_its_collar(part, place, rgb, name):
    fine, grey = rgb[..., :120].copy(), np.full((3, 40, 40), 99, np.uint8)
    fine[..., 100:], fine[0, :50] = 0, 0
    read = place(*sorted([part(name, grey, 40, 4), part("m.tif", fine)]))
    values = pixels_of(read)
    assert np.array_equal(values[..., :100], fine[..., :100]) and (values[..., 100:] == 99).all()
    assert "a pixel comes from the finest" in read.assumptions[0]
    with rasterio.open(read.vrt) as plain:
        assert np.array_equal(plain.read(2)[:, :100], fine[1, :, :100])


@pytest.mark.parametrize(("collar", "settings"), [(0, {}), (255, {"nodata": 255})])
def test_the_noise_of_jpeg_collars_stays_out(tmp_path, part, place, collar, settings):
    row, col = np.mgrid[:160, :200]
    picture = np.uint8([200 - row // 2, 40 + col // 2, 90 + 0 * row])
    options = {"compress": "jpeg", "photometric": "ycbcr", "tiled": True}
    west = np.where(col < 130 + row // 7, picture, collar).astype(np.uint8)[..., :170]
    east = np.where(col > 45 + row // 7, picture, collar).astype(np.uint8)[..., 30:]
    paths = part("a.tif", west, **options), part("b.tif", east, 30, **options)
    values = pixels_of(read := place(*paths, **settings))
    assert np.abs(values.astype(int) - picture).max() < 8
    assert np.array_equal(pixels_of(read, 90, 50, 40, 30), values[:, 50:80, 90:130])
    renamed = shutil.copy(paths[0], tmp_path / "c.tif")
    assert np.array_equal(pixels_of(place(paths[1], renamed, **settings)), values)


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535)])
def test_a_white_collar_is_pointed_out(part, place, rgb, dtype, white):
    row, col = np.mgrid[:160, :200]
    path = part("a.tif", np.where(row + col > 300, white, rgb.astype(dtype)), photometric="rgb")
    assert f"set image.nodata={white}." in place(path).assumptions[0]
    assert place(path, nodata=white).assumptions == []
