import numpy as np
import pytest
import shapely

from aerolign.core.grid import Box
from aerolign.core.layers import Layer
from aerolign.nguyen2020.tables.buildings import Found, Truth, count_buildings
from aerolign.nguyen2020.tables.measured import Outcome, error_rows, information_rows
from aerolign.nguyen2020.tables.page import render_tables
from aerolign.nguyen2020.tables.pairings import variant_settings, variants_of
from aerolign.nguyen2020.tables.published import published_tables
from aerolign.nguyen2020.tables.rows import OWN, Tables
from aerolign.settings.config import parse_config
from aerolign.synthetic.town import Town

FILES = {"lidar": "a.laz", "image": "a.tif"}
REFUSED = {"registered": False, "summary": ["Too few pairs."]}


def square(east_m, side_m=10):
    return Box(east_m, 0, east_m + side_m, side_m).corners


def matches(*pairs):
    columns = zip(("lidar_id", "image_id", "reason"), zip(*pairs, strict=True), strict=True)
    return Layer("LineString", [], {name: np.array(values) for name, values in columns})


# Four houses, 30 m apart, that the image shows 43 m further east. The last one is new.
TRUTH = Truth(
    shapely.polygons([square(east_m) for east_m in (0, 30, 60, 90)]),
    np.tile([43.0, 0], (4, 1)),
    np.array([True, True, True, False]),
    np.ones(4, bool),
)
FOUND = Found(
    Layer("Polygon", [square(0), square(30), square(60), square(15, 5)], {}),  # and a tree
    Layer("Polygon", [square(43), square(73), square(103, 6), square(133)], {}),  # one is partial
    matches((0, 0, ""), (1, 1, "area"), (2, 3, "gtm"), (3, 2, "direction")),
    matches((0, 0, ""), (1, 1, "ransac"), (2, 3, "ransac"), (3, 2, "ransac")),
)


def evaluation(**mean_m):
    rows = {
        stage: {"n": 5, "mean_m": value, "std_m": 0.1, "gain_percent": 100 - 10 * value}
        for stage, value in mean_m.items()
    }
    return {"checks_given": True, "check_points": rows, "features": []}


def test_planted_hits_false_alarms_and_misses_are_counted():
    counts = {(row.area, row.step): row[5:8] for row in count_buildings("a", FOUND, TRUTH)}
    assert counts["area 1", "LiDAR"] == (3, 1, 0)
    assert counts["area 1", "Mean shift"] == (2, 1, 1)
    assert counts["area 1", "RANSAC"] == (1, 0, 1)
    assert counts["area 1", "GTM"] == (2, 1, 0)
    assert counts["area 1", "GTM, area and direction"] == (1, 0, 1)
    assert counts["area 2", "LiDAR"] == counts["area 2", "GTM"] == (0, 0, 0)
    assert counts["area 2", "Mean shift"] == (1, 0, 0)


def test_a_pair_of_faces_is_right_by_its_offset_and_a_building_counts_once():
    faces = [square(60, 4), square(65, 4), square(35, 4)]
    lidar = Layer("Polygon", [square(0), *faces], {"alternative": np.arange(4) > 0})
    image = Layer("Polygon", [square(43), square(103, 4), square(108, 4), square(73, 4)], {})
    ends_m = [[one.shapes_m[n].mean(0) for one in (lidar, image)] for n in range(4)]
    pairs = matches(*((n, n, "") for n in range(4)))._replace(shapes_m=np.array(ends_m))
    rows = count_buildings("a", Found(lidar, image, pairs, pairs), TRUTH)
    counts = {row.step: row[5:8] for row in rows if row.area == "area 1"}
    assert (counts["LiDAR"], counts["GTM"]) == ((1, 0, 2), (2, 1, 0))


def test_without_truth_only_the_numbers_found_are_given():
    rows = count_buildings("a", FOUND, None)
    assert [row.found for row in rows] == [4, 4, 1, 3, 1]
    assert all(row.true_positives is None and "cannot be known" in row.note for row in rows)


def test_a_refused_variant_shows_its_reason_and_the_others_their_figures():
    refused = Outcome(REFUSED, evaluation(before=10))
    default = Outcome({"registered": True}, evaluation(before=10, coarse=2, fine=0.25))
    outcomes = dict.fromkeys(variants_of(), default) | {"mi": refused, "ncmi": refused}
    rows = error_rows("a", OWN, outcomes, "check_points")
    assert [row.mean_m for row in rows] == [10, None, None, None, 2, 0.25, 0.25, 0.25]
    ours = Tables([], information_rows("a", OWN, refused, None, None), rows, [])
    page = render_tables(ours, published_tables(), None)
    assert page.count(">refused<") == 4
    assert page.count("Refused: Too few pairs.") == 2


def test_a_dataset_without_checks_says_so():
    outcome = Outcome({"registered": True}, {"checks_given": False})
    rows = error_rows("a", OWN, dict.fromkeys(variants_of(), outcome), "check_points")
    assert all(row.mean_m is None and row.note.startswith("No checks") for row in rows)


def test_the_published_gains_follow_from_the_published_means():
    tables = published_tables()
    for rows in (tables.points, tables.lines):
        before_m = {row.pairing: row.mean_m for row in rows if row.stage == "Before"}
        for row in rows:
            gain = 100 * (1 - row.mean_m / before_m[row.pairing])
            assert (row.gain_percent or 0) == pytest.approx(gain, abs=0.5)  # means are rounded


def test_the_default_pairings_have_areas_of_28_and_12_buildings_with_two_new_ones():
    pairings = variant_settings(parse_config(FILES))
    towns = [variants["mi"].generate for variants in pairings.values()]
    assert [(town.pixel_m, town.density_per_m2) for town in towns] == [
        (pixel_m, density) for pixel_m in (0.15, 0.5) for density in (2, 8)
    ]
    by_east = sorted(Town(towns[0]).buildings, key=lambda one: one.footprint_map.centroid.x)
    new = [not one.in_lidar for one in by_east]
    assert (len(new), sum(new[:28]), sum(new[28:])) == (40, 0, 2)


def test_a_dataset_of_either_method_yields_both_and_keeps_its_own_keys():
    for method in ("default", "paper", "paper_literal"):
        given = FILES | {"method": method, "fine": {"max_evaluations": 50}}
        config = parse_config({"datasets": {"a": given, "b": FILES}, "paper_tables": ["a"]})
        [variants] = variant_settings(config).values()
        measures = [one.fine.measure for one in variants.values()]
        assert measures == ["mi", "ncmi", "mi"] * 2 + ["edges"]
        guides = [one.matching.guide for one in variants.values()]
        assert guides == ["vote"] * 3 + ["largest"] * 3 + ["vote"]
        assert {one.fine.max_evaluations for one in variants.values()} == {50}


@pytest.mark.parametrize("named", [[], ["a"]])
def test_an_own_measure_is_a_further_variant_of_each_preset(named):
    datasets = {"a": FILES | {"fine": {"measure": "lab.measures:ratio"}}}
    pairings = variant_settings(parse_config({"datasets": datasets, "paper_tables": named}))
    assert len(pairings) == (1 if named else 4)
    for variants in pairings.values():
        measures = [one.fine.measure for one in variants.values()]
        assert measures == ["mi", "ncmi", "mi", "lab.measures:ratio"] * 2 + ["edges"]


def test_an_own_measure_has_rows_beside_mi_and_ncmi():
    fine_m = {"mi": 1, "ncmi": 0.8, "own": 0.5, "literal_mi": 2}
    outcomes = {
        name: Outcome(
            {"registered": True}, evaluation(before=10, coarse=4, fine=fine_m.get(name, 3))
        )
        for name in variants_of("lab:ratio")
    }
    rows = error_rows("a", OWN, outcomes, "check_points", "lab:ratio")
    assert [(row.stage, row.mean_m, row.gain_over_mi_percent) for row in rows[2:9]] == [
        ("Paper MI", 1, None),
        ("Paper NCMI", 0.8, pytest.approx(20)),
        ("Paper lab:ratio", 0.5, 50),
        ("Literal coarse", 4, None),
        ("Literal MI", 2, None),
        ("Literal NCMI", 3, -50),
        ("Literal lab:ratio", 3, -50),
    ]
