from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
import rasterio

from aerolign.cli.apply import apply
from aerolign.core.grid import Grid, Raster
from aerolign.io.atomic import write_json
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.images.metadata import read_image_metadata
from aerolign.io.rasters import open_raster
from aerolign.io.results.geotiff import write_raster
from aerolign.io.results.solution import FIELD_FILE, TERRAIN_FILE, solution_record
from aerolign.models.fields import BANDS, ShiftLeanField
from aerolign.settings.root import Settings
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town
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


class Yard:
    """64 x 48 m of level ground at UTM 31N, and a registration that moves nothing.

    Its image has 128 x 96 pixels of 0.5 m, so the pixel of each point is known exactly.
    """

    crs, west, south = "EPSG:32631", 500_000, 5_000_000
    transform = rasterio.Affine(0.5, 0, west, 0, -0.5, south + 48)

    def __init__(self, folder):
        self.folder, self._count = folder, 0
        row, col = np.mgrid[1:96:3, 1:128:3].reshape(2, -1)
        self.pixels = row, col
        x, y = self.west + (col + 0.5) / 2, self.south + 48 - (row + 0.5) / 2
        self.xyz = np.column_stack([x, y, np.full(len(x), 30.0)])
        self.rgb = np.random.default_rng(3).integers(1, 255, (3, 96, 128), dtype=np.uint8)
        self.results = self.register(self.cloud("cloud.las"), self.image("image.tif"))

    def path(self, name):
        """In a new folder."""
        self._count += 1
        (self.folder / str(self._count)).mkdir()
        return self.folder / str(self._count) / name

    def cloud(self, name, crs=crs, version="1.4", point_format=6, xyz=None, edit=None, **fields):
        las = laspy.create(point_format=point_format, file_version=version)
        xyz = self.xyz if xyz is None else xyz
        las.header.scales, las.header.offsets = np.full(3, 0.001), xyz[0].round()
        if crs:
            las.header.add_crs(pyproj.CRS(crs))
        las.x, las.y, las.z = xyz.T
        if edit:
            edit(las)
        for key, values in fields.items():
            las[key] = np.broadcast_to(values, len(xyz))
        las.write(path := self.path(name))
        return path

    def image(self, name, values=None, edit=None, **options):
        values = self.rgb if values is None else values
        options = {"crs": self.crs, "transform": self.transform, "dtype": values.dtype} | options
        path = name if isinstance(name, Path) else self.path(name)
        with rasterio.open(path, "w", "GTiff", *values.shape[::-1], **options) as file:
            file.write(values)
            if edit:
                edit(file)
        return path

    def register(self, cloud_path, image_path, **lidar):
        """A results folder that keeps the image's own georeferencing."""
        files = {"lidar": {"files": str(cloud_path)} | lidar, "image": str(image_path)}
        settings = Settings.model_validate(files)
        cloud = read_cloud_metadata([cloud_path], settings.lidar, settings.tables)
        image = read_image_metadata([image_path], settings.image, cloud)
        results, grid = self.path("results"), Grid.covering(cloud.box, 16.0)
        field, ground = Raster(grid, np.zeros((*grid.shape, 4))), Raster(grid, np.ones(grid.shape))
        write_raster(results / FIELD_FILE, field, cloud.frame, BANDS)
        write_raster(results / TERRAIN_FILE, ground, cloud.frame, ["terrain_m"])
        fine = ShiftLeanField(image.sensor, field, ground)
        record = solution_record(cloud, image, image.sensor, fine)
        record |= {"settings": settings.model_dump(mode="json")}
        write_json(
            results / "registration.json",
            record | {"verdict": {"registered": True, "coarse": {"source": ""}}},
        )
        return results

    def apply(self, lidar=None, image=None, products=("colorized",), results=None, **groups):
        """The output folder. `said` has what the command would print."""
        config = {"products": list(products)}
        for key, given in (("lidar", lidar), ("image", image)):
            if given:
                config[key] = given if isinstance(given, dict) else {"files": [str(given)]}
        self.said = apply(results or self.results, config | groups, out := self.path("out"))
        return out

    def coloured(self, *args, **options):
        (path,) = self.apply(*args, **options).glob("colorized/*.laz")
        self.written = path
        return laspy.read(path)


@pytest.fixture(scope="session")
def yard(tmp_path_factory):
    return Yard(tmp_path_factory.mktemp("yard"))
