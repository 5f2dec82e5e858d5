"""Check features from a table or drawn in a GIS, and control points."""

import json
from dataclasses import replace

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from aerolign.errors import InputError
from aerolign.io.images.control.marks import read_marks
from aerolign.io.vectors.checks import read_checks
from aerolign.settings.inputs import TableSettings

UTM = "EPSG:32631"
CORNER = np.array([500_000, 5_000_000])
ROOF = np.array([[10, 10], [30, 10], [30, 20], [10, 20]])
ON_LIDAR = {"edge": np.array([[40, 40], [60, 45]]), "lid": np.array([[70, 70]]), "église": ROOF}
SHIFT_M = np.array([3, -2])
HEADER = "feature,kind,x,y,z,col,row\n"


def pixels_at(xy_m):
    return (xy_m - [0, 80]) * [2, -2]


@pytest.fixture
def read(cloud, image):
    return lambda path, image=image: read_checks(path, cloud, image, TableSettings())


def test_a_table(tmp_path, read, cloud):
    rows = [f"église 1;Roof;{x};{y};45,5;{i};7" for i, (x, y) in enumerate(ROOF + CORNER)]
    rows[1] = rows[1].replace("église ", "e\u0301glise\u00a0")  # looks the same
    rows += [rows[0], "g;ground;500050;5000040;;1,5;2"]
    (tmp_path / "a.csv").write_text(HEADER.replace(",", ";") + "\n".join(rows), "utf-16")
    roof, ground = read(tmp_path / "a.csv")
    assert (roof.name, roof.kind, ground.kind) == ("église 1", "roof", "ground")
    assert cloud.frame.to_cloud(roof.xyz_m).tolist() == [[*xy, 45.5] for xy in ROOF + CORNER]
    assert roof.pixels.tolist() == [[0, 7], [1, 7], [2, 7], [3, 7]]
    assert np.isnan(ground.xyz_m[0, 2])
    assert ground.pixels.tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", "holds no features"),
        (",ground,500050,5000040,30,1,1", "line 2: names no feature"),
        ("a,tree,500050,5000040,30,1,1", "line 2: the kind is 'tree'"),
        ("a,roof,500050,5000040,30,1,1", "has 1 points and needs 3"),
        ("a,ground,3.0,45.1,30,1,1", "line 2: the point is far from the cloud"),
        ("a,ground,502050,5000040,30,1,1", "no feature lies on the cloud"),
        ("a,ground,500050,5000040,30,1,-1", "no feature lies on the image"),
    ],
)
def test_faults_in_a_table(tmp_path, read, row, message):
    (tmp_path / "a.csv").write_text(HEADER + row)
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path / "a.csv")


def test_control_points_are_in_the_clouds_units(tmp_path, cloud):
    in_feet = replace(cloud.frame, map_unit_m=0.3048, z_unit_m=0.3048, origin=(1000, 2000))
    (tmp_path / "a.csv").write_text("Row,Col,Z,Y,X\n5,6,100,2000,1010\n")
    marks = read_marks(tmp_path / "a.csv", in_feet, TableSettings())
    assert marks.xyz_m[0] == pytest.approx([3.048, 0, 30.48])
    assert marks.pixels.tolist() == [[6, 5]]


def shape_of(xy):
    return {1: shapely.MultiPoint, 2: shapely.LineString}.get(len(xy), shapely.Polygon)(xy)


def drawings(side, crs=UTM):
    """Names and shapes. The image's are shifted, and drawn backwards from another corner."""
    to_crs = pyproj.Transformer.from_crs(UTM, crs, always_xy=True)
    for name, xy_m in ON_LIDAR.items():
        if side == "image":
            xy_m = np.roll(xy_m[::-1], 2, 0) + SHIFT_M
        yield name, shape_of(np.column_stack(to_crs.transform(*(xy_m + CORNER).T.tolist())))


def write_layer(path, layer, rows, crs=UTM):
    names, shapes = zip(*rows, strict=True)
    options = {"layer": layer, "geometry_type": "Unknown", "crs": crs}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [np.array(names, object)], ["Name"], **options)
    return path


def write_geojson(path, rows, encoding="utf-8"):
    features = [
        {"type": "Feature", "properties": fields, "geometry": shape.__geo_interface__}
        for fields, shape in rows
    ]
    record = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(record, ensure_ascii=False), encoding)
    return path


def assert_pairs(features, cloud):
    kinds = [(feature.name, feature.kind) for feature in features]
    assert kinds == [("edge", "line"), ("lid", "ground"), ("église", "roof")]
    for feature in features:
        xy_m = ON_LIDAR[feature.name]
        assert feature.pixels == pytest.approx(pixels_at(xy_m + SHIFT_M), abs=0.01)
        if feature.z_image_pixels is not None:
            assert feature.z_image_pixels == pytest.approx(pixels_at(xy_m), abs=0.01)
        else:
            on_map = cloud.frame.to_map(feature.xyz_m[:, :2])
            assert on_map == pytest.approx(xy_m + CORNER, abs=0.01)
        assert np.isnan(feature.xyz_m[:, 2]).all()


@pytest.mark.parametrize("layer", ["lidar", "Roofs on Z-image"])
def test_layers_of_a_geopackage_in_two_crss(tmp_path, read, cloud, layer):
    path = write_layer(tmp_path / "a.gpkg", "image", drawings("image", "EPSG:3857"), "EPSG:3857")
    write_layer(path, layer, drawings("lidar"))
    write_layer(path, "parcels", drawings("lidar"))
    features = read(path)
    assert_pairs(features, cloud)
    assert {feature.z_image_pixels is not None for feature in features} == {layer != "lidar"}


@pytest.mark.parametrize(
    ("crs", "encoding"), [("EPSG:4326", "utf-8"), (UTM, "utf-16"), (UTM, "cp1252")]
)
def test_geojson_with_a_side_field(tmp_path, read, cloud, crs, encoding):
    rows = [
        ({"feature": name, "side": side.title()}, shape)
        for side in ("lidar", "image")
        for name, shape in drawings(side, crs)
    ]
    assert_pairs(read(write_geojson(tmp_path / "a.geojson", rows, encoding)), cloud)


def test_a_raw_image_is_drawn_on_in_pixels(tmp_path, read, image):
    rows = [
        ({"id": 1, "side": "lidar"}, shapely.Point(500_020, 5_000_030, 41.5)),
        ({"id": 1, "side": "image"}, shapely.Point(12.5, -30)),  # as QGIS counts rows
    ]
    raw = replace(image, kind="frame", crs=None, transform=None)
    (feature,) = read(write_geojson(tmp_path / "a.geojson", rows), raw)
    assert (feature.name, feature.pixels.tolist()) == ("1", [[12.5, 30]])
    assert feature.xyz_m[0, 2] == 41.5
    path = write_layer(tmp_path / "a.gpkg", "image", drawings("image"))
    with pytest.raises(InputError, match="the image is not a map"):
        read(write_layer(path, "lidar", drawings("lidar")), raw)


SQUARE, TRIANGLE = shape_of(ROOF + CORNER), shape_of(ROOF[:3] + CORNER)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "image", SQUARE)], "'a' is drawn on: image. Draw it"),
        ([("a", "image", SQUARE)] * 2, "drawn twice"),
        ([("a", "image", SQUARE), ("a", "lidar", TRIANGLE)], "Mark the same corners"),
        ([("a", "left", SQUARE)], "needs a side"),
        ([(None, "image", SQUARE)], "needs a name"),
        ([("a", "image", shapely.MultiPolygon([SQUARE, TRIANGLE]))], "several parts"),
        ([], "no feature says where it was drawn"),
    ],
)
def test_faults_in_a_drawing(tmp_path, read, rows, message):
    rows = [({"feature": name, "side": side}, shape) for name, side, shape in rows]
    with pytest.raises(InputError, match=rf"a\.geojson: .*{message}"):
        read(write_geojson(tmp_path / "a.geojson", rows))


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])
@pytest.mark.parametrize("content", [b"", b'{"type": "Feat'])
def test_a_corrupt_file(tmp_path, read, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: cannot be read as GIS layers"):
        read(tmp_path / name)
