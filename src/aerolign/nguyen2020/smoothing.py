"""Section III-B3: one smooth model from those of the patches."""

import numpy as np
from numpy.typing import ArrayLike

from aerolign.models.poses import NEIGHBOURS, inverse_distance_weights
from aerolign.nguyen2020.arguments import finite_array, require_positive


def idw(
    centres_m: ArrayLike, values: ArrayLike, xy_m: ArrayLike, *, neighbours: int = NEIGHBOURS
) -> np.ndarray:
    """Interpolate the patches' values by inverse distance weighting (equations 11 and 12).

    Parameters
    ----------
    centres_m : (n, 2) array
        C_i, the centres of the patches.
    values : (n, ...) array
        theta_i: anything that can be averaged, such as the shifts or the cameras of the patches.
        Cameras must have one scale and sign, as those of `optimise_pose` have.
    xy_m : (m, 2) array
        The places p at which to interpolate.
    neighbours : int
        N, the number of nearest patches that count.

    Returns
    -------
    (m, ...) array
        theta(p). At a patch's centre it is that patch's own value.

    Raises
    ------
    ValueError
        If a shape is wrong, a value is not finite, or there is no patch.

    Examples
    --------
    >>> idw([[0, 0], [30, 0]], [10, 20], [[0, 0], [10, 0], [15, 0]]).round(6).tolist()
    [10.0, 12.0, 15.0]
    """
    centres_m = finite_array("centres_m", centres_m, "n", 2, least=1)
    values = finite_array("values", values, len(centres_m), *np.shape(values)[1:])
    xy_m = finite_array("xy_m", xy_m, "m", 2)
    require_positive(neighbours=neighbours)
    nearest, weights = inverse_distance_weights(centres_m, xy_m, neighbours)
    return np.einsum("mk,mk...->m...", weights / weights.sum(1, keepdims=True), values[nearest])
