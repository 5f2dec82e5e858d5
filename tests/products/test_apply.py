import json
import shutil

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.vrt import WarpedVRT

from aerolign.cli.apply import apply
from aerolign.errors import InputError
from aerolign.prepare import layout
from aerolign.products import windows
from aerolign.products.visibility import HIDDEN, OUTSIDE, SEEN
from aerolign.stages.products import colorized, lidar_images

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def files(**paths):
    return {key: {"files": [str(path)]} for key, path in paths.items()}


def read(path):
    with rasterio.open(path) as source:
        return source.read(masked=True)


def rewritten(source_path, path, values, **changes):
    with rasterio.open(source_path) as source:
        profile = {"crs": source.crs, "transform": source.transform} | changes
    count, height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=values.dtype, **profile
    ) as f:
        f.write(values)
    return path


@pytest.fixture
def tile(town):
    return town / "lidar/tile_000_000.laz"


def test_a_moved_registration_serves_another_crs_and_resolution(
    cli, registered, town, coloured, tmp_path
):
    moved = tmp_path / "moved"
    shutil.copytree(registered / "model", moved / "model")
    shutil.copy(registered / "registration.json", moved)
    with (
        rasterio.open(town / "image.tif") as source,
        WarpedVRT(source, crs="EPSG:4326", resampling=1) as warped,
    ):
        values = warped.read(out_shape=(warped.height * 3 // 2, warped.width * 3 // 2))
        a, _, c, _, e, f = warped.transform[:6]
        a, e = a * warped.width / values.shape[2], e * warped.height / values.shape[1]
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(a, 0, c, 0, e, f)}
    image = rewritten(town / "image.tif", tmp_path / "lonlat.tif", values, **place)
    result = cli("apply", moved, "--image", image, "-o", tmp_path / "out")
    assert "true_ortho.tif" in result.stdout
    expected, found = coloured(registered), coloured(tmp_path / "out")
    assert (found[3] == expected[3]).mean() > 0.995
    assert (np.abs(found[2] - expected[2]) <= 20).all(1).mean() > 0.97
    with (
        rasterio.open(registered / "corrected.tif") as first,
        rasterio.open(tmp_path / "out/corrected.tif") as second,
        WarpedVRT(
            second, crs=first.crs, transform=first.transform, width=first.width, height=first.height
        ) as back,
    ):
        assert second.crs == "EPSG:4326"
        assert np.ma.median(np.abs(back.read().astype(int) - first.read(masked=True))) <= 2


def test_tiles_blocks_and_parts_leave_no_seam(registered, town, coloured, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "TILE_M", 150.0)
    monkeypatch.setattr(windows, "WINDOW_M", 90.0)
    monkeypatch.setattr("aerolign.cli.apply.PART_POINTS", 90_000)
    monkeypatch.setattr(colorized, "BATCH_POINTS", 1)
    products = {"products": ["colorized", "corrected", "true_ortho", "lidar_images"]}
    apply(registered, files(lidar=town / "lidar") | products, tmp_path)
    for name, most in {"corrected": 1, "true_ortho": 1, "z_image": 0.05, "i_image": 100}.items():
        whole, cut = (read(folder / f"{name}.tif") for folder in (registered, tmp_path))
        assert (whole.mask == cut.mask).mean() > 0.9995, name
        # A seam one pixel wide along each border would be 0.5 % of the pixels.
        assert (np.abs(whole.astype(float) - cut) > most).mean() < 0.001, name
    expected, found = coloured(registered), coloured(tmp_path)
    assert np.array_equal(found[0], expected[0])
    assert ((found[2] == expected[2]).all(1) & (found[3] == expected[3])).mean() > 0.999


def test_the_z_image_of_a_huge_map_is_cropped_in_place(
    registered, town, tile, values_at, tmp_path, monkeypatch
):
    monkeypatch.setattr(lidar_images, "_WHOLE_PIXELS", 5e6)
    with rasterio.open(town / "image.tif") as source:
        a, _, c, _, e, f = source.transform[:6]
        values = np.pad(source.read([2]), ((0, 0), (2000, 0), (3000, 0)))
    transform = rasterio.Affine(a, 0, c - 3000 * a, 0, e, f - 2000 * e)
    image = rewritten(town / "image.tif", tmp_path / "wide.tif", values, transform=transform)
    apply(registered, files(image=image) | {"products": ["lidar_images"]}, tmp_path / "out")
    assert read(tmp_path / "out/z_image.tif").size < values.size / 3
    places = laspy.read(tile).xyz[::50]
    whole, cropped = (
        values_at(folder / "z_image.tif", places, on_map=True)
        for folder in (registered, tmp_path / "out")
    )
    assert np.isclose(whole, cropped, atol=0.05, equal_nan=True).mean() > 0.99


def test_image_tiles_with_alpha_keep_their_bands(registered, town, tmp_path):
    with rasterio.open(town / "image.tif") as source:
        (a, _, c, _, e, f), rgb = source.transform[:6], source.read()
    rgba = np.concatenate([rgb, np.full_like(rgb[:1], 255)])
    rgba[3, 400:500, 400:500] = 0
    (tmp_path / "tiles").mkdir()
    for left, part in ((0, rgba[..., :450]), (450, rgba[..., 450:])):
        profile = {"transform": rasterio.Affine(a, 0, c + left * a, 0, e, f), "alpha": "yes"}
        rewritten(town / "image.tif", tmp_path / f"tiles/<{left}> & {{co}}.tif", part, **profile)
    apply(registered, files(image=tmp_path / "tiles") | {"products": ["corrected"]}, tmp_path / "o")
    whole, tiled = read(registered / "corrected.tif"), read(tmp_path / "o/corrected.tif")
    assert len(tiled) == 4
    assert tiled.mask[0].sum() - whole.mask[0].sum() == pytest.approx(100**2, rel=0.05)
    assert (np.abs(whole.astype(int) - tiled[:3]) > 1).mean() < 0.001
    assert np.array_equal(read(tmp_path / "o/corrected.vrt")[:3, :400], rgb[:, :400])


def test_sixteen_bits_infrared_and_no_data(registered, town, tile, tmp_path):
    rgb = read(town / "image.tif").data.astype(np.uint16)
    values = np.concatenate([rgb, 255 - rgb[1:2]]) * 8 + 1  # 11 bits
    values[:, :, :200] = 9999
    image = rewritten(town / "image.tif", tmp_path / "four.tif", values, nodata=9999)
    apply(registered, files(image=image, lidar=tile), tmp_path / "out")
    first, cloud = (laspy.read(f / "colorized" / tile.name) for f in (registered, tmp_path / "out"))
    seen = cloud.visibility == SEEN
    assert cloud.point_format.id == 8
    assert 0.1 < (cloud.visibility == OUTSIDE).mean() < 0.6
    assert np.quantile(np.abs(cloud.red / 256 - first.red / 257)[seen], 0.99) < 0.5
    assert np.abs((cloud.nir / 256 + cloud.green / 256)[seen] - 255).max() < 1
    with rasterio.open(tmp_path / "out/corrected.tif") as corrected:
        assert (corrected.dtypes, corrected.nodata) == (("uint16",) * 4, 9999)
        assert corrected.read(masked=True).max() <= 2041  # no data has not bled into the picture


def test_a_palette_is_never_blended(registered, town, tile, tmp_path):
    green = read(town / "image.tif").data[1:2]
    image = rewritten(town / "image.tif", tmp_path / "p.tif", np.uint8(green > 100) * 100 + 7)
    with rasterio.open(image, "r+") as target:
        target.write_colormap(1, {7: (10, 20, 30, 255), 107: (200, 100, 50, 255)})
    apply(registered, files(image=image, lidar=tile), tmp_path / "out")
    with rasterio.open(tmp_path / "out/true_ortho.tif") as ortho:
        assert np.unique(ortho.read(masked=True).compressed()).tolist() == [7, 107]
        assert ortho.colormap(1)[107][:3] == (200, 100, 50)
    red = laspy.read(tmp_path / "out/colorized" / tile.name).red
    assert np.unique(red).tolist() == [0, 2570, 51400]


def test_ground_alone_in_feet_is_still_hidden_by_the_buildings(registered, truth, tile, tmp_path):
    first = laspy.read(registered / "colorized" / tile.name)
    first = first[np.asarray(first.classification) == 2]
    centre = pyproj.Transformer.from_crs(truth.crs, 4326).transform(*first.xyz[0, :2])
    crs = "+proj=tmerc +lat_0={} +lon_0={} +datum=WGS84 +units=ft".format(*centre)
    x, y = pyproj.Transformer.from_crs(truth.crs, crs, always_xy=True).transform(*first.xyz.T[:2])
    xyz = np.column_stack([x, y, first.xyz[:, 2] / 0.3048])
    for folder, share in zip("ab", np.array_split(xyz, 2), strict=True):
        (tmp_path / folder).mkdir()
        np.savetxt(tmp_path / folder / "ground.xyz", share, "%.3f")
    lidar = {"files": [str(tmp_path / "?/ground.xyz")], "crs": crs, "z_unit": "foot"}
    apply(registered, {"lidar": lidar}, tmp_path / "out")
    names = ("ground.laz", "ground-2.laz")
    flags = np.hstack([laspy.read(tmp_path / "out/colorized" / n).visibility for n in names])
    assert (flags == HIDDEN).sum() > 200
    assert (flags == first.visibility).mean() > 0.99

    with pytest.raises(InputError, match=r"ground.xyz: its heights .* lidar.z_unit"):
        apply(registered, {"lidar": lidar | {"z_unit": "metre"}}, tmp_path / "out")


def test_a_raw_image_at_another_scale_needs_no_georeferencing(satellite, coloured, tmp_path):
    _, folder = satellite
    values = read(folder / "image.tif").data.repeat(2, 1).repeat(2, 2)
    image = rewritten(folder / "image.tif", tmp_path / "twice.tif", values, transform=None)
    apply(folder / "results", files(image=image), tmp_path / "out")
    expected, found = coloured(folder / "results"), coloured(tmp_path / "out")
    assert (found[2] == expected[2]).all(1).mean() > 0.99
    with rasterio.open(tmp_path / "out/corrected.vrt") as moved:
        assert len(moved.gcps[0]) > 100

    rewritten(folder / "image.tif", image, values[:, :300], transform=None)
    with pytest.raises(InputError, match="is not the whole raw frame"):
        apply(folder / "results", files(image=image), tmp_path / "out")


def test_bad_requests_are_refused(registered, town, tile, tmp_path):
    image = files(image=town / "image.tif")
    far = laspy.read(tile)
    far.x += 5000
    far.write(tmp_path / "far.laz")
    shutil.copy(town / "image.tif", tmp_path / "corrected.tif")
    record = json.loads((registered / "registration.json").read_text())
    record["image"]["files"] = [str(tmp_path / "gone.tif")]
    shutil.copytree(registered / "model", tmp_path / "moved/model")
    (tmp_path / "moved/registration.json").write_text(json.dumps(record))
    for results, config, output, message in [
        (tmp_path, image, "out", "registration.json: no such file"),
        (registered, {}, "out", "Give --image, --lidar or both"),
        (registered, image | {"method": "paper"}, "out", "method is not a setting here"),
        (registered, image, "moved", "holds the results of a run"),
        (registered, files(image=tmp_path / "corrected.tif"), ".", "would overwrite its own input"),
        (registered, files(lidar=tmp_path / "far.laz"), "out", "far.laz: does not touch"),
        (tmp_path / "moved", files(lidar=tile), "out", "gone.tif: .* Name it by --image"),
    ]:
        with pytest.raises(InputError, match=message):
            apply(results, config, tmp_path / output)
    assert not (tmp_path / "out").exists()
