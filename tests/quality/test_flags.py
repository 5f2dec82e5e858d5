import numpy as np

from aerolign.quality.flags import disputed


def test_mild_dissent_counts_beside_strong_dissent_and_not_alone():
    unseen_m = np.array([[0.2, 2.5, 1.3, 1.2, 0.4, 1.5, 1.6, 0.0]])
    assert np.flatnonzero(disputed(unseen_m)).tolist() == [1, 2, 3]
    assert not disputed(unseen_m / 2).any()
