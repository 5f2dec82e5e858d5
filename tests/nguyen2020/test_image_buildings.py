import cv2
import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.nguyen2020.image_buildings import segmentation_cell_m
from aerolign.nguyen2020.repairs.image_buildings import segment_tile
from aerolign.settings.stages import SegmentSettings

GRID = Grid(0, 150, 0.75, 200, 200)
AREAS_M2 = np.array([200.0, 240, 360])
ROOFS = [(30, 120, 20, 10, 0), (75, 115, 24, 10, 30), (120, 110, 24, 15, 100)]  # x, y, sides, angle
OTHERS = [
    (20, 80, 4.5, 2, 0),  # a car
    (105, 45, 60, 50, 0),  # a car park
    (35, 40, 40, 4, 0),  # a crossing, which fills little of its rectangle
    (35, 40, 4, 40, 0),
    (0, 100, 20, 10, 0),  # cut by the border
]


@pytest.fixture(scope="module")
def image():
    rgb = np.full((1500, 1500, 3), (70, 110, 60), np.uint8)
    colours = [(170, 70, 50), (210, 210, 215), (50, 50, 70)] + [(150, 150, 150)] * len(OTHERS)
    for (x, y, length, width, angle), colour in zip(ROOFS + OTHERS, colours, strict=True):
        corners = cv2.boxPoints(((10 * x, 1500 - 10 * y), (10 * length, 10 * width), -angle))
        cv2.fillConvexPoly(rgb, np.rint(corners).astype(np.int32), colour)
    rgb = cv2.resize(rgb, GRID.shape, interpolation=cv2.INTER_AREA)
    rgb = rgb + np.random.default_rng(0).normal(0, 2, rgb.shape)
    return Raster(GRID, np.dstack([rgb, np.full(GRID.shape, 255)]).astype(np.uint8))


def segments(image, core=GRID.box, **settings):
    outlines, _ = segment_tile(image, core, SegmentSettings(**settings), AREAS_M2)
    return sorted(outlines, key=lambda outline: outline.centre_m[0])


def test_only_the_roofs_are_found_with_their_place_area_and_direction(image):
    for outline, (x, y, length, width, angle) in zip(segments(image), ROOFS, strict=True):
        assert outline.centre_m == pytest.approx([x, y], abs=0.3)
        assert outline.area_m2 == pytest.approx(length * width, rel=0.08)
        assert abs((outline.direction_deg - angle + 90) % 180 - 90) < 2


@pytest.mark.parametrize("relaxed", [{"min_filling": 0.1}, {"max_area_m2": 4000}])
def test_each_filter_holds_back_its_own_segment(image, relaxed):
    assert len(segments(image, **relaxed)) == 4


def test_a_roof_on_the_border_of_two_tiles_counts_once(image):
    halves = Box(0, 0, 75, 150), Box(75, 0, 150, 150)
    assert sum(len(segments(image, core)) for core in halves) == 3


def test_transparent_cells_make_no_segment(image):
    values = image.values.copy()
    values[25:55, 20:60] = 0  # over the first roof
    assert len(segments(Raster(GRID, values))) == 2
    assert segment_tile(Raster(GRID, 0 * values), GRID.box, SegmentSettings(), [])[0] == []


def test_the_bandwidth_follows_the_colour_range_unless_it_is_set(image):
    hazy = Raster(GRID, image.values // 2 + 60)
    clear, dull, fixed = (
        segment_tile(raster, GRID.box, SegmentSettings(bandwidth=bandwidth), AREAS_M2)[1]
        for raster, bandwidth in [(image, None), (hazy, None), (image, 5)]
    )
    assert dull == pytest.approx(clear / 2, rel=0.15)
    assert fixed == 5


def test_the_cell_grows_with_the_buildings_and_is_never_finer_than_a_pixel():
    assert segmentation_cell_m(0.1, AREAS_M2 / 4) < segmentation_cell_m(0.1, AREAS_M2)
    assert segmentation_cell_m(2, np.empty(0)) == 2
