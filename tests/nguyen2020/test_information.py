import numpy as np
import pytest

from aerolign.nguyen2020.information import equalise, mi_of_bins, ncmi_of_bins, quantise

A, B, C = np.indices((32, 32, 4), np.uint8).reshape(3, -1)  # independent and uniform


def test_mutual_information_counts_the_shared_bits():
    assert mi_of_bins(A, B) == pytest.approx(0)
    assert mi_of_bins(A, 31 - A) == pytest.approx(5)
    assert mi_of_bins(A, A // 8) == pytest.approx(2)


def test_ncmi_sees_what_neither_lidar_channel_shows_alone():
    assert ncmi_of_bins(A, B, C) == pytest.approx(1)
    assert ncmi_of_bins(A, B, A ^ B) == pytest.approx((10 + 5) / 10)
    assert ncmi_of_bins(A, A, A) == pytest.approx(2)


@pytest.mark.parametrize("count", [0, 10])
def test_blank_samples_are_unrelated(count):
    blank = quantise(np.full(count, 7.0), limits=(7, 7))
    assert (mi_of_bins(blank, blank), ncmi_of_bins(blank, blank, blank)) == (0, 1)


def test_cells_keep_apart_relations_that_cancel_over_the_whole():
    grey = np.where(C % 2, A % 2, 1 - A % 2)
    assert mi_of_bins(A, grey) == pytest.approx(0)
    assert mi_of_bins(A, grey, C) == pytest.approx(1)
    assert ncmi_of_bins(A, B, grey, C) == pytest.approx((10 + 1) / 10)


def test_equalised_bins_are_equally_full_and_one_value_takes_one():
    skewed = np.linspace(0, 1, 600) ** 4
    assert np.bincount(equalise(skewed, 6, skewed)).tolist() == [100] * 6
    assert not equalise(np.ones(9), 6, np.ones(9)).any()


def test_a_spike_does_not_take_the_bins():
    counts = np.bincount(quantise(np.append(np.linspace(0, 1, 3200), 1e6)))
    assert len(counts) == 32
    assert counts.min() > 90
