"""LiDAR returns in the local frame."""

from collections.abc import Sequence

import numpy as np

POINT = np.dtype(
    [
        ("x", "f4"),  # local metres: float32 keeps 2 mm at 30 km from the origin
        ("y", "f4"),
        ("z", "f4"),
        ("intensity", "u2"),  # 0 where the cloud has none
        ("strip", "u2"),  # point source id
        ("label", "u1"),  # ASPRS class
        ("early", "?"),  # a later return of the same pulse follows
    ]
)
# A return on a roof or on open ground. Height and relief are as those of an EDGE.
SAMPLE = np.dtype(
    [
        *((name, "f4") for name in ("x", "y", "z", "height", "relief")),
        ("intensity", "u2"),
        ("roof", "?"),
    ]
)
GROUND, BUILDING = 2, 6  # ASPRS classes


def xyz_of(points: np.ndarray) -> np.ndarray:
    """Return the (n, 3) positions of any (n,) records with x, y and z fields, in local metres."""
    return np.stack([points["x"], points["y"], points["z"]], -1).astype(float)


def joined(arrays: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Concatenate contiguous arrays of `dtype` records, of which there may be none.

    They are copied as bytes, which is several times faster than field by field.
    """
    return np.concatenate([np.zeros(0, np.uint8), *(a.view(np.uint8) for a in arrays)]).view(dtype)
