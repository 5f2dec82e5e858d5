"""Section III-A4: one camera for the scene, from the matched buildings."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from aerolign.models.camera import linear_solutions, normalised
from aerolign.nguyen2020.arguments import finite_array

MIN_POINTS = 6  # two equations each, for 11 parameters


def gold_standard(xyz_m: ArrayLike, pixels: ArrayLike) -> np.ndarray:
    """Fit the projective camera P = K R [I | -C] to matched points (section III-A4, equation 2).

    Normalised DLT, then least squares on the reprojection error (Hartley and Zisserman 2003,
    algorithm 7.1). For points in one plane, distance from that plane is given no effect.

    Parameters
    ----------
    xyz_m : (n, 3) array
        The centres of the buildings in the LiDAR, 6 or more.
    pixels : (n, 2) array
        Where the image shows them, as (col, row).

    Returns
    -------
    (3, 4) array
        P, which takes (x, y, z, 1) to (w col, w row, w). w is 1 at the mean of the points.

    Raises
    ------
    ValueError
        If a shape is wrong, a value is not finite, or the points are too few or lie on a line.

    Examples
    --------
    An orthophoto of 0.5 m pixels, in which roofs lean to the east:

    >>> xyz_m = np.random.default_rng(0).uniform(0, 100, (8, 3))
    >>> pixels = xyz_m @ [[2, 0], [0, -2], [0.4, 0]] + [0, 200]
    >>> col, row, w = gold_standard(xyz_m, pixels) @ [50, 50, 10, 1]
    >>> print(round(col / w, 3), round(row / w, 3))
    104.0 100.0
    """
    xyz_m = finite_array("xyz_m", xyz_m, "n", 3)
    pixels = finite_array("pixels", pixels, len(xyz_m), 2)
    if len(xyz_m) < MIN_POINTS:
        raise ValueError(f"A camera needs {MIN_POINTS} matched buildings, and got {len(xyz_m)}.")
    (world, from_world), (image, from_image) = normalised(xyz_m), normalised(pixels)
    if min(len(from_world), len(from_image)) < 3:
        raise ValueError("The matched buildings lie on a line, which fixes no camera.")
    basis = linear_solutions(world, image)

    def camera(step: np.ndarray) -> np.ndarray:
        # Steps at right angles to the DLT solution leave out the matrix's free scale.
        return (basis[-1] + step @ basis[:-1]).reshape(3, -1)

    def residuals(step: np.ndarray) -> np.ndarray:
        projected = world @ camera(step).T
        return (projected[:, :2] / projected[:, 2:] - image[:, :2]).ravel()

    refined = camera(least_squares(residuals, np.zeros(len(basis) - 1), method="lm").x)
    matrix = np.linalg.solve(from_image, refined @ from_world)
    return matrix / (matrix[2] @ np.append(xyz_m.mean(0), 1))
