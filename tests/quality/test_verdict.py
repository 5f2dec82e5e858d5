"""The verdict on ten patches in a row, from ties whose offsets and residuals are planted."""

import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.records import BAND_COUNT, FITTED_TIE, NODE_M, PATCH
from aerolign.edges.seamlines import joined_partition
from aerolign.models.fields import ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.models.rational import RationalSensor
from aerolign.prepare.layout import Layout, Start
from aerolign.quality.assessment import Measured, assess
from aerolign.quality.verdict import verdict_of

NORTH_UP = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]]))
SCENE = Box(0, -100, 1000, 0)
BOXES = np.array([[west, -100, west + 100, 0] for west in range(0, 1000, 100)], float)


def moved(east_m):
    return NORTH_UP.moved(np.array([[0, 0, east_m], [0, 0, 0.0]]))


def judged(
    shift_m=5,
    error_m=0.3,
    bend_m=0,
    spread_m=0.01,
    statuses=(),
    count=400,
    evidence=10,
    is_searched=True,
    guarded=True,
    control=None,
    refusal=None,
):
    """The global model moves the image by `shift_m`, and the ties' mean residual is `error_m`."""
    rng = np.random.default_rng(0)
    ties = np.zeros(count, FITTED_TIE)
    ties["x"], ties["y"] = rng.uniform(SCENE[:2], SCENE[2:], (count, 2)).T
    ties["strength"], ties["weight"], ties["information"] = 8, 1, 400 * np.eye(2)
    ties["residual"] = ties["held_out"] = rng.normal(0, error_m / (np.pi / 2) ** 0.5, (count, 2))
    grid = Grid.covering(SCENE.grown(NODE_M), NODE_M)
    bands = Raster(grid, np.zeros((*grid.shape, BAND_COUNT)))
    bands.values[..., 0] = bend_m * np.sin(grid.centres()[..., 0] / 50)
    ties["residual"] *= 0.95  # the fields pay a little for their freedom
    ties["offset"] = ties["residual"] + bands.at(ties["x"], ties["y"])[:, :2]
    patches = np.zeros(10, PATCH)
    patches["patch"], patches["status"] = range(10), [*statuses, *["measured"] * 10][:10]
    patches["evidence"] = np.where(patches["status"] == "measured", evidence, 0)
    start = Start(moved(7), 0.5, 1, 0, 1e5, control)
    layout = Layout(SCENE, BOXES, BOXES, BOXES, BOXES, start, (2000, 200), (0, 30), 100)
    model = GlobalModel(moved(shift_m), "search", {"search": {"trusted": is_searched}}, refusal)
    field, level = Raster(grid, bands.values[..., :4]), Raster(grid, np.zeros(grid.shape))
    fields = ShiftLeanField(model.sensor, field, level)
    measured = Measured(fields, bands, ties, patches, joined_partition([], SCENE), spread_m)
    result = assess(layout, NORTH_UP, model, fields, measured, guarded)
    verdict = verdict_of(result, model.source, patches)
    return result, verdict, " ".join(verdict["summary"])


def test_a_bend_is_published_with_its_planted_offset_and_the_share_of_the_error_it_follows():
    _, verdict, words = judged(bend_m=2)
    assert (verdict["correction"], verdict["reliable_share"]) == ("fields", 1)
    assert verdict["offset_before_m"] == pytest.approx(5, abs=0.15) and "holds for" not in words
    assert verdict["estimated_error_m"] == pytest.approx(0.3 / 2**0.5, rel=0.15)


def test_one_shift_averages_the_ties_noise_out_but_not_what_all_edges_share():
    _, verdict, words = judged()
    assert verdict["correction"] == "rigid" and "5.00 m apart" in words
    assert verdict["estimated_error_m"] < 0.1
    assert judged(spread_m=0.6)[1]["estimated_error_m"] == pytest.approx(0.6, abs=0.01)


def test_a_significant_search_without_ties_gives_its_shift_and_admits_the_lean():
    result, verdict, words = judged(count=0, statuses=["weak"] * 10)
    assert verdict["correction"] == "rigid" and "lean was not resolved" in words
    assert verdict["offset_before_m"] == pytest.approx(5)
    assert np.nanmedian(result.reliability.values, (0, 1)) == pytest.approx([1, 1, 2], abs=0.01)


@pytest.mark.parametrize("spread_m", [0.3, 1.5, 2.5])
def test_georeferencing_that_does_as_well_is_kept_and_never_called_unusable(spread_m):
    result, verdict, words = judged(shift_m=spread_m, spread_m=spread_m)
    assert verdict["already_aligned"] and result.coarse is NORTH_UP
    assert "already agree" in words and "no usable" not in words
    assert verdict["estimated_error_m"] == pytest.approx(spread_m, rel=0.15)
    assert verdict["unreliable_share"] == 0
    assert not judged(shift_m=1.6 * spread_m, spread_m=spread_m)[1]["already_aligned"]


UNCONFIRMED = {"is_searched": False, "statuses": ["weak"] * 9}


@pytest.mark.parametrize(
    ("planted", "reason"),
    [
        ({"refusal": "No offset fits."}, "No offset fits."),
        (UNCONFIRMED, "stands 1.83 standard deviations above chance, and 4.75 are needed"),
        (UNCONFIRMED | {"control": {"offset_m": 7, "residual_m": 3.5}}, "4.75 are needed"),
        ({"spread_m": 4, "shift_m": 30}, "the expected error is 4.0 m, and 3.0 m is the most"),
    ],
)
def test_a_refusal_gives_its_reason_and_vouches_for_nothing(planted, reason):
    _, verdict, words = judged(**planted)
    assert not verdict["registered"] and reason in words
    assert (verdict["estimated_error_m"], verdict["unreliable_share"]) == (None, 1)


def test_empty_patches_do_not_count_against_a_model_that_the_ties_must_confirm():
    assert judged(is_searched=False, statuses=["empty"] * 9)[1]["registered"]


def test_the_headline_says_for_what_share_it_holds():
    _, verdict, _ = judged(statuses=["rejected"])
    assert verdict["unreliable_share"] == 0.1
    assert verdict["summary"][0].endswith("That holds for 90% of the scene.")


def test_an_unguarded_result_that_is_far_off_stands_but_is_called_unusable():
    _, verdict, words = judged(guarded=False, error_m=5, shift_m=0)
    assert verdict["registered"] and "no usable result" in words and "already" not in words
    assert verdict["unreliable_share"] == 1


def test_control_points_that_agree_stand_in_for_the_ties():
    result, verdict, words = judged(**UNCONFIRMED, control={"offset_m": 7, "residual_m": 1.5})
    assert verdict["coarse"]["source"] == "control points" and "those points alone" in words
    assert np.nanmedian(result.reliability.values, (0, 1)) == pytest.approx([1, 1.5, 2.5])
    assert verdict["estimated_error_m"] == pytest.approx(2) and verdict["unreliable_share"] == 0
    assert result.coarse.to_pixels(np.zeros(3)) == pytest.approx([14, 0], abs=1e-9)
