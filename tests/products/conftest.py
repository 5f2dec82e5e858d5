import laspy
import numpy as np
import pytest

from aerolign.io.rasters import open_raster
from aerolign.settings.town import TownSettings
from aerolign.stages.town import write_town
from aerolign.synthetic.town import Town


@pytest.fixture(scope="session")
def truth(town_settings):
    return Town(town_settings)


@pytest.fixture(scope="session")
def satellite(once, cli):
    """The truth of an RPC town, and a folder with its `results`. Its cloud has an awkward name."""
    settings = TownSettings(size_m=(220, 200), sensor="rpc", pixel_m=0.5)

    def make(folder):
        write_town(settings, folder)
        (folder / "lidar/cloud.laz").rename(folder / "lidar/it's {a} $(b).laz")
        inputs = "--lidar", folder / "lidar", "--image", folder / "image.tif"
        products = "products=[colorized,corrected,true_ortho,lidar_images,ties,rpc]"
        cli("run", *inputs, "-o", folder / "results", "--set", products, "--cores", 1)

    return Town(settings), once("satellite", make)


@pytest.fixture(scope="session")
def coloured():
    """`coloured(folder)` gives xyz, class, 8-bit colour and flag of all its coloured points."""

    def read(folder):
        clouds = [laspy.read(path) for path in sorted((folder / "colorized").glob("*.laz"))]
        parts = [
            (c.xyz, c.classification, np.transpose([c.red, c.green, c.blue]) / 257, c.visibility)
            for c in clouds
        ]
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    return read


@pytest.fixture(scope="session")
def values_at():
    """`values_at(path, places)` gives (n, bands) floats, NaN where masked or outside."""

    def read(path, places, on_map=False):
        with open_raster(path) as source:
            values = source.read().astype(float)
            values[:, source.read_masks(1) == 0] = np.nan
            if on_map:
                matrix = np.reshape(~source.transform, (3, 3))
                places = places[:, :2] @ matrix[:2, :2].T + matrix[:2, 2]
        values = np.pad(values, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        col, row = np.clip(np.floor(places) + 1, 0, np.subtract(values.shape[:0:-1], 1)).T
        return values[:, row.astype(int), col.astype(int)].T

    return read
