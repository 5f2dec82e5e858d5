"""Small files written with other libraries, around one place in UTM zone 31N."""

import warnings

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.clouds.points import read_points
from aerolign.io.images.metadata import read_image_metadata
from aerolign.settings.inputs import ImageSettings, LidarSettings, TableSettings

UTM = "EPSG:32631"
WEST, SOUTH = 500_000, 5_000_000
# 200 x 160 pixels of 0.5 m cover the cloud exactly.
NORTH_UP = rasterio.Affine(0.5, 0, WEST, 0, -0.5, SOUTH + 80)


@pytest.fixture(scope="session")
def xyz():
    """2,000 points over 100 x 80 m, at heights of 30 to 50 m; two lie on opposite corners."""
    offsets = np.random.default_rng(0).uniform(0, [100, 80, 20], (2000, 3)).round(2)
    offsets[:2] = [[0, 0, 0], [100, 80, 20]]
    return np.add(offsets, [WEST, SOUTH, 30])


@pytest.fixture(scope="session")
def write_las():
    def write(path, xyz, crs=UTM, version="1.4", point_format=6, scale=0.001, **fields):
        header = laspy.LasHeader(version=version, point_format=point_format)
        header.scales = np.array([scale, scale, 0.001])
        header.offsets = np.round(np.median(xyz, 0))
        if crs:
            header.add_crs(pyproj.CRS(crs))
        las = laspy.LasData(header)
        las.x, las.y, las.z = xyz.T
        for name, values in fields.items():
            las[name] = np.broadcast_to(values, len(xyz))
        las.write(path, laz_backend=laspy.LazBackend.Lazrs)
        return path

    return write


@pytest.fixture(scope="session")
def read_cloud():
    def run(*paths, tables=None, **lidar):
        return read_cloud_metadata(paths, LidarSettings(**lidar), TableSettings(**tables or {}))

    return run


@pytest.fixture(scope="session")
def points_of():
    def read(cloud):
        files = range(len(cloud.files))
        return np.concatenate([chunk for index in files for chunk in read_points(cloud, index)])

    return read


@pytest.fixture(scope="session")
def cloud(tmp_path_factory, write_las, read_cloud, xyz):
    return read_cloud(write_las(tmp_path_factory.mktemp("cloud") / "cloud.las", xyz))


@pytest.fixture(scope="session")
def rgb():
    """(3, 160, 200) noise without black."""
    return np.random.default_rng(1).integers(1, 255, (3, 160, 200), dtype=np.uint8)


@pytest.fixture(scope="session")
def write_raster():
    def write(path, bands, transform=NORTH_UP, crs=UTM, driver="GTiff", edit=None, **options):
        count, height, width = bands.shape
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(
                path, "w", driver, width, height, count, crs, transform, bands.dtype, **options
            ) as file,
        ):
            if edit:
                edit(file)
            file.write(bands)
        return path

    return write


@pytest.fixture(scope="session")
def place(cloud):
    def run(*paths, cloud=cloud, control=None, **image):
        return read_image_metadata(paths, ImageSettings(**image), cloud, control)

    return run


@pytest.fixture(scope="session")
def image(tmp_path_factory, write_raster, place, rgb):
    return place(write_raster(tmp_path_factory.mktemp("image") / "image.tif", rgb))


@pytest.fixture(scope="session")
def damaged():
    def copies(content, count, spans):
        """Seeded copies, cut short or with a few bytes changed inside one of the spans."""
        rng = np.random.default_rng(len(spans))
        for index in range(count):
            data = bytearray(content)
            for position in rng.integers(*spans[index % len(spans)], rng.integers(1, 5)):
                data[position] = rng.choice([0, 127, 255, rng.integers(256)])
            yield bytes(data[: rng.integers(len(data))] if index % 7 == 0 else data)

    return copies
