import resource
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

from aerolign.core.pixels import PixelWindow
from aerolign.io.cog import join_windows, write_window
from aerolign.io.rasters import GDAL_ERRORS

VRT = """<VRTDataset rasterXSize="1500" rasterYSize="1500">
<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>"""


@pytest.mark.parametrize("lacking_bytes", [5, 3000, 1_000_000])
def test_a_file_that_cannot_be_finished_does_not_appear(lacking_bytes, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (1, 1500, 1500), np.uint8)
    write_window(tmp_path / "blocks", PixelWindow(0, 0, 1500, 1500), noise)
    join_windows(tmp_path / "whole.tif", fromstring(VRT), [tmp_path / "blocks"])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = (tmp_path / "whole.tif").stat().st_size - lacking_bytes
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(GDAL_ERRORS):
            join_windows(tmp_path / "short.tif", fromstring(VRT), [tmp_path / "blocks"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not (tmp_path / "short.tif").exists()
