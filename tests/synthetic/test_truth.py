"""The truth agrees with what is rendered and scanned."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from aerolign.errors import InputError
from aerolign.settings.town import TownSettings
from aerolign.synthetic.fields import ORIGIN
from aerolign.synthetic.rays import cast
from aerolign.synthetic.render import render
from aerolign.synthetic.scan import scan
from aerolign.synthetic.shapes import BUILDING, GROUND, OTHER, TREE, Rect, Shape, table
from aerolign.synthetic.town import Town

BLACK, WHITE = (0, 0, 0), (240, 240, 240)
VIEWS = [{"sensor": "ortho"}, {"seam": True}, {"sensor": "rpc"}, {"sensor": "frame"}]


@pytest.fixture(scope="module")
def town():
    return Town(TownSettings())


@pytest.fixture(scope="module")
def returns(town):
    return np.concatenate(list(scan(town, town.box_map)))


def xyz_of(returns):
    return np.column_stack([returns[axis] for axis in "xyz"])


@pytest.mark.parametrize("view", VIEWS, ids=str)
@pytest.mark.parametrize("pixel_m", [0.15, 0.5])
@pytest.mark.parametrize("height_m", [0, 10, 25])
def test_a_white_target_is_drawn_where_it_projects(view, pixel_m, height_m, monkeypatch):
    town = Town(TownSettings(pixel_m=pixel_m, **view))
    night = Shape(Rect(0, 0, 0, 0, 0), 0, 0, BLACK, 0, GROUND)
    for xy_m in [(40.3, 50.9), (310.6, 60.2), (60.1, 290.7), (320.8, 280.4)]:
        xyz_m = town.streets.terrain.lift(np.array([xy_m]), height_m)
        target = Shape(Rect(*xy_m, 0.4, 7 * pixel_m, 5 * pixel_m), 0, 1, WHITE, 0, OTHER, grain=0)
        tower = target._replace(top=xyz_m[0, 2], wall_rgb=BLACK)
        covers, solids = ([night], [tower]) if height_m else ([night, target], [])
        tables = table(covers), table(solids)
        monkeypatch.setattr(town.streets, "shapes", lambda *_, tables=tables: tables)
        expected = town.project(xyz_m + ORIGIN)[0]
        col, row = expected.astype(int) - 16
        light = (render(town, col, row, 32, 32).mean(-1) - 8).clip(0)  # above the sensor's noise
        rows, cols = np.indices(light.shape) + 0.5
        drawn = np.average(cols, weights=light) + col, np.average(rows, weights=light) + row
        assert drawn == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("view", VIEWS, ids=str)
def test_visible_tells_ground_from_what_leans_over_it(view, monkeypatch):
    town = Town(TownSettings(size_m=(200, 200), pixel_m=0.4, **view))
    covers, solids = town.streets.shapes(town.streets.box.grown(100))
    solids = solids[solids["label"] != OTHER]
    covers["rgb"], solids["rgb"], solids["wall_rgb"] = (200, 0, 0), (0, 200, 0), (0, 200, 0)
    monkeypatch.setattr(
        town.streets, "shapes", lambda _, dates=3: (covers, solids[solids["dates"] & dates > 0])
    )
    image = render(town, 0, 0, *town.camera.size_px)
    xy_map = np.random.default_rng(0).uniform(town.box_map[:2], town.box_map[2:], (40_000, 2))
    xyz_map = np.column_stack([xy_map, town.terrain_at(xy_map)])
    col, row = town.project(xyz_map).astype(int).T
    shows_ground = image[row, col, 0] > image[row, col, 1]
    seen, outdoors = town.visible(xyz_map), town.building_at(xy_map) < 0
    assert (~seen & outdoors).sum() > 1000
    # The rest lie within the blur of an edge.
    assert shows_ground[seen].mean() > 0.98
    assert shows_ground[~seen & outdoors].mean() < 0.15


def test_an_orthophoto_has_the_shift_warp_and_lean_that_were_asked_for():
    town = Town(TownSettings(size_m=(1000, 1000), shift_m=43))
    xyz_m = town.streets.terrain.lift(np.random.default_rng(0).uniform(0, 1000, (5000, 2)))

    def appears_m(rise_m):
        col, row = town.project(xyz_m + ORIGIN + (0, 0, rise_m)).T
        return town.camera.grid.xy(row - 0.5, col - 0.5)

    error_m = appears_m(0) - xyz_m[:, :2]
    lean = np.linalg.norm(appears_m(10) - appears_m(0), axis=1) / 10
    assert np.linalg.norm(error_m.mean(0)) == pytest.approx(43, abs=0.15)
    assert np.sqrt(error_m.var(0).sum()) == pytest.approx(0.5, abs=0.05)
    assert 0.2 < lean.min() < 0.25 < lean.max() <= 0.3 + 1e-9


def test_the_lean_turns_at_a_seam_but_the_ground_does_not_move(town):
    mosaic = Town(TownSettings(seam=True))
    ground = town.streets.terrain.lift(np.array([[30.0, 160], [330, 160]])) + ORIGIN
    roofs = np.add(ground, (0, 0, 10))
    assert mosaic.project(ground) == pytest.approx(town.project(ground))
    west_px, east_px = np.linalg.norm(mosaic.project(roofs) - town.project(roofs), axis=1)
    assert west_px == 0
    assert east_px > 10


def test_the_town_depends_on_neither_sensor_nor_survey():
    common = {"buildings": 12, "only_in_image": 2, "only_in_lidar": 0}
    one = Town(TownSettings(**common, pixel_m=0.15, density_per_m2=8, shift_m=1))
    other = Town(TownSettings(**common, pixel_m=0.5, density_per_m2=2, shift_m=43, sensor="rpc"))
    assert one.buildings == other.buildings != Town(TownSettings(**common, seed=2)).buildings
    for ours, theirs in zip(*(t.streets.shapes(t.streets.box) for t in (one, other)), strict=True):
        assert np.array_equal(ours, theirs)
    dates = sorted((building.in_lidar, building.in_image) for building in one.buildings)
    assert dates == [(False, True)] * 2 + [(True, True)] * 10


@pytest.mark.parametrize("seed", range(4))
def test_footprints_are_apart_inside_the_town_and_found_by_position(seed):
    town = Town(TownSettings(seed=seed))
    footprints = [building.footprint_map for building in town.buildings]
    assert {building.roof for building in town.buildings} == {"flat", "gabled", "hipped"}
    assert shapely.union_all(footprints).area == pytest.approx(shapely.area(footprints).sum())
    assert shapely.box(*town.box_map).contains(footprints).all()
    xy_map = np.random.default_rng(0).uniform(town.box_map[:2], town.box_map[2:], (2000, 2))
    inside = shapely.contains_xy(np.array(footprints)[:, None], *xy_map.T)
    assert np.array_equal(town.building_at(xy_map), np.where(inside.any(0), inside.argmax(0), -1))


def test_returns_lie_on_the_truth(town, returns):
    assert (returns["return_number"] == 1).sum() / town.box_map.area == pytest.approx(4, rel=0.08)
    ground = xyz_of(returns[returns["classification"] == GROUND])
    assert np.abs(ground[:, 2] - town.terrain_at(ground)).max() < 0.2
    ids = town.building_at(xyz_of(returns[returns["classification"] == BUILDING]))
    assert (ids >= 0).mean() > 0.95  # the others are on walls
    assert set(ids[ids >= 0]) == {b.id for b in town.buildings if b.in_lidar}
    early = returns["return_number"] < returns["number_of_returns"]
    assert set(returns["classification"][early]) == {TREE}


def test_a_roofs_intensity_says_nothing_of_its_colour():
    buildings = Town(TownSettings(size_m=(800, 800))).buildings
    looks = np.array([(b.parts[0].reflectance, *b.parts[0].rgb) for b in buildings])
    assert np.abs(np.corrcoef(looks.T)[0, 1:]).max() < 3 / np.sqrt(len(buildings))


@given(
    angle_rad=st.floats(0, 6.3),
    slope=st.tuples(st.floats(-0.6, 0.6), st.floats(-0.6, 0.6)),
    pitches=st.sampled_from([(0, 0), (0, 0.7), (0.5, 0.5)]),
)
def test_a_ray_through_a_roof_point_hits_that_point(angle_rad, slope, pitches):
    rect, (pitch_u, pitch_v) = Rect(20, 30, angle_rad, 9, 5), pitches
    house = Shape(rect, 0, 6, WHITE, 0, BUILDING, pitch_u=pitch_u, pitch_v=pitch_v)
    u, v = np.random.default_rng(0).uniform((-9, -5), (9, 5), (50, 2)).T
    z = 6 + np.minimum(pitch_v * (5 - abs(v)), pitch_u * (9 - abs(u)) if pitch_u else np.inf)
    roof_m = np.column_stack([[rect.part(*uv, 0, 0)[:2] for uv in zip(u, v, strict=True)], z])
    hits = cast(table([house]), roof_m - z[:, None] * (*slope, 1), np.array(slope))
    assert hits.xyz_m == pytest.approx(roof_m)


def test_impossible_towns_are_refused_by_the_name_of_the_setting():
    with pytest.raises(InputError, match=r"generate\.buildings"):
        Town(TownSettings(buildings=5000))
    with pytest.raises(InputError, match=r"generate\.only_in_image"):
        Town(TownSettings(buildings=2))
    with pytest.raises(ValidationError, match="seam"):
        TownSettings(seam=True, sensor="rpc")
