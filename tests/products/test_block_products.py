"""A block's products from stage functions, on a yard with one house and exactly known cameras."""

import csv
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from rasterio.transform import RPCTransformer

from aerolign.core.cloud import CloudMetadata
from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid, Raster
from aerolign.io.atomic import discard, read_json, write_json
from aerolign.io.clouds.metadata import read_cloud_metadata
from aerolign.io.orientations.opk import write_opk
from aerolign.io.receipts import RECEIPTS
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import block_record, read_solution, solution_record
from aerolign.models.adjusted import AdjustedSensor
from aerolign.models.fields import ShiftLeanField
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.image import ImageMetadata
from aerolign.models.lens import Lens
from aerolign.prepare.layout import Layout
from aerolign.products.surface import INWARD, elevations_of
from aerolign.settings.products import PRODUCTS
from aerolign.settings.root import Settings
from aerolign.stages.calling import call, find
from aerolign.stages.products.scene import open_scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CRS, CORNER = "EPSG:32631", np.array([500_000, 5_000_000, 0])
YARD, ROOF_M, TURN_RAD = Box(0, 0, 64, 48), 10.0, 0.3
HOUSE = shapely.affinity.rotate(shapely.box(24, 18, 40, 30), TURN_RAD, use_radians=True)
LENS = Lens((300, 300), (300, 200), (600, 400), (-0.02, 0, 0, 0, 0))
CAMERAS = {
    stem: FrameCamera.above(0, np.array([x, 24, 75.0]), np.eye(3), LENS)
    for stem, x in (("east", 58), ("west", 6))
}
RED, BLUE = (200, 20, 20), (20, 20, 200)
GROUND, ROOF, EAST_WALL, WEST_WALL = 2, 6, 20, 21  # classes


def returns():
    """8 points a square metre from above, and some on the house's east and west walls."""
    rng = np.random.default_rng(1)
    xy = Grid.covering(YARD, 0.35).centres().reshape(-1, 2)
    xy = xy + rng.uniform(-0.17, 0.17, xy.shape)
    on_roof = shapely.contains_xy(HOUSE, *xy.T)
    parts = [np.column_stack([xy, on_roof * ROOF_M, np.where(on_roof, ROOF, GROUND)])]
    corners = shapely.get_coordinates(HOUSE)
    for label, (first, last) in ((EAST_WALL, corners[:2]), (WEST_WALL, corners[2:4])):
        places = first + rng.uniform(0.15, 0.85, (40, 1)) * (last - first)
        parts.append(np.column_stack([places, rng.uniform(1, 8, 40), np.full(40, label)]))
    return np.vstack(parts)


def flat(colour):
    return np.broadcast_to(np.array(colour)[:, None, None], (3, 400, 600))


def pattern(xy):
    return 100 + 30 * np.sin(xy[:, 0] / 3) * np.cos(xy[:, 1] / 4)


def photograph(camera):
    """Grey: the ground has the pattern, the roof is 160 and the walls are 30."""
    pixels = np.moveaxis(np.indices((400, 600))[::-1], 0, -1).reshape(-1, 2) + 0.5
    low, high = (camera.to_ground(pixels, z) for z in (0, ROOF_M))
    grey, near = pattern(low), np.flatnonzero(Box(*HOUSE.bounds).grown(1e1).holds(*high.T))
    for share, value in [*((share, 30) for share in np.arange(0, 1, 0.05)), (1, 160)]:
        xy = low[near] + share * (high - low)[near]
        grey[near[shapely.contains_xy(HOUSE, *xy.T)]] = value
    return np.broadcast_to(grey.reshape(400, 600), (3, 400, 600))


def write_block(folder, cloud, sensors, failed, ground_m):
    """registration.json and verdict.json, from each stem's image and sensor."""
    status = {"status": "not registered", "reason": "Cloud.", "ground_m": ground_m}
    status["correction"] = "physical"
    verdicts = {stem: status | {"registered": stem not in failed} for stem in sensors}
    records = {
        stem: solution_record(cloud, image, sensor, AdjustedSensor(sensor))
        | {"verdict": verdicts[stem]}
        for stem, (image, sensor) in sensors.items()
    }
    write_json(folder / "verdict.json", verdict := {"images": verdicts})
    write_json(folder / "registration.json", block_record(cloud, records) | {"verdict": verdict})


class Yard:
    """Calls the stages as the rules do. `pictures` has each image's values by its stem."""

    def __init__(self, folder, pictures, failed=(), cloud=None, dtype="uint8", nodata=None):
        self.folder, images = folder, []
        (folder / RECEIPTS).mkdir(parents=True)
        cloud = cloud or self._cloud()
        wkt = pyproj.CRS(CRS).to_wkt()
        write_opk(table := folder / "given.csv", CAMERAS, Frame(wkt, wkt, 1, 1, tuple(CORNER[:2])))
        given = {"lidar": str(cloud), "image": {"files": "any", "orientations": str(table)}}
        settings = Settings.model_validate(given)
        metadata = read_cloud_metadata([cloud], settings.lidar, settings.tables)
        self.values = vars(settings) | {"cloud": metadata, "folder": folder, "max_offset_m": 5}
        self.values |= {"wide_offset_m": 5, "part": 0, "part_count": 1, "stamps": {}}
        self.values |= {"parts": [folder / "0.bin"], "coverage": folder / "coverage.npz"}
        self.values |= {name: folder / f"{name}.json" for name in ("layout", "plan", "verdict")}
        self.run("prepare.points.ingest_points", points=folder / "0.bin")
        self.run("prepare.points.store_coverage")
        for stem, values in pictures.items():
            path, shape = folder / f"{stem}.tif", values.shape[::-1]
            with rasterio.open(path, "w", "GTiff", *shape, dtype=dtype, nodata=nodata) as file:
                file.write(np.rint(values).astype(dtype))
            images.append(folder / f"{stem}.json")
            own = {"image": settings.image.model_copy(update={"files": [str(path)]}), "stem": stem}
            self.run("prepare.metadata.describe_image", metadata=images[-1], **own)
        self.values |= {"images": images, "stems": list(pictures)}
        self.run("block.plan.plan_block")
        found = {path.stem: read_record(path, ImageMetadata) for path in images}
        sensors = {stem: (image, image.sensor) for stem, image in found.items()}
        write_block(folder, metadata, sensors, failed, 0)
        self.values["registration"] = folder / "registration.json"
        self.use_tiles(read_record(folder / "layout.json", Layout).tiles)

    def _cloud(self):
        las, points = laspy.create(point_format=6, file_version="1.4"), returns()
        las.header.scales, las.header.offsets = np.full(3, 0.001), CORNER
        las.header.add_crs(pyproj.CRS(CRS))
        las.add_extra_dim(laspy.ExtraBytesParams("view", "f4"))
        las.x, las.y, las.z = (points[:, :3] + CORNER).T
        las.classification, las["view"] = points[:, 3].astype(np.uint8), points[:, 0]
        las.write(self.folder / "cloud.las")
        return self.folder / "cloud.las"

    def run(self, stage, **values):
        call(find(stage), self.values | values)

    def use_tiles(self, tiles):
        self.values["layout"] = replace(
            read_record(self.folder / "layout.json", Layout), tiles=tiles
        )
        self.values["surfaces"] = [self.folder / f"{tile}.npy" for tile in range(len(tiles))]
        for tile, piece in enumerate(self.values["surfaces"]):
            ground = piece.with_suffix(".tif")
            self.run("prepare.terrain.model_tile_terrain", core=Box(*tiles[tile]), terrain=ground)
            self.run("products.surface.model_tile_surface", tile=tile, ground=ground, piece=piece)

    def write(self, product, **settings):
        values = {"unseen": "black", "copc": False, "resampling": "bilinear"} | settings
        tiles = range(len(self.values["surfaces"]))
        values["grounds"] = [self.folder / f"{tile}.tif" for tile in tiles]
        if product == "true_ortho":
            overlaps = [self.folder / f"overlaps/{tile}.json" for tile in tiles]
            for tile, piece in enumerate(overlaps):
                self.run("products.mosaic.compare_views", tile=tile, piece=piece)
            values["balance"] = self.folder / "balance.json"
            self.run("products.mosaic.balance_views", overlaps=overlaps, **values)
        for step in PRODUCTS[product].steps:
            paths = {key: self.folder / path for key, path in step.outputs.items()}
            if "piece" in paths:
                values["pieces"] = [paths["piece"].with_name(f"{len(tiles)}-{n}") for n in tiles]
                for tile, piece in enumerate(values["pieces"]):
                    piece.mkdir(parents=True, exist_ok=True)
                    self.run(step.stage, **values, tile=tile, piece=piece)
            else:
                self.run(step.stage, **(values := values | paths))

    def coloured(self, **settings):
        self.write("colorized", **settings)
        (self.written,) = self.folder.glob("colorized/*.laz")
        return laspy.read(self.written)

    def ortho(self, **settings):
        """The (n, 2) places of the pixels inside the yard, and their first band; NaN if masked."""
        self.write("true_ortho", **settings)
        with rasterio.open(self.folder / "true_ortho.tif") as file:
            values = file.read(1, masked=True).astype(float).filled(np.nan).ravel()
            xy = np.transpose(file.xy(*np.indices(file.shape).reshape(2, -1))) - CORNER[:2]
        inside = YARD.grown(-1).holds(*xy.T)
        return xy[inside], values[inside]


def colours(cloud):
    return np.transpose([cloud.red, cloud.green, cloud.blue]) // 257


@pytest.fixture(scope="module")
def painted(tmp_path_factory):
    return Yard(tmp_path_factory.mktemp("painted"), {"east": flat(RED), "west": flat(BLUE)})


@pytest.fixture(scope="module")
def photographs():
    return {stem: photograph(camera) for stem, camera in CAMERAS.items()}


def test_a_wall_gets_the_colour_of_the_view_that_faces_it(painted):
    cloud = painted.coloured()
    for label, number, colour in ((EAST_WALL, 1, RED), (WEST_WALL, 2, BLUE)):
        wall = cloud.classification == label
        assert set(cloud["view"][wall]) == {number} and (colours(cloud)[wall] == colour).all()
    x = cloud.xyz[:, 0] - CORNER[0]
    assert set(cloud["view"][x > 44]) == {1} and set(cloud["view"][x < 20]) == {2}
    views = read_json(painted.folder / "colorized/summary.json")["views"]
    counts = np.bincount(cloud["view"])
    assert [(row["view"], row["image"], row["points"]) for row in views] == [
        (1, "east", counts[1]),
        (2, "west", counts[2]),
    ]


def test_an_image_that_is_not_registered_colours_only_what_no_other_sees(tmp_path):
    yard = Yard(tmp_path, {"east": flat(RED), "west": flat(BLUE)}, failed={"west"})
    cloud = yard.coloured()
    xy, is_ground = cloud.xyz[:, :2] - CORNER[:2], cloud.classification == GROUND
    # The house and its roof as the eastern camera casts it on the ground.
    cast = shapely.affinity.scale(HOUSE, *[75 / (75 - ROOF_M)] * 2, origin=(58, 24))
    hidden = (HOUSE | cast).convex_hull
    assert set(cloud["view"][is_ground & ~shapely.contains_xy(hidden.buffer(0.8), *xy.T)]) == {1}
    behind = is_ground & shapely.contains_xy(hidden.buffer(-0.5) - HOUSE.buffer(0.5), *xy.T)
    behind |= cloud.classification == WEST_WALL
    assert behind.sum() > 300 and np.mean(cloud["view"][behind] == 2) > 0.95
    xy, red = yard.ortho()
    assert set(red[~shapely.contains_xy(hidden.buffer(0.8), *xy.T)]) == {RED[0]}
    assert np.nanmedian(red[shapely.contains_xy(hidden - HOUSE, *xy.T)]) == BLUE[0]

    yard.write("orientations")
    assert [
        [row["filename"] for row in csv.DictReader(path.read_text().splitlines())]
        for path in (tmp_path / f"orientations/{name}.csv" for name in ("opk", "not_registered"))
    ] == [["east"], ["west"]]
    assert (tmp_path / "orientations/as_given/given.csv").is_file()
    discard(tmp_path / "orientations")  # as after a refusal
    assert not (tmp_path / "orientations").exists()


def test_no_data_in_the_best_view_gives_way_and_16_bits_share_a_scaling(tmp_path):
    east = flat((1000, 500, 500)) * (np.arange(400) < 200)[:, None]  # its southern half is void
    yard = Yard(tmp_path, {"east": east, "west": flat((2000, 9, 9))}, dtype="uint16", nodata=0)
    cloud = yard.coloured()
    x, y, _ = (cloud.xyz - CORNER).T
    assert set(cloud.red[(x > 50) & (y > 26)]) == {round(1000 * 65535 / 2047)}
    assert set(cloud.red[(x > 50) & (y < 22)]) == {round(2000 * 65535 / 2047)}
    assert set(cloud.visibility[(cloud.classification == EAST_WALL) & (y < 23)]) == {2}
    xy, red = yard.ortho(resampling="nearest")
    assert set(red[(xy[:, 0] > 50) & (xy[:, 1] < 22)]) == {2000}
    assert set(red[np.isfinite(red)]) == {1000, 2000}  # neither gains nor a blend


def test_a_coloured_cloud_keeps_its_fields_and_is_a_valid_input(painted, tmp_path):
    first = painted.coloured()
    assert np.array_equal(first["view_input"], returns()[:, 0].astype("f4"))
    yard = Yard(tmp_path, {"east": flat((9, 99, 9))}, cloud=painted.written)
    again = yard.coloured(unseen="keep", copc=True)
    assert list(again.point_format.extra_dimension_names) == ["view_input", "visibility", "view"]
    assert yard.written.name == "cloud.copc.laz" and again.header.parse_crs().to_epsg() == 32631
    for label, number, colour in ((EAST_WALL, 1, (9, 99, 9)), (WEST_WALL, 0, BLUE)):
        wall = again.classification == label
        assert set(again["view"][wall]) == {number} and (colours(again)[wall] == colour).all()


def test_the_view_goes_after_any_field_that_follows_an_earlier_flag(yard, tmp_path):
    las, points = yard.coloured(), returns()
    las.points = laspy.ScaleAwarePointRecord.zeros(len(points), header=las.header)
    las.add_extra_dim(laspy.ExtraBytesParams("mine", "u4"))
    las.x, las.y, las.z = (points[:, :3] + CORNER).T
    las["mine"] = np.arange(len(points))
    las.write(tmp_path / "flagged.las")
    cloud = Yard(tmp_path / "a", {"east": flat(RED)}, cloud=tmp_path / "flagged.las").coloured()
    assert np.array_equal(cloud["mine"], las["mine"])
    assert np.array_equal(cloud["view"] == 1, cloud.red > 0) and cloud["view"].mean() > 0.9


def test_planted_gains_are_evened_out_and_hidden_ground_is_filled(photographs, tmp_path):
    tilt = np.linspace(0.9, 1.1, 600)
    yard = Yard(tmp_path, photographs | {"east": photographs["east"] * 1.3 * tilt})
    xy, grey = yard.ortho()
    ground = ~shapely.contains_xy(HOUSE.buffer(0.6), *xy.T)
    ratios, x = (grey / pattern(xy))[ground], xy[ground, 0]
    assert np.isnan(ratios).mean() < 0.005  # each camera alone leaves 2 % or more
    sides = [np.nanmedian(ratios[np.abs(x - middle) < 2]) for middle in (28, 36)]
    assert sides[1] / sides[0] == pytest.approx(1, abs=0.015)  # 1.22 at the seam, as planted
    assert np.nanmax(np.abs(ratios / np.nanmedian(ratios) - 1)) < 0.1  # no roof or wall shows
    roof = grey[shapely.contains_xy(HOUSE.buffer(-0.6), *xy.T)]
    assert roof / np.nanmedian(ratios) == pytest.approx(160, rel=0.04)

    whole = yard.values["layout"].tiles[0]
    middle_m = round(whole[::2].mean())
    yard.use_tiles(np.array([[*whole[:2], middle_m, whole[3]], [middle_m, *whole[1:]]]))
    assert yard.ortho()[1] == pytest.approx(grey, abs=2, nan_ok=True)


def test_a_roofs_outline_is_straight_between_the_points(painted):
    scene = call(open_scene, painted.values)
    xy = Grid.covering(Box(*HOUSE.bounds).grown(2), 0.05).centres().reshape(-1, 2)
    x, y = scene.cloud.frame.from_map(xy + CORNER[:2]).T
    is_high = elevations_of(scene.surface(scene.layout.box), x, y) > ROOF_M / 2
    wrong = xy[is_high != shapely.contains_xy(HOUSE, *xy.T)]
    # The points are 0.35 m apart.
    assert shapely.distance(HOUSE.boundary, shapely.points(wrong)).max() < 0.17


def test_the_surface_follows_the_settings_of_buildings(painted, tmp_path):
    def outline_cells(**settings):
        given = {"tile": 0, "ground": painted.folder / "0.tif", "piece": tmp_path / "0.npy"}
        painted.run("products.surface.model_tile_surface", **given, buildings=settings)
        return np.isfinite(np.load(given["piece"])[..., INWARD]).sum()

    assert outline_cells() > 100
    assert outline_cells(min_height_m=ROOF_M + 1) == outline_cells(min_area_m2=300) == 0


def test_an_image_with_other_bands_colours_points_but_stays_out_of_the_mosaic(tmp_path):
    yard = Yard(tmp_path, {"east": flat(RED), "west": flat(BLUE)[:1]})
    cloud = yard.coloured()
    assert (colours(cloud)[cloud.classification == WEST_WALL] == BLUE[0]).all()
    assert np.nanmin(yard.ortho()[1]) == RED[0]
    with rasterio.open(tmp_path / "true_ortho.tif") as file:
        assert file.tags()["left_out_for_other_bands"] == "west"


def test_one_photographs_camera_is_resected_to_its_fields(painted, tmp_path):
    block = call(open_scene, painted.values | {"grounds": [painted.folder / "0.tif"]})
    view = block.views[0]
    camera, grid = view.solution.coarse, Grid.covering(block.layout.box, 16.0)
    shift = Raster(grid, np.broadcast_to([0.6, -0.4, 0, 0], (*grid.shape, 4)))
    fields = ShiftLeanField(camera, shift, Raster(grid, np.zeros(grid.shape)))
    views = [replace(view, solution=replace(view.solution, fine=fields))]
    paths = {"folder": tmp_path, "summary": tmp_path / "summary.json"}
    alone = replace(block, views=views, is_block=False)
    painted.run("products.refined.refine_orientation", scene=alone, **paths)
    (row,) = csv.DictReader((tmp_path / "orientations/opk.csv").read_text().splitlines())
    # The image shows each point 0.6 m farther east, as a camera does that stands farther west.
    assert [float(row[axis]) for axis in "xyz"] - CORNER == pytest.approx(
        [57.4, 24.4, 75], abs=0.01
    )
    assert read_json(tmp_path / "summary.json")["max_misfit_m"] < 0.01


def test_gdal_uses_the_refined_rpcs_of_each_registered_image(satellite, tmp_path):
    (truth, folder), stems = satellite, ("a", "b")
    results = folder / "results"
    cloud = read_record(results / "prepare/cloud.json", CloudMetadata)
    image = read_record(results / "prepare/image.json", ImageMetadata)
    layout, sensor = (
        read_record(results / "prepare/layout.json", Layout),
        read_solution(results).coarse,
    )
    write_block(tmp_path, cloud, dict.fromkeys(stems, (image, sensor)), "b", layout.start.ground_m)
    for stem in stems:
        write_json(tmp_path / f"{stem}.json", vars(image) | {"stem": stem})
    values = {"cloud": cloud, "layout": layout, "folder": tmp_path, "geoid_height_m": 0.0}
    values |= {name: tmp_path / f"{name}.json" for name in ("registration", "summary")}
    values |= {"images": [tmp_path / f"{stem}.json" for stem in stems]}
    values |= {"grounds": list(results.glob("prepare/terrain/*.tif"))}
    call(find("products.georeferencing.write_refined_rpc"), values)
    written = sorted(path.name for path in (tmp_path / "refined_rpc").iterdir())
    assert written == ["a.RPB", "a.vrt", "a_RPC.TXT"]

    (beside := tmp_path / "refined_rpc/a.tif").write_bytes(Path(image.files[0]).read_bytes())
    xyz = np.vstack([building.corners_map for building in truth.buildings if building.in_lidar])
    lon, lat = pyproj.Transformer.from_crs(truth.crs, 4326, always_xy=True).transform(*xyz.T[:2])
    with rasterio.open(beside) as file, RPCTransformer(file.rpcs) as gdal:
        pixels = np.transpose(gdal.rowcol(lon, lat, xyz[:, 2], op=np.positive))[:, ::-1]
    expected = sensor.to_pixels(cloud.frame.to_local(xyz))
    away_m = np.hypot(*(pixels - expected).T) * image.pixel_m
    stated = read_json(tmp_path / "summary.json")["images"]["a"]
    assert away_m.mean() < 0.025 and away_m.max().round(3) <= stated["max_misfit_m"] < 0.1
    assert np.abs(image.sensor.to_pixels(cloud.frame.to_local(xyz)) - expected).max() > 10
