"""Exclusion masks of every kind keep out the same ground."""

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from rasterio import Affine

from aerolign.core.grid import Grid
from aerolign.errors import InputError
from aerolign.io.vectors.masks import check_masks, read_exclusion

UTM = "EPSG:32631"
POND = shapely.box(500_020, 5_000_010, 500_060, 5_000_040)
POND -= shapely.box(500_030, 5_000_020, 500_040, 5_000_030)  # an island


@pytest.fixture
def excluded(cloud):
    def read(*paths):
        check_masks(paths, cloud.frame)
        return read_exclusion(paths, cloud.frame, Grid.covering(cloud.box, 2))

    return read


@pytest.fixture
def pond():
    cells = np.zeros((40, 50), bool)
    cells[20:35, 10:30] = True
    cells[25:30, 15:20] = False
    return cells


def moved(shape, crs):
    transformer = pyproj.Transformer.from_crs(UTM, crs, always_xy=True)
    return shapely.transform(shape, transformer.transform, interleaved=False)


def write_shapes(path, shapes, crs=UTM):
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [], [], geometry_type="Unknown", crs=crs)
    return path


@pytest.mark.parametrize(
    ("name", "crs"), [("a.gpkg", UTM), ("a.geojson", "EPSG:4326"), ("a.shp", "EPSG:2154")]
)
def test_polygons(tmp_path, excluded, pond, name, crs):
    assert np.array_equal(excluded(write_shapes(tmp_path / name, [moved(POND, crs)], crs)), pond)


def test_masks_add_up_and_a_crossed_outline_counts(tmp_path, excluded, pond):
    bow = shapely.Polygon(np.add([[80, 0], [100, 80], [100, 0], [80, 80]], [500_000, 5_000_000]))
    paths = [write_shapes(tmp_path / f"{i}.gpkg", [shape]) for i, shape in enumerate([POND, bow])]
    cells = excluded(*paths)
    assert np.array_equal(cells[:, :40], pond[:, :40])
    assert cells[:, 40:].sum() == 200


@pytest.mark.parametrize(
    ("crs", "pixel", "outside", "options"),
    [
        (UTM, Affine.scale(0.4, -0.4), 0, {}),
        (UTM, Affine.scale(0.5, 0.3), 255, {"nodata": 255}),
        (UTM, Affine(0.3, 0.4, 0, 0.4, -0.3, 0), np.nan, {}),
        ("EPSG:4326", Affine.scale(6e-6, -4e-6), 0, {}),
        (None, Affine.scale(0.4, -0.4), 0, {}),
    ],
    ids=["fine", "south up", "rotated", "degrees", "no CRS"],
)
def test_rasters_on_any_grid(tmp_path, write_raster, excluded, pond, crs, pixel, outside, options):
    shape = moved(POND, crs or UTM)
    linear = np.reshape(tuple(pixel), (3, 3))[:2, :2]
    corner = shape.centroid.coords[0] - linear @ [70, 70]
    centres = (np.stack(np.indices((140, 140))[::-1], -1) + 0.5) @ linear.T + corner
    values = np.where(shapely.contains_xy(shape, *centres.T).T, 1, outside).astype("float32")
    transform = Affine(*np.column_stack([linear, corner]).ravel())
    path = write_raster(tmp_path / "a.tif", values[None], transform, crs, **options)
    assert np.array_equal(excluded(path), pond)


def test_masks_that_cannot_be_meant(tmp_path, write_raster, excluded, rgb):
    for path, message in [
        (tmp_path / "absent.gpkg", "no such file"),
        (write_shapes(tmp_path / "far.gpkg", [POND], "EPSG:32633"), "over 100 km from the cloud"),
        (write_shapes(tmp_path / "line.gpkg", [POND.exterior.centroid]), "holds no polygons"),
        (write_raster(tmp_path / "bare.tif", rgb, None, None), "has no map position"),
    ]:
        with pytest.raises(InputError, match=f"{path.name}: .*{message}"):
            excluded(path)
