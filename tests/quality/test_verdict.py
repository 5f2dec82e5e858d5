"""The verdict on ten patches in a row, from ties whose offsets and residuals are planted."""

import numpy as np
import pytest

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.records import BAND_COUNT, FITTED_TIE, NODE_M, PATCH
from aerolign.edges.seamlines import joined_partition
from aerolign.models.global_model import GlobalModel
from aerolign.models.rational import RationalSensor
from aerolign.prepare.layout import Layout, Start
from aerolign.quality.assessment import assess
from aerolign.quality.flags import QualityFlags
from aerolign.quality.selection import FIELDS, POSES, Selection
from aerolign.quality.verdict import verdict_of

NORTH_UP = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]]))
SCENE = Box(0, 0, 1000, 100)
BOXES = np.array([[west, 0, west + 100, 100] for west in range(0, 1000, 100)], float)


def judged(
    shift_m=5,
    error_m=0.3,
    statuses=(),
    count=400,
    guarded=True,
    control=None,
    refusal=None,
    discrepancy_m=0,
    correction=FIELDS,
    before=NORTH_UP,
):
    """The fit moves every tie east by `shift_m`, and their mean residual is `error_m`."""
    rng = np.random.default_rng(0)
    ties = np.zeros(count, FITTED_TIE)
    ties["x"], ties["y"] = rng.uniform(SCENE[:2], SCENE[2:], (count, 2)).T
    ties["strength"], ties["weight"], ties["information"] = 8, 1, 400 * np.eye(2)
    ties["residual"] = ties["held_out"] = rng.normal(0, error_m / (np.pi / 2) ** 0.5, (count, 2))
    ties["offset"] = ties["residual"] + (shift_m, 0)
    patches = np.zeros(10, PATCH)
    patches["patch"], patches["status"] = range(10), [*statuses, *["measured"] * 10][:10]
    grid = Grid.covering(SCENE.grown(NODE_M), NODE_M)
    bands = Raster(grid, np.tile(shift_m * np.eye(BAND_COUNT)[0], (*grid.shape, 1)))
    start = Start(NORTH_UP.moved(np.array([[0, 0, 7.0], [0, 0, 0]])), 0.5, 1, 0, 1e5, control)
    layout = Layout(SCENE, BOXES, BOXES, BOXES, BOXES, start, (2000, 200), (0, 30), 100)
    model = GlobalModel(before, "search", {}, refusal)
    selection = Selection(correction, bands, ties, discrepancy_m, {})
    flags = QualityFlags.of(bands, ties, joined_partition([], SCENE))
    result = assess(layout, before, model, selection, patches, flags, guarded)
    verdict = verdict_of(result, model, selection, patches)
    return result, verdict, " ".join(verdict["summary"])


def test_a_good_fit_is_published_with_its_planted_offset_and_error():
    result, verdict, words = judged()
    assert verdict["registered"] and not verdict["already_aligned"] and "5.00 m apart" in words
    assert verdict["estimated_error_m"] == pytest.approx(0.3, rel=0.15)
    assert verdict["reliable_share"] == 1 and not result.candidate.is_global


@pytest.mark.parametrize("error_m", [0.3, 1.5, 2.5])
def test_georeferencing_that_does_as_well_is_kept_and_never_called_unusable(error_m):
    result, verdict, words = judged(shift_m=0.05, error_m=error_m)
    assert verdict["already_aligned"] and result.candidate.is_global
    assert "already agree" in words and "no usable" not in words
    assert verdict["estimated_error_m"] == pytest.approx(error_m, rel=0.15)
    assert verdict["unreliable_share"] == 0


@pytest.mark.parametrize(
    ("planted", "reason"),
    [
        ({"refusal": "No offset fits."}, "No offset fits."),
        ({"statuses": ["weak"] * 9}, "in 1 of 10 patches"),
        ({"count": 1}, "1 ties are clear"),
        ({"error_m": 4, "shift_m": 30}, "Ties left out of the fit lie"),
        ({"count": 1, "control": {"offset_m": 7, "residual_m": 3.5}}, "not borne out"),
        ({"count": 1, "control": {"offset_m": 0.5, "residual_m": 1.5}}, "not borne out"),
        ({"error_m": 1, "shift_m": 1.5, "discrepancy_m": 2}, "no gain"),
    ],
)
def test_a_refusal_gives_its_reason_and_vouches_for_nothing(planted, reason):
    _, verdict, words = judged(**planted)
    assert not verdict["registered"] and reason in words
    assert (verdict["estimated_error_m"], verdict["unreliable_share"]) == (None, 1)


@pytest.mark.parametrize(
    ("correction", "lean_px", "is_advised"),
    [(POSES, 1, True), (POSES, 0, False), (FIELDS, 1, False)],
)
def test_poses_of_a_raw_image_without_ties_point_to_the_default(correction, lean_px, is_advised):
    before = RationalSensor.from_matrix(
        np.array([[2.0, 0, lean_px, 0], [0, -2, 0, 0], [0, 0, 0, 1]])
    )
    _, verdict, words = judged(count=1, correction=correction, before=before)
    assert not verdict["registered"] and ("default method" in words) == is_advised
    _, verdict, words = judged(30, 4, correction=correction, before=before)
    assert not verdict["registered"] and "default method" not in words


def test_empty_patches_do_not_count_against_the_model_and_a_rejected_one_is_marked():
    assert judged(statuses=["empty"] * 9)[1]["registered"]
    verdict = judged(statuses=["rejected", "weak"])[1]
    assert (verdict["unreliable_share"], verdict["reliable_share"]) == (0.1, 0.8)


@pytest.mark.parametrize("planted", [{"error_m": 4, "shift_m": 30}, {"error_m": 2, "shift_m": 0}])
def test_an_unguarded_result_that_is_far_off_or_worse_stands_but_is_called_unusable(planted):
    _, verdict, words = judged(guarded=False, **planted)
    assert verdict["registered"] and "no usable result" in words and "already" not in words
    assert verdict["unreliable_share"] == 1


def test_control_points_that_agree_stand_in_for_the_ties():
    result, verdict, words = judged(count=1, control={"offset_m": 7, "residual_m": 1.5})
    assert (verdict["coarse"]["source"], verdict["estimated_error_m"]) == ("control points", 1.5)
    assert result.coarse.to_pixels(np.zeros(3)) == pytest.approx([14, 0], abs=1e-9)
    assert result.candidate.is_global and "those points alone" in words
    assert "no usable result" not in words and verdict["unreliable_share"] == 0
