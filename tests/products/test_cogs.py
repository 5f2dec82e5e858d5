import resource
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
import rasterio
from tifffile import TiffFile

from aerolign.core.pixels import PixelWindow
from aerolign.io.results import cog
from aerolign.io.results.cog import RasterProduct, join_windows, squares_around, write_window

PLACE = "<GeoTransform>10, 1, 0, 20, 0, -1</GeoTransform>"


def product_of(side, masked=True):
    bands = "".join(f'<VRTRasterBand dataType="Byte" band="{n}"/>' for n in (1, 2))
    return RasterProduct(fromstring(f"<VRTDataset>{PLACE}{bands}</VRTDataset>"), side, masked)


def write_squares(folder, product, bands):
    side = product.square_px
    for row, col in np.ndindex(*(-(-length // side) for length in bands.shape[1:])):
        part = bands[:, row * side : (row + 1) * side, col * side : (col + 1) * side]
        if part[-1].any():
            window = PixelWindow(col * side, row * side, *part.shape[:0:-1])
            write_window(folder, product, window, part)


def picture(width, height):
    """Noise, with a mask that leaves out the upper left and every seventh column."""
    bands = np.random.default_rng(0).integers(0, 256, (3, height, width), np.uint8)
    bands[2] = 1
    bands[:, : height // 2, : width // 2] = bands[..., 3::7] = 0
    return bands


@pytest.mark.parametrize(
    ("side", "width", "height", "overviews", "is_big"),
    [
        (512, 2101, 1103, 4, False),
        (256, 1025, 700, 2, True),
        (64, 600, 130, 2, False),
        (2048, 700, 300, 2, False),
        (1024, 90, 70, 0, False),
        (256, 1100, 3, 1, False),
    ],
)
def test_joined_squares_are_the_raster_at_every_level(
    side, width, height, overviews, is_big, tmp_path, monkeypatch
):
    if is_big:
        monkeypatch.setattr(cog, "_CLASSIC_BYTES", 0)
    bands, product, path = picture(width, height), product_of(side), tmp_path / "whole.tif"
    write_squares(tmp_path / "squares", product, bands)
    join_windows(path, product, PixelWindow(0, 0, width, height), [tmp_path / "squares"])
    with rasterio.open(path) as joined:
        assert joined.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (joined.transform.c, len(joined.overviews(1))) == (10, overviews)
        assert np.array_equal(joined.read(), bands[:2])
        assert np.array_equal(joined.read_masks(1), bands[2] * 255)
    for level in range(overviews):
        step = 2 << level
        rows, cols = height // step, width // step
        cells = bands[:, : rows * step, : cols * step].reshape(3, rows, step, cols, step)
        sums = cells.sum((2, 4))
        with rasterio.open(path, overview_level=level) as overview:
            values, shown = overview.read(), overview.read_masks(1) > 0
        assert shown[sums[2] > step**2 / 2].all() and not shown[: rows // 3, : cols // 3].any()
        # Beyond the first level, GDAL takes means of means.
        misses = np.abs(values - sums[:2] / np.maximum(sums[2], 1))[:, shown]
        assert misses.max() <= 0.5 if level == 0 else misses.mean() < 5

    content, end = path.read_bytes(), None
    with TiffFile(path) as tiff:
        assert tiff.is_bigtiff == is_big
        blocks = [
            (page.imagewidth, number, page.subfiletype & 4, *span)
            for page in tiff.pages
            for number, span in enumerate(zip(page.dataoffsets, page.databytecounts, strict=True))
            if span[1]
        ]
    for *_, offset, size in sorted(blocks):  # the layout that the header promises
        assert end in (None, offset - 4)
        end = offset + size + 4
        assert int.from_bytes(content[offset - 4 : offset], "little") == size
        assert content[end - 8 : end - 4] == content[end - 4 : end]
    assert end == len(content)


def test_a_cropped_raster_keeps_a_window_in_its_place(tmp_path):
    product, window = product_of(256), PixelWindow(5130, 2600, 200, 100)
    write_window(tmp_path / "squares", product, window, np.ones((3, 100, 200), np.uint8))
    whole = squares_around([window], 256)
    assert whole == (5120, 2560, 210, 140)
    join_windows(tmp_path / "part.tif", product, whole, [tmp_path / "squares"])
    with rasterio.open(tmp_path / "part.tif") as part:
        assert part.read(1)[40:, 10:].all() and part.read(1).sum() == 200 * 100


@pytest.mark.parametrize("lacking_bytes", [5, 3000, 1_000_000])
def test_a_file_that_cannot_be_finished_does_not_appear(lacking_bytes, tmp_path):
    product, whole = product_of(512), PixelWindow(0, 0, 1500, 1500)
    write_squares(tmp_path / "squares", product, picture(1500, 1500))
    join_windows(tmp_path / "whole.tif", product, whole, [tmp_path / "squares"])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = (tmp_path / "whole.tif").stat().st_size - lacking_bytes
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            join_windows(tmp_path / "short.tif", product, whole, [tmp_path / "squares"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not (tmp_path / "short.tif").exists()
