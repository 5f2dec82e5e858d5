"""Bands, data types and missing data: every variant shows the same picture."""

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp

from aerolign.errors import InputError
from aerolign.io.atomic import write_json
from aerolign.io.images.pixels import open_image
from aerolign.io.results.records import read_record
from aerolign.models.image import ImageMetadata

HOLE = np.s_[..., 40:90, 30:70]


def shown(image):
    """(4, rows, cols)."""
    with open_image(image) as reader:
        return np.moveaxis(reader.read_rgba(0, 0, image.width, image.height), -1, 0)


def tagged(*names):
    return lambda file: setattr(file, "colorinterp", [ColorInterp[name] for name in names])


def holed(bands, value):
    bands = bands.copy()
    bands[HOLE] = value
    return bands


@pytest.fixture
def show(tmp_path, write_raster, place):
    def run(bands, settings=None, **options):
        return shown(place(write_raster(tmp_path / "a.tif", bands, **options), **settings or {}))

    return run


@pytest.fixture
def opaque(rgb):
    return np.concatenate([rgb, np.full_like(rgb[:1], 255)])


def test_a_plain_image(tmp_path, image, opaque):
    assert np.array_equal(shown(image), opaque)
    assert (image.kind, image.pixel_m, image.overlap) == pytest.approx(("map", 0.5, 1), abs=1e-3)
    assert image.assumptions == []
    write_json(tmp_path / "a.json", image)
    assert repr(read_record(tmp_path / "a.json", ImageMetadata)) == repr(image)


def test_windows_may_reach_outside(image, rgb):
    with open_image(image) as reader:
        values, valid = reader.read_raw(-5, 150, 20, 20)
        assert not reader.read_rgba(900, 0, 4, 4).any()
    assert np.array_equal(values[:, :10, 5:], rgb[:, 150:, :15])
    assert valid[:10, 5:].all()
    assert valid.sum() == 150


def test_panchromatic(show, rgb):
    assert np.array_equal(show(rgb[:1])[:3], rgb[[0, 0, 0]])


@pytest.mark.parametrize(
    "options",
    [
        {"edit": tagged("blue", "green", "red")},
        {"edit": lambda file: setattr(file, "descriptions", ["Blue", "Green", "Red"])},
        {"settings": {"bands": [3, 2, 1]}},
    ],
    ids=["tags", "descriptions", "setting"],
)
def test_blue_first(show, rgb, opaque, options):
    assert np.array_equal(show(rgb[::-1], **options), opaque)


def test_near_infrared_tagged_as_alpha_hides_nothing(show, rgb, opaque):
    bands = np.concatenate([rgb, holed(rgb[1:2], 0)])  # water is black in the near infrared
    assert np.array_equal(show(bands, alpha="yes"), opaque)
    assert np.array_equal(show(bands, {"alpha": True}, alpha="yes"), holed(opaque, 0))


def test_a_palette(show, rgb):
    colours = {index: (255 - index, 9, index, 255) for index in range(256)}
    seen = show(holed(rgb[:1], 0), edit=lambda file: file.write_colormap(1, colours))
    assert np.array_equal(seen[0], 255 - holed(rgb[0], 0))
    assert (seen[1] == 9).all()


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("uint16", 8, 0), ("uint16", 257, 0), ("int16", 200, -25_001), ("float32", 1 / 255, 0)],
    ids=["11 bits", "16 bits", "signed", "reflectance"],
)
def test_deep_values_are_stretched_despite_a_glint(show, rgb, dtype, gain, offset):
    bands = (rgb.astype(float) * gain + offset).astype(dtype)
    bands[:, 0, 0] = 1e6 if dtype == "float32" else np.iinfo(dtype).max
    error = show(bands)[:3, 1:].astype(int) - rgb[:, 1:]
    assert np.abs(error).max() <= 3  # the stretch moves 2 to 0 and 253 to 255


@pytest.mark.parametrize(
    ("dtype", "value", "options"),
    [
        ("uint8", 0, {}),
        ("uint8", 255, {"nodata": 255}),
        ("uint8", 255, {"settings": {"nodata": 255}}),
        ("uint16", 65535, {"nodata": 65535}),
        ("int16", -9999, {"nodata": -9999}),
        ("float32", np.nan, {}),
        ("float32", np.nan, {"nodata": np.nan}),
        ("float32", -np.inf, {}),
        ("float32", -3.4e38, {"nodata": -3.4e38}),
        ("float32", -9999.9, {"nodata": -9999.9}),
        ("float64", -1.7e308, {}),
    ],
)
def test_missing_data_is_hidden_and_spoils_no_stretch(show, rgb, opaque, dtype, value, options):
    seen = show(holed(rgb.astype(dtype), value), **options)
    assert np.abs(seen.astype(int) - holed(opaque, 0)).max() <= 3


def test_one_band_at_the_nodata_value_is_data(show, rgb):
    assert show(np.concatenate([holed(rgb[:1], 255), rgb[1:]]), nodata=255)[3].all()


def test_alpha_and_mask_bands(show, rgb, opaque):
    mask = holed(opaque[3], 0)
    assert np.array_equal(show(np.concatenate([rgb, mask[None]]), alpha="yes"), holed(opaque, 0))
    assert np.array_equal(show(rgb, edit=lambda file: file.write_mask(mask)), holed(opaque, 0))


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (np.zeros_like, {}, r"only no-data or black.*image\.nodata"),
        (np.copy, {"bands": [4]}, r"no band 4.*image\.bands"),
        (np.complex64, {}, "one real data type"),
        (np.copy, {"sensor": "rpc"}, r"no RPCs.*image\.sensor"),
    ],
)
def test_images_that_cannot_be_used(show, rgb, change, settings, message):
    with pytest.raises(InputError, match=rf"a\.tif: .*{message}"):
        show(change(rgb), settings)


@pytest.mark.parametrize(("name", "driver"), [("a.jp2", "JP2OpenJPEG"), ("a.png", "PNG")])
def test_other_formats_and_a_vrt(tmp_path, write_raster, place, image, rgb, opaque, name, driver):
    lossless = {"quality": 100, "reversible": True} if name == "a.jp2" else {}
    first = place(write_raster(tmp_path / name, rgb, driver=driver, **lossless))
    (tmp_path / "a.vrt").write_text(first.vrt)
    for read in (first, place(tmp_path / "a.vrt")):
        assert np.array_equal(shown(read), opaque)
        assert read.transform == image.transform


@pytest.fixture
def tile(tmp_path, write_raster, image):
    def write(name, bands, col, row=0, scale=1, **options):
        a, _, west, _, e, north = image.transform
        transform = rasterio.Affine(a * scale, 0, west + col * a, 0, e * scale, north + row * e)
        return write_raster(tmp_path / name, bands, transform, **options)

    return write


def test_tiles_with_a_gap_and_an_overlapping_collar(tile, place, image, rgb, opaque):
    collared = rgb[:, :80, 90:].copy()
    collared[..., :10] = 0
    mosaic = place(
        tile("Sud & <ouest>.tif", rgb[:, 80:, :100], 0, 80),
        tile("b.tif", rgb[:, :80, :100], 0),
        tile("é.TIF", collared, 90),
    )
    opaque[:, 80:, 100:] = 0
    assert np.array_equal(shown(mosaic), opaque)
    assert mosaic.transform == image.transform
    with open_image(mosaic) as reader:
        assert np.array_equal(reader.read_raw(0, 0, 200, 160)[1], opaque[3] > 0)


def test_tiles_off_the_grid_are_not_shifted(tile, place):
    def ramp(cols):  # 100 times the place of a pixel's centre in the mosaic
        return np.tile(100 * cols.astype("float32"), (1, 40, 1))

    mosaic = place(
        tile("a.tif", ramp(np.arange(50) + 0.5), 0),
        tile("b.tif", ramp(np.arange(50) + 50.9), 50.4),
        tile("c.tif", ramp(np.arange(50) * 2 + 102), 101, scale=2),
    )
    with open_image(mosaic) as reader:
        cols = reader.read_raw(0, 10, 200, 1)[0][0, 0] / 100
    inner = np.r_[0:50, 53:98, 104:197]
    assert cols[inner] == pytest.approx(inner + 0.5, abs=0.02)


@pytest.mark.parametrize(
    ("bands", "col", "options", "message"),
    [
        (3, 0, {}, "covers the same ground"),
        (1, 200, {}, "bands, data type or palette differ"),
        (3, 200, {"nodata": 7}, r"image\.nodata"),
        (3, 200, {"crs": "EPSG:32632"}, r"image\.crs"),
        (3, 400, {"scale": -1}, "turned or flipped"),
    ],
)
def test_tiles_that_do_not_fit(tile, place, image, rgb, bands, col, options, message):
    with pytest.raises(InputError, match=rf"odd\.tif: .*{message}"):
        place(image.files[0], tile("odd.tif", rgb[:bands], col, **options))


@pytest.mark.parametrize(("side", "refused"), [(2_000_000_000, True), (400_000, False)])
def test_a_header_that_claims_billions_of_pixels(tmp_path, place, image, opaque, side, refused):
    sizes = f'rasterXSize="{side}" rasterYSize="{side}"'
    path = tmp_path / "a.vrt"
    path.write_text(image.vrt.replace('rasterXSize="200" rasterYSize="160"', sizes))
    if refused:
        with pytest.raises(InputError, match=r"a\.vrt: .*the limits are 2,000,000 a side"):
            place(path)
    else:
        assert place(path).box.size.max() < 1200


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.tif", "GTiff"), ("a.jpg", "JPEG"), ("a.png", "PNG"), ("a.jp2", "JP2OpenJPEG")],
)
@pytest.mark.parametrize("share", [0, 0.7])
def test_a_truncated_image(tmp_path, write_raster, place, rgb, name, driver, share):
    content = write_raster(tmp_path / name, rgb, driver=driver).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=f"{name}: cannot be read as an image"):
        place(tmp_path / name)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_pixels_of_an_absurd_size(show, rgb, size):
    with pytest.raises(InputError, match=r"a\.tif: its pixels have no usable size"):
        show(rgb, transform=rasterio.Affine(size, 0, 500_000, 0, -size, 5_000_080))


def test_a_truncated_tile_is_named(tile, place, image, rgb):
    path = tile("cut.tif", rgb, 100)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"cut\.tif"):
        place(image.files[0], path)


def test_any_damage_to_a_header_is_read_or_named(tmp_path, write_raster, place, damaged, rgb):
    path = write_raster(tmp_path / "a.tif", rgb[:, :20, :20])
    named = 0
    for data in damaged(path.read_bytes(), 50, [(4, 200), (200, 400)]):
        path.write_bytes(data)
        try:
            assert place(path).box.area > 0
        except InputError as error:
            assert "a.tif" in str(error)
            named += 1
    assert 5 < named < 45
