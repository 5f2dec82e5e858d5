"""Edges of drawn rectangles, against an image in which they are moved."""

import cv2
import numpy as np
import pytest
from numpy.lib.recfunctions import require_fields
from scipy.spatial import KDTree

from aerolign.core.detail import Detail
from aerolign.core.edges import EDGE, EXPECTED_EDGE, MARK, OUTLINE, xy_of
from aerolign.core.grid import Box
from aerolign.core.gridding import window_of
from aerolign.edges.affine import offsets_at
from aerolign.edges.evidence import LEAST_EVIDENCE, evidence_of, sigmas_m
from aerolign.edges.initial import estimate_field, with_expectation
from aerolign.edges.kinds import shade_of, with_less_shade
from aerolign.edges.search import Peak, search_tile
from aerolign.edges.ties import measure_ties
from aerolign.models.rational import RationalSensor
from aerolign.models.view import View
from aerolign.quality.global_model import Pairs, fit_global_model
from aerolign.quality.spread import shared_error_m
from aerolign.settings.stages import CoarseSettings

BOX, PIXEL_M = Box(0, 0, 400, 400), 0.5
SENSOR = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 800], [0, 0, 0, 1]]))
NO_PAIRS = Pairs(np.zeros((0, 3)), np.zeros((0, 2)), Peak(0, 0, 1), np.zeros(0))


def rectangles(seed):
    rng = np.random.default_rng(seed)
    for centre in np.indices((11, 11)).reshape(2, -1).T * 34.0 + 30:
        shape = centre + rng.uniform(-6, 6, 2), rng.uniform(8, 16, 2), rng.uniform(0, 180)
        yield cv2.boxPoints(shape).astype(float), rng.choice([0, 0, 5, 9, 16])


def edges_of(shapes):
    rows = []
    for corners, height_m in shapes:
        for start, stop in zip(corners, np.roll(corners, 1, 0), strict=True):
            angle = np.arctan2(*(stop - start)[::-1]) + np.pi / 2
            for xy in np.linspace(start, stop, round(np.hypot(*(stop - start)) / 0.7)):
                rows.append((*xy, height_m, height_m, 0, angle, 0.7, OUTLINE if height_m else MARK))
    return np.array(rows, EDGE)


def view_of(shapes, move):
    """Drawn four times too large and shrunk, to place the edges within a pixel."""
    grey = np.full((3200, 3200), 110, np.uint8)
    for number, (corners, height_m) in enumerate(shapes):
        pixels = SENSOR.to_pixels(np.c_[corners + move(corners, height_m), np.zeros(4)])
        cv2.fillPoly(grey, [np.rint(pixels * 4 - 0.5).astype(int)], (60, 190)[number % 2])
    grey = cv2.resize(grey, (800, 800), interpolation=cv2.INTER_AREA)
    grey += np.random.default_rng(0).integers(0, 12, grey.shape, np.uint8)
    rgba = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGBA)
    return View(lambda col, row, w, h: window_of(rgba, row, col, h, w), 1, SENSOR)


def ties_of(view, edges):
    initial = estimate_field(view, edges, BOX, Detail(PIXEL_M), 0.8)
    return measure_ties(view, with_expectation(edges, initial, PIXEL_M), BOX, Detail(PIXEL_M))


@pytest.fixture(scope="module")
def edges():
    return edges_of(rectangles(1))


def test_ties_recover_shift_and_lean(edges):
    shift_m, lean = np.array([2.3, -1.4]), np.array([-0.35, 0.5])
    ties = ties_of(view_of(rectangles(1), lambda _, height_m: shift_m + lean * height_m), edges)
    sharp = ties[sigmas_m(ties["information"])[0] < 0.4]
    residuals_m = sharp["offset"] - shift_m - lean * sharp["height"][:, None]
    assert len(sharp) > 100 and evidence_of(ties) > 10 * LEAST_EVIDENCE
    assert np.hypot(*residuals_m.T).mean() < 0.15 and np.abs(residuals_m.mean(0)).max() < 0.03


def test_a_straight_road_fixes_one_axis_only():
    road = [(np.array([[-50, 200], [450, 200], [450, 209], [-50, 209.0]]), 0)]
    edges = edges_of(road)
    edges, errors_m = edges[BOX.grown(-20).holds(edges["x"], edges["y"])], []
    for north_m in (0.55, 0.675, 0.8, 0.925):  # a line along the pixels has one phase throughout
        ties = ties_of(view_of(road, lambda *_, north_m=north_m: (0, north_m)), edges)
        worst_m, best_m, direction_deg = sigmas_m(ties["information"])
        assert np.median(worst_m / best_m) > 8
        assert np.median(np.abs(np.sin(np.radians(direction_deg)))) < 0.1
        errors_m.append(np.median(ties["offset"][:, 1]) - north_m)
    assert np.sqrt(np.mean(np.square(errors_m))) < 0.1


@pytest.mark.parametrize(("offset_m", "max_offset_m"), [((-42, 42), 60), ((110, -20), 120)])
def test_the_search_finds_a_far_offset_with_a_rotation(edges, offset_m, max_offset_m):
    affine = np.array([[0, -0.008, offset_m[0]], [0.008, 0, offset_m[1]]])
    view = view_of(rectangles(1), lambda xy_m, _: offsets_at(affine, xy_m))
    model = fit_global_model(
        SENSOR,
        NO_PAIRS,
        search_tile(view, edges, PIXEL_M, BOX.area, max_offset_m),
        CoarseSettings(),
        BOX,
    )
    xyz_m = np.array([[100.0, 100, 0], [250, 300, 0]])
    expected = SENSOR.moved(affine).to_pixels(xyz_m)
    assert model.source == "search"
    assert np.abs(model.sensor.to_pixels(xyz_m) - expected).max() * PIXEL_M < 1


def test_another_town_is_refused_with_what_was_seen(edges):
    view = view_of(rectangles(2), lambda *_: 0)
    model = fit_global_model(
        SENSOR, NO_PAIRS, search_tile(view, edges, PIXEL_M, BOX.area, 60), CoarseSettings(), BOX
    )
    assert "standard deviations" in model.refusal and "control_points" in model.refusal


def outward(edges):
    """The fixture's normals point into the rectangles or out of them; this turns them all out."""
    centres_m = np.array([corners.mean(0) for corners, _ in rectangles(1)])
    away_m = xy_of(edges) - centres_m[KDTree(centres_m).query(xy_of(edges))[1]]
    edges = edges.copy()
    edges["angle"] += np.pi * (np.cos(edges["angle"] - np.arctan2(*away_m.T[::-1])) < 0)
    return edges


def test_kinds_of_edge_that_disagree_raise_the_shared_error(edges):
    expected, detail = require_fields(edges, EXPECTED_EDGE), Detail(PIXEL_M)
    agreeing, biased = (
        shared_error_m(view_of(rectangles(1), lambda _, h, b=b: (b * (h > 0), 0)), expected, detail)
        for b in (0, 1.2)
    )
    assert agreeing < 0.15 and biased == pytest.approx(1.2 * (2 / 3) ** 0.5 / 3, abs=0.05)


def test_the_shaded_side_is_found_and_counts_less(edges):
    roofs = [shape for shape in rectangles(1) if shape[1]]
    grey = np.full((800, 800), 150, np.uint8)
    for move_m, level in (((-2, 2), 30), ((0, 0), 200)):
        for corners, _ in roofs:
            pixels = SENSOR.to_pixels(np.c_[corners + move_m, np.zeros(4)])
            cv2.fillPoly(grey, [np.rint(pixels).astype(int)], level)
    rgba = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGBA)
    view = View(lambda col, row, w, h: window_of(rgba, row, col, h, w), 1, SENSOR)
    edges = outward(edges)
    shade = shade_of(view, edges)
    assert np.degrees(np.arctan2(*shade[::-1])) == pytest.approx(135, abs=10)
    weights, facing = with_less_shade(edges, shade)["weight"], np.cos(edges["angle"] - 0.75 * np.pi)
    assert weights[(edges["kind"] == OUTLINE) & (facing > 0.7)].max() < 0.1
    assert weights[(edges["kind"] == MARK) | (facing < -0.99)].min() > 0.6
