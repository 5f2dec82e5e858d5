"""The test of a search's peak, and the refusal that is worded from it."""

import doctest

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from aerolign.edges.search import Peak, highest_peak
from aerolign.quality import significance
from aerolign.quality.refusal import nothing_significant
from aerolign.quality.significance import is_significant, needed_strength, peak_of_count
from aerolign.settings.stages import CoarseSettings


def test_the_examples_hold():
    assert doctest.testmod(significance) == (0, 2)


def test_normal_scores_pass_no_more_often_than_the_stated_rate(monkeypatch):
    monkeypatch.setattr(significance, "FALSE_ALARMS", 0.1)
    rng, passed = np.random.default_rng(0), []
    for _ in range(1000):
        scores = gaussian_filter(rng.normal(size=(41, 41)), 0.6)
        passed.append(is_significant(highest_peak(scores / scores.std(), 1.0, 5.0)))
    assert 0.02 < np.mean(passed) < 0.1


def test_more_trials_and_a_high_second_peak_each_raise_the_threshold():
    usual = needed_strength(Peak(0, 3, 10**4))
    assert usual == needed_strength(Peak(0, 1, 10**4)) < needed_strength(Peak(0, 3, 10**8))
    assert is_significant(Peak(12, 4, 10**4)) and not is_significant(Peak(30, 25, 10**4))


@pytest.mark.parametrize(("agreeing", "is_real"), [(-2, False), (5, False), (12, True)])
def test_a_count_is_tested_like_a_peak(agreeing, is_real):
    assert is_significant(peak_of_count(agreeing, 14, 0.04, 120)) == is_real


def test_a_refusal_says_what_to_do_and_then_the_threshold_that_was_applied():
    search = significance.tested(Peak(30, 25, 10**4))
    words = nothing_significant({"search": search}, CoarseSettings())
    assert words.startswith("Check that") and "max_offset_m" not in words
    assert f"stands 30.00 standard deviations above chance, and {search['needed']:.2f} are" in words
    assert search["needed"] > 30


def test_a_refusal_names_only_the_settings_that_narrowed_the_search():
    failed = significance.tested(Peak(4, 3.5, 10**4))
    assert "coarse.search=true" in nothing_significant({"buildings": failed})
    narrowed = nothing_significant(
        {"search": failed}, CoarseSettings(max_offset_m=20, wide_offset_m=20)
    )
    assert "beyond 20 m (coarse.max_offset_m)" in narrowed and "coarse.search" not in narrowed
