"""Rasters of known heights, read as points."""

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio import Affine

from aerolign.core.points import xyz_of
from aerolign.errors import InputError
from aerolign.io.atomic import write_json
from aerolign.io.clouds import surface_models
from aerolign.io.clouds.points import read_points
from aerolign.io.results.records import read_record
from aerolign.io.sources import find_clouds
from aerolign.runner.dataset import Dataset
from aerolign.settings.root import Settings

WEST, NORTH = 500_000, 5_000_080
GRID = Affine(1, 0, WEST, 0, -1, NORTH)
ROW, COL = np.indices((80, 100))
HEIGHTS = (40 + 0.1 * COL + 0.03 * ROW + 12 * ((COL // 20 + ROW // 20) % 2)).astype("f4")[None]
HOLE = (COL < 30) & (ROW < 25)


@pytest.fixture
def dsm(tmp_path, write_raster):
    def write(values=HEIGHTS, transform=GRID, name="dsm.tif", **options):
        return write_raster(tmp_path / name, values, transform, **options)

    return write


@pytest.fixture
def cells_of(points_of):
    def on_grid(cloud, transform=GRID, field="z"):
        """The points back in their cells, whose centres they must be."""
        points = points_of(cloud)
        x, y, _ = cloud.frame.to_cloud(xyz_of(points)).T
        matrix = np.reshape(tuple(transform), (3, 3))
        at = np.linalg.solve(matrix, [x, y, np.ones(len(x))])[:2] - 0.5
        assert np.abs(at - at.round()).max() < 0.01
        values = np.full(ROW.shape, np.nan)
        values[tuple(at.round().astype(int)[::-1])] = points[field]
        assert np.isfinite(values).sum() == len(points)
        return values

    return on_grid


def assert_heights(found, expected=HEIGHTS[0]):
    np.testing.assert_allclose(found, expected, atol=0.006)


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (GRID, "EPSG:32631"),
        (Affine(0.8, 0.6, WEST, 0.6, -0.8, NORTH), "EPSG:32631"),
        (Affine(1, 0, WEST, 0, 1, NORTH), "EPSG:32631"),
        (Affine(1e-5, 0, 3, 0, -1e-5, 45), "EPSG:4326"),
    ],
)
def test_cells_become_points_at_their_centres(dsm, read_cloud, cells_of, transform, crs):
    cloud = read_cloud(dsm(transform=transform, crs=crs))
    assert_heights(cells_of(cloud, transform))
    assert cloud.is_surface_model and not cloud.has_intensity
    assert cloud.spacing_m == pytest.approx(1.113 if crs == "EPSG:4326" else 1, abs=1e-3)
    assert 75 < cloud.box.size.min() < 130


@pytest.mark.parametrize(
    ("void", "declared"),
    [(-9999, True), (55.5, True), (np.nan, False), (np.inf, False)]
    + [(void, False) for void in (-9999, -999, -32767, -3.4e38, 3.4e38, 9999, 0)],
)
def test_voids_are_no_points(dsm, read_cloud, cells_of, void, declared):
    values = np.where(HOLE, np.float32(void), HEIGHTS)
    cloud = read_cloud(dsm(values, nodata=void if declared else None))
    assert_heights(
        cells_of(cloud), np.where(values[0] == void, np.nan, HEIGHTS[0]) + np.where(HOLE, np.nan, 0)
    )
    assert cloud.z_range_m[0] > 40 and cloud.z_range_m[1] < 65
    assert ("voids" in str(cloud.assumptions)) == (not declared and not np.isnan(void))


def test_a_mask_and_the_setting_mark_voids_and_sea_level_does_not(dsm, read_cloud, cells_of):
    expected = np.where(HOLE, np.nan, HEIGHTS[0])
    assert_heights(cells_of(read_cloud(dsm(edit=lambda file: file.write_mask(~HOLE)))), expected)
    coast = np.where(HOLE, 0, HEIGHTS - 39).astype("f4")
    assert_heights(cells_of(read_cloud(dsm(coast))), coast[0])
    assert_heights(cells_of(read_cloud(dsm(coast), nodata=0)), expected - 39)


def labelled(**labels):
    return lambda file: [setattr(file, key, [value]) for key, value in labels.items()]


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.rint((HEIGHTS - 30) * 100).astype("i2"), {"edit": labelled(scales=0.01, offsets=30)}),
        (np.rint(HEIGHTS * 1000).astype("i4"), {"edit": labelled(units="mm")}),
        (HEIGHTS / 0.3048, {"edit": labelled(units="ft")}),
        (HEIGHTS / 0.3048006, {"crs": "EPSG:32631+6360"}),
        (HEIGHTS / 0.3048006, {"crs": "EPSG:32631+6360", "geotiff_version": "1.0"}),
        (HEIGHTS, {"driver": "AAIGrid", "name": "dsm.asc"}),
        (HEIGHTS, {"driver": "AAIGrid", "name": "dsm.txt"}),
        (HEIGHTS, {"driver": "EHdr", "name": "dsm.bil"}),
        (HEIGHTS, {"driver": "ENVI", "name": "dsm.dat"}),
    ],
)
def test_formats_scales_and_units(dsm, read_cloud, cells_of, values, options):
    assert_heights(cells_of(read_cloud(dsm(values, **options))))


def test_heights_take_the_unit_of_a_crs_in_feet_unless_stated(dsm, read_cloud, cells_of):
    grid = Affine(3, 0, 636_000, 0, -3, 850_000)
    cloud = read_cloud(dsm(HEIGHTS / 0.3048, grid, crs="EPSG:2992"))
    assert_heights(cells_of(cloud, grid))
    assert "taken as foot" in str(cloud.assumptions)
    assert_heights(cells_of(read_cloud(dsm(HEIGHTS, grid, crs="EPSG:2992+5703")), grid))


def test_side_files_place_it(dsm, read_cloud, cells_of, tmp_path):
    path = dsm(transform=None, crs=None)
    with pytest.raises(InputError, match=r"dsm\.tif: has no map position"):
        read_cloud(path)
    (tmp_path / "dsm.tfw").write_text(f"1\n0\n0\n-1\n{WEST + 0.5}\n{NORTH - 0.5}\n")
    with pytest.raises(InputError, match=r"lidar\.crs"):
        read_cloud(path)
    (tmp_path / "dsm.prj").write_text(pyproj.CRS(32631).to_wkt("WKT1_ESRI"))
    assert_heights(cells_of(read_cloud(path)))


def test_a_folder_of_tiles_with_notes_and_an_empty_tile(dsm, read_cloud, cells_of, tmp_path):
    dsm(HEIGHTS[..., :60], name="a.tif")
    dsm(HEIGHTS[..., 60:], Affine(1, 0, WEST + 60, 0, -1, NORTH), "b.tif")
    dsm(HEIGHTS * np.nan, Affine(1, 0, WEST + 100, 0, -1, NORTH), "c.tif")
    (tmp_path / "readme.txt").write_text("Flown in 2021.\n")
    cloud = read_cloud(*find_clouds(tmp_path))
    assert_heights(cells_of(cloud))
    assert "c.tif has no points" in cloud.assumptions[0]
    # A text cloud still wins over the rasters beside it, and .asc may be one.
    np.savetxt(tmp_path / "cloud.asc", [[WEST, NORTH, 1], [WEST + 9, NORTH + 9, 2]], "%.1f")
    (tmp_path / "readme.txt").unlink()
    assert read_cloud(*find_clouds(tmp_path), crs=32631).files[0].text


def test_fine_cells_are_thinned_and_shares_partition_the_blocks(dsm, read_cloud, monkeypatch):
    monkeypatch.setattr(surface_models, "_WINDOW_CELLS", 35)
    cloud = read_cloud(dsm(transform=Affine(0.05, 0, WEST, 0, -0.05, NORTH)))
    shares = [(0, 0.01), (0.01, 0.02), (0.02, 0.6), (0.6, 1)]
    chunks = [chunk for share in shares for chunk in read_points(cloud, 0, *share)]
    assert max(map(len, chunks)) == 49
    x, y, z = cloud.frame.to_cloud(xyz_of(np.concatenate(chunks))).T
    order = np.lexsort([x.round(3), -y.round(3)])
    assert_heights(z[order], HEIGHTS[0, 2::5, 2::5].ravel())
    assert x[order] - WEST == pytest.approx(0.05 * (COL[2::5, 2::5].ravel() + 0.5), abs=1e-3)


SHADE = np.random.default_rng(0).integers(0, 256, HEIGHTS.shape)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.repeat(SHADE, 3, 0).astype("u1"), "3 bands, so it is a picture"),
        (SHADE.astype("u1"), "8-bit values, so it is a hillshade"),
        (SHADE.astype("f4"), "hillshade"),
        (np.where(COL % 100 < 50, 40, 250).astype("u2")[None], "a picture"),
        ((SHADE / 255).astype("f4"), "hillshade"),
        ((SHADE * 8 + 300).astype("u2"), "no heights"),
        (np.rint(HEIGHTS * 100).astype("i2"), "centimetres"),
        (HEIGHTS * 0 - 9999, "holds no points"),
    ],
)
def test_what_is_no_surface_model_is_refused(dsm, read_cloud, values, message):
    with pytest.raises(InputError, match=rf"dsm\.tif: .*{message}"):
        read_cloud(dsm(values))


def test_files_that_do_not_go_together_are_refused(dsm, read_cloud, cloud):
    points = cloud.files[0].path
    with pytest.raises(InputError, match=r"dtm\.tif: covers the same ground"):
        read_cloud(dsm(), dsm(name="dtm.tif"))
    with pytest.raises(InputError, match="cannot be joined with the points"):
        read_cloud(dsm(), points)
    with pytest.raises(InputError, match="with a surface model only"):
        read_cloud(points, intensity=dsm())
    with pytest.raises(InputError, match="cells of 30 m"):
        read_cloud(dsm(transform=Affine(30, 0, WEST, 0, -30, NORTH)))
    colour = dsm(np.vstack([SHADE, SHADE // 2, SHADE]).astype("u1"), name="rgb.tif")
    with pytest.raises(InputError, match=r"rgb\.tif: its 3 bands differ"):
        read_cloud(dsm(), intensity=colour)
    far = dsm(transform=Affine(1, 0, WEST + 900, 0, -1, NORTH), name="far.tif")
    with pytest.raises(InputError, match=r"far\.tif: has no values over"):
        read_cloud(dsm(), intensity=far)


@pytest.mark.parametrize(("crs", "cell"), [(32631, 0.4), (32631, 2.5), (4326, 1e-5), (None, 1.3)])
def test_intensity_on_another_grid(dsm, read_cloud, cells_of, tmp_path, crs, cell):
    there, back = (
        pyproj.Transformer.from_crs(*pair, always_xy=True).transform
        for pair in [(32631, crs or 32631), (crs or 32631, 32631)]
    )
    west, north = there(WEST - 7.3, NORTH + 6.1)
    row, col = np.indices((300, 300)) + 0.5
    x, y = back(west + col * cell, north - row * cell)
    ramp = np.rint(1000 + 100 * (x - WEST) + 50 * (NORTH - y)).clip(0, 65535).astype("u2")
    grid = Affine(cell, 0, west, 0, -cell, north)
    path = dsm(ramp[None], grid, "i.tif", crs=crs and f"EPSG:{crs}")
    cloud = read_cloud(dsm(), intensity=path)
    write_json(tmp_path / "cloud.json", cloud)
    found = cells_of(read_record(tmp_path / "cloud.json", type(cloud)), field="intensity")
    # 15 counts are 15 cm. GDAL approximates a change of CRS to an eighth of a cell.
    assert np.abs(found - (1075 + 100 * COL + 50 * ROW)).max() < 15
    assert cloud.has_intensity


@pytest.mark.parametrize("nodata", [-9999, None])
def test_gaps_in_the_intensity_draw_no_edges(dsm, read_cloud, cells_of, nodata):
    values = np.where(HOLE, -9999, 700).astype("f4")[None, :, :70]
    path = dsm(values, Affine(1, 0, WEST + 0.3, 0, -1, NORTH), "i.tif", nodata=nodata)
    cloud = read_cloud(dsm(), intensity=path)
    assert (cells_of(cloud, field="intensity") == 700).all()
    assert "covers 70%" in str(cloud.assumptions)


def test_the_intensity_is_an_input_like_any_other(dsm, tmp_path):
    heights, intensity = dsm(), dsm(name="i.tif")
    settings = Settings(lidar={"files": tmp_path, "intensity": intensity}, image=str(heights))
    before = Dataset("a", settings, "")
    stamps = before.subset(["lidar.files"])["stamps"]
    assert before.files["lidar"] == [heights] and intensity in before.inputs
    dsm(HEIGHTS[..., :50], name="i.tif")
    assert Dataset("a", settings, "").subset(["lidar.files"])["stamps"] != stamps


def test_jobs_follow_the_cells_and_not_the_bytes(tmp_path):
    shape = 4000, 4000, 1, "EPSG:32631", GRID, "float32"
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", *shape, tiled=True, sparse_ok=True):
        pass
    paths = dict.fromkeys(("lidar", "image"), str(tmp_path / "a.tif"))
    assert Dataset("a", Settings(**paths), "").part_count == 6


def test_a_real_surface_model(shared, read_cloud, points_of):
    with rasterio.open(path := shared / "scenes/tuniu/dsm.tif") as file:
        heights = file.read(1)
    assert points_of(read_cloud(path))["z"].tolist() == heights[~np.isnan(heights)].tolist()
