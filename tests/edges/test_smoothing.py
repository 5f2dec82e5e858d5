"""Planted fields, recovered from made-up ties."""

import numpy as np
import pytest

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges import join
from aerolign.edges.records import TIE, UNCERTAINTY
from aerolign.edges.seamlines import joined_partition
from aerolign.models.fields import displacement
from aerolign.quality import uncertainty
from aerolign.quality.selection import FIELDS, Model
from aerolign.quality.windows import smooth_window

BOX, SEAM_X = Box(0, 0, 600, 400), 310
PATCHES = np.array([[x, y, x + 200, y + 200] for y in (0, 200) for x in (0, 200, 400)], float)


def truth(xy_m):
    x, y = np.moveaxis(xy_m, -1, 0)
    lean = np.where(x < SEAM_X, 0.3, -0.2)
    return np.stack([2 + 0.5 * np.sin(y / 80), 0.002 * x, lean, np.full(x.shape, 0.1)], -1)


@pytest.fixture
def ties():
    rng, ties = np.random.default_rng(0), np.zeros(1500, TIE)
    ties["x"], ties["y"] = rng.uniform(BOX[:2], BOX[2:], (len(ties), 2)).T
    ties["roof"] = rng.random(len(ties)) < 0.5
    ties["height"] = ties["roof"] * rng.uniform(4, 20, len(ties))
    ties["offset"] = displacement(truth(xy_of(ties)), ties["height"])
    ties["offset"] += rng.normal(0, 0.15, (len(ties), 2))
    ties["information"], ties["strength"] = np.eye(2) / 0.3**2, 6
    ties["patch"] = ties["y"] // 200 * 3 + ties["x"] // 200
    return ties


def smooth(ties, box=BOX):
    grid = Grid.covering(BOX, 32)
    initial = Raster(grid, truth(grid.centres()))
    return smooth_window(ties, list(range(6)), box, initial, joined_partition([], box))


def residuals_m(bands, height_m):
    xy_m = Grid.covering(BOX, 20).centres().reshape(-1, 2)
    xy_m = xy_m[np.abs(xy_m[:, 0] - SEAM_X) > 30]
    wrong = bands.at(*xy_m.T)[:, :4] - truth(xy_m)
    return np.hypot(*displacement(wrong, np.full(len(xy_m), height_m)).T)


def fields_errors_m(window):
    selected = Model(FIELDS, None, window.ties["held_out"], None)
    return uncertainty.map_errors_m(selected, None, None, window.bands, window.ties, 0)


def test_shift_and_lean_are_recovered_on_both_sides_of_a_seam_despite_outliers(ties):
    ties["offset"][::10] += (4, -3)
    window = smooth(ties)
    assert residuals_m(window.bands, 0).mean() < 0.12
    assert np.percentile(residuals_m(window.bands, 15), 95) < 0.3
    assert window.ties["weight"][::10].max() < 0.2 < np.median(window.ties["weight"])


def test_a_straight_edge_counts_only_across_itself(ties):
    roads = ties["x"] % 10 < 7
    ties["information"][roads] = np.diag([1e-3, 1 / 0.3**2])
    ties["offset"][roads, 0] += 1.0
    window = smooth(ties)
    assert residuals_m(window.bands, 0).mean() < 0.12
    assert (np.abs((window.patches["worst_direction_deg"] + 90) % 180 - 90) < 1).all()  # east


def test_patches_without_evidence_are_named_filled_and_marked(ties):
    noise = ties["patch"] == 0
    ties["strength"][noise], ties["offset"][noise] = 2.5, -3
    window = smooth(ties[ties["patch"] != 5])
    assert list(window.patches["status"]) == ["weak", *["measured"] * 4, "empty"]
    assert window.bands.at(np.array([100.0]), np.array([100.0]))[0, 0] == pytest.approx(
        2.4, abs=0.5
    )
    errors_m = fields_errors_m(window)
    statuses = uncertainty.statuses_on(window.bands.grid, window.patches, PATCHES)
    is_near = uncertainty.near_ties(window.bands, window.ties)
    classes = uncertainty.classify(errors_m, 0.2, statuses, is_near)
    reliability = Raster(window.bands.grid, np.dstack([classes, errors_m]))
    middle, beside, corner = reliability.nearest(*np.array([[310, 180, 10], [210, 180, 10]]))
    assert (middle[0], beside[0], corner[0]) == (
        uncertainty.RELIABLE,
        uncertainty.FILLED,
        uncertainty.UNRELIABLE,
    )
    assert middle[1] == pytest.approx(0.2, abs=0.05) and corner[1] > 0.75


def test_held_out_ties_show_an_error_that_the_fields_cannot_follow(ties):
    def estimate_m():
        return np.median(fields_errors_m(smooth(ties))[..., 0])

    assert estimate_m() < 0.2
    ties["offset"] += 0.6 * np.sin(xy_of(ties)[:, ::-1] / 5)
    assert 0.4 < estimate_m() < 0.9  # its mean length is 0.57


def test_windows_blend_without_a_jump_and_mark_what_none_covers(ties):
    cores = np.array([[0, 0, 200, 400], [200, 0, 600, 400]], float)
    windows = [smooth(ties, Box(*core).grown(200).clipped(BOX)).bands for core in cores]
    windows[0].values[..., 0] += 0.4
    bands = join.blend_windows(zip(cores, windows, strict=True), Box(0, 0, 900, 400))
    shift_m = bands.at(np.arange(0.0, 900, 5), np.full(180, 200.0))[:, 0]
    assert np.abs(np.diff(shift_m)).max() < 0.03
    assert shift_m[10] - shift_m[100] == pytest.approx(0.4, abs=0.2)
    assert np.isinf(bands.values[:, -1, UNCERTAINTY]).all()
