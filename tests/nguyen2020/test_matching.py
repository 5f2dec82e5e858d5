from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from aerolign.core.outlines import Outline
from aerolign.nguyen2020.gtm import graph_transformation_matching, ransac
from aerolign.nguyen2020.matching import pairs_within
from aerolign.nguyen2020.repairs import matching
from aerolign.quality.significance import is_significant
from aerolign.settings.root import UNREPAIRED
from aerolign.settings.stages import MatchingSettings

match_buildings = partial(matching.match_buildings, is_significant=is_significant)

PAPER = MatchingSettings(**UNREPAIRED["matching"])
seeds = st.integers(0, 2**32 - 1)


def outlines(rng, count, side_m):
    centres_m = rng.uniform(0, side_m, (count, 2))
    shapes = zip(centres_m, rng.lognormal(5, 0.6, count), rng.uniform(0, 180, count), strict=True)
    return [Outline(np.empty((0, 2)), *shape, 1.0) for shape in shapes]


def town(offset_m, count=120):
    """The image shows the first two thirds of the buildings, among five false segments to each."""
    rng, side_m = np.random.default_rng(0), 50 * count**0.5
    lidar = outlines(rng, count, side_m)
    image = [
        roof._replace(
            centre_m=roof.centre_m + offset_m(roof.centre_m / side_m) + rng.normal(0, 0.3, 2),
            area_m2=roof.area_m2 * rng.normal(1, 0.05),
            direction_deg=(roof.direction_deg + rng.normal(0, 0.8)) % 180,
        )
        for roof in lidar[: 2 * count // 3]
    ]
    return lidar, image + outlines(rng, 5 * count, side_m)


def test_a_rotation_that_smears_the_vote_is_found():
    def offset_m(share):  # 1.25° about the middle of a town 1 km wide
        return (20, -10) + 21.8 * np.array([0.5 - share[1], share[0] - 0.5])

    lidar, image = town(offset_m, 400)
    found = match_buildings(lidar, image[:40] + image[266:], MatchingSettings(), 60, 0.5)
    assert is_significant(found.vote) and found.vote.offset_m == pytest.approx((20, -10), abs=1.5)
    assert (found.lidar_index == found.image_index)[found.kept].sum() > 30


@pytest.mark.parametrize("settings", [MatchingSettings(), MatchingSettings(filter="ransac"), PAPER])
@pytest.mark.parametrize("shift_m", [(0, 0), (43, 0), (-30, 31), (0, -60)])
def test_a_planted_shift_is_recovered_from_true_pairs(settings, shift_m):
    found = match_buildings(*town(lambda _: shift_m), settings, 60, 0.5)
    assert found.vote.offset_m == pytest.approx(shift_m, abs=1)
    assert is_significant(found.vote)
    assert found.offset_m == pytest.approx(shift_m, abs=0.2)
    assert (found.lidar_index == found.image_index)[found.kept].all()
    assert found.kept.sum() > 40
    assert len(set(found.lidar_index)) == len(set(found.image_index)) == len(found.reason)


def test_tiles_follow_an_offset_that_drifts_across_a_city():
    lidar, image = town(lambda share: np.add((20, -10), 16 * (share - 0.5)), count=6000)
    found = match_buildings(lidar, image, MatchingSettings(), 60, 0.5)
    assert (found.lidar_index == found.image_index).sum() > 0.98 * 4000
    assert (found.lidar_index == found.image_index)[found.kept].mean() > 0.99
    assert found.kept.sum() > 2000


def test_a_shift_beyond_the_limit_gives_a_weak_vote_until_the_limit_is_raised():
    lidar, image = town(lambda _: (150, 0))
    near, far = (match_buildings(lidar, image, MatchingSettings(), m, 0.5) for m in (60, 200))
    assert not is_significant(near.vote)
    assert far.offset_m == pytest.approx([150, 0], abs=0.2)


def test_towers_are_paired_along_their_lean():
    lidar, image = town(lambda _: (20, -10))
    heights_m = np.random.default_rng(0).choice([4.0, 6, 8, 25, 45], len(lidar))
    lidar = [
        one._replace(height_m=height_m) for one, height_m in zip(lidar, heights_m, strict=True)
    ]
    for n in range(80):
        image[n] = image[n]._replace(
            centre_m=image[n].centre_m + heights_m[n] * np.array([0.3, 0.2])
        )
    towers = []
    for lean in (False, True):
        found = match_buildings(lidar, image, MatchingSettings(lean=lean), 60, 0.5)
        right = found.lidar_index[found.kept & (found.lidar_index == found.image_index)]
        towers.append((heights_m[right] > 20).sum() / (heights_m[:80] > 20).sum())
    assert towers[0] < 0.1 and towers[1] > 0.7


def test_a_few_rare_shapes_outvote_many_common_ones():
    rng = np.random.default_rng(0)
    sheds = [o._replace(area_m2=25, direction_deg=0) for o in outlines(rng, 3100, 500)]
    halls = [o._replace(area_m2=900) for o in outlines(rng, 6, 500)]
    image = sheds[100:] + [
        hall._replace(centre_m=np.add(hall.centre_m, (30, 20))) for hall in halls
    ]
    plain, weighed = (
        match_buildings(sheds[:100] + halls, image, MatchingSettings(weigh_votes=weigh), 60, 0.5)
        for weigh in (False, True)
    )
    assert weighed.vote.offset_m == pytest.approx([30, 20], abs=1)
    assert is_significant(weighed.vote) and not is_significant(plain.vote)


def test_rejected_pairs_carry_their_reason():
    lidar = [o._replace(area_m2=100) for o in outlines(np.random.default_rng(1), 60, 3000)]
    image = list(lidar)
    image[0] = lidar[0]._replace(area_m2=150)
    image[1] = lidar[1]._replace(direction_deg=lidar[1].direction_deg + 9)
    image[2] = lidar[2]._replace(centre_m=lidar[2].centre_m + 2)
    image[3] = lidar[3]._replace(area_m2=80)
    image[4] = lidar[4]._replace(direction_deg=lidar[4].direction_deg + 90)
    default, paper, by_ransac = (
        match_buildings(lidar, image, settings, 60, 0.5).reason[:6]
        for settings in (MatchingSettings(), PAPER, MatchingSettings(filter="ransac"))
    )
    assert default == ["area", "direction", "residual", "", "", ""]
    assert paper == ["area", "direction", "", "area", "direction", ""]
    assert by_ransac[2] == "ransac"


@pytest.mark.parametrize("settings", [MatchingSettings(), PAPER])
@pytest.mark.parametrize("counts", [(0, 0), (0, 5), (5, 0)])
def test_an_empty_side_gives_no_offset(settings, counts):
    sides = (outlines(np.random.default_rng(0), count, 100) for count in counts)
    found = match_buildings(*sides, settings, 60, 0.5)
    assert (found.offset_m, found.reason, found.vote.strength) == (None, [], 0)


@given(seeds)
def test_no_close_pair_is_missed(seed):
    a, b = np.random.default_rng(seed).uniform(-40, 40, (2, 50, 2))
    expected = np.argwhere(np.linalg.norm(a[:, None] - b, axis=-1) <= 12)
    assert sorted(np.transpose(pairs_within(KDTree(b), a, 12)).tolist()) == expected.tolist()


def rebuilding_gtm(sides, neighbours):
    apart = [np.linalg.norm(side[:, None] - side, axis=-1) for side in sides]
    medians = [np.median(distances[distances > 0]) for distances in apart]
    left = list(range(len(sides[0])))
    while True:
        graphs = np.zeros((2, *apart[0].shape), int)
        for graph, distances, median in zip(graphs, apart, medians, strict=True):
            for i in left:
                nearest = sorted(left, key=distances[i].__getitem__)[1 : neighbours + 1]
                graph[i, nearest] = (
                    len(nearest) == neighbours and distances[i, nearest[-1]] <= median
                )
        if (graphs[0] == graphs[1]).all():
            return graphs[0].any(1)
        left.remove(np.abs(graphs[0] - graphs[1]).sum(0).argmax())


@given(seeds)
def test_updating_the_graphs_equals_rebuilding_them(seed):
    rng = np.random.default_rng(seed)
    lidar_m = rng.uniform(0, 300, (30, 2))
    image_m = lidar_m + rng.normal(0, 1, (30, 2))
    image_m[:6] = rng.uniform(0, 300, (6, 2))
    kept = graph_transformation_matching(lidar_m, image_m, neighbours=4)
    assert kept.tolist() == rebuilding_gtm([lidar_m, image_m], 4).tolist()


def test_gtm_removes_wrong_pairs_under_a_rotation_and_a_bend():
    rng = np.random.default_rng(3)
    lidar_m = rng.uniform(0, 500, (100, 2))
    image_m = lidar_m @ [[0.8, 0.6], [-0.6, 0.8]] + 2 * np.sin(lidar_m / 150)
    image_m[:30] = rng.permutation(image_m[:30])
    kept = graph_transformation_matching(lidar_m, image_m)
    assert kept[:30].sum() <= 2  # a permutation leaves one in place on average
    assert kept[30:].sum() > 45


def test_ransac_finds_the_same_consensus_each_time_far_from_the_origin():
    rng = np.random.default_rng(0)
    lidar_m = rng.uniform(0, 500, (60, 2)) + np.array([5e5, 5e6])
    image_m = lidar_m + rng.normal(20, 0.1, (60, 2))
    image_m[:30] += rng.uniform(5, 30, (30, 2))
    for _ in range(2):
        assert ransac(lidar_m, image_m, 1.5).tolist() == [False] * 30 + [True] * 30
