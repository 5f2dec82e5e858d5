"""Section III-B2: the camera pose of one patch."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from aerolign.nguyen2020.arguments import finite_array, opaque_rgba, require_positive
from aerolign.nguyen2020.own_measure import OwnMeasure
from aerolign.nguyen2020.patch import Comparison, OwnComparison, Patch, PatchPoints, Window
from aerolign.settings.stages import SuperResolutionSettings

FIRST_STEP_M = 1.0  # about the error of a coarse registration
PRECISION_PX = 0.1  # points go to whole pixels, so the measure resolves no less

Objective = Callable[[np.ndarray], float]  # of a (4,) step


def optimise_pose(
    xyz_m: ArrayLike,
    intensity: ArrayLike,
    image: ArrayLike,
    camera: ArrayLike,
    *,
    measure: str | OwnMeasure = "ncmi",
    max_evaluations: int = 200,
    iterations: int = 600,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the camera with which a patch's LiDAR best matches its image (equations 7 and 8).

    Nelder-Mead varies a shift and a lean by height. Each evaluation projects the points,
    super-resolves the i- and z-images, and measures their similarity to the image.

    Parameters
    ----------
    xyz_m : (n, 3) array
        The points. They should cover the image, and 1000 or more must fall on it.
    intensity : (n,) array
        Their intensity, in any unit.
    image : (rows, cols) or (rows, cols, 3) array of uint8
        The patch of the image.
    camera : (3, 4) array
        The start, theta_global: from points to the pixels of `image`, and good to a metre or two.
    measure : "ncmi", "mi" or callable
        What to maximise. A function is called as `measure(i_image, z_image, image, mask)`, and
        returns a number. The i-image runs from 0 to 255, the z-image is in metres above the lowest
        ground, `image` is RGB, and `mask` marks the pixels to compare.
    max_evaluations : int
        The most evaluations of the measure.
    iterations : int
        The most iterations of each super-resolution.

    Returns
    -------
    camera : (3, 4) array
        theta_t*, in the scale of the given camera.
    trace : (k,) array
        The measure at each evaluation. The first is that of the start.

    Raises
    ------
    ValueError
        If a shape is wrong, a value is not finite, or too few points fall on the image.

    Examples
    --------
    Plots of 8 m in an image of 1 m pixels, and a camera that is 2 pixels off:

    >>> rng = np.random.default_rng(0)
    >>> image = np.kron(rng.integers(256, size=(8, 8)), np.ones((8, 8))).astype(np.uint8)
    >>> xyz_m = rng.uniform(0, 64, (8000, 3)) * [1, -1, 0]
    >>> intensity = 255 - image[(-xyz_m[:, 1]).astype(int), xyz_m[:, 0].astype(int)]
    >>> start = [[1, 0, 0, 2], [0, -1, 0, 0], [0, 0, 0, 1]]
    >>> camera, trace = optimise_pose(xyz_m, intensity, image, start, iterations=40)
    >>> bool(abs(camera[0, 3]) < 0.2 and trace.max() > trace[0])
    True
    """
    xyz_m = finite_array("xyz_m", xyz_m, "n", 3)
    intensity = finite_array("intensity", intensity, len(xyz_m))
    camera = finite_array("camera", camera, 3, 4)
    require_positive(max_evaluations=max_evaluations)
    if np.linalg.matrix_rank(camera[:2, :3]) < 2 or not camera[2].any():
        raise ValueError("camera is singular, so it makes no image.")
    if not callable(measure) and measure not in ("mi", "ncmi"):
        raise ValueError(f"measure must be 'mi', 'ncmi' or a function, and is {measure!r}.")
    points = PatchPoints(xyz_m, intensity, np.ones(len(xyz_m), bool))
    window = Window(opaque_rgba(image), np.zeros(2))
    patch = Patch(points, window, camera, SuperResolutionSettings(iterations=iterations))
    if callable(measure):
        comparison: Comparison = OwnComparison(patch, patch.valid, measure)
    else:
        comparison = Comparison(patch, patch.valid, measure)
    first_px = FIRST_STEP_M / patch.pixel_m
    best, _, gains = maximise(comparison.gain, np.zeros(4), first_px, max_evaluations)
    return patch.camera(best), gains + comparison.floor


def maximise(
    objective: Objective, start: np.ndarray, first_px: float, max_evaluations: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nelder-Mead from the (4,) step `start`, on a simplex of `first_px`, or a pixel at least.

    Returns the best step, the (k, 4) steps that were tried, and their (k,) values.
    """
    steps, values = [], []

    def loss(change: np.ndarray) -> float:
        steps.append(start + change)
        values.append(objective(start + change))
        if not (isinstance(values[-1], Real) and np.isfinite(values[-1])):
            raise ValueError(f"measure must return a finite number, and returned {values[-1]}.")
        return -values[-1]

    simplex = max(first_px, 1) * np.eye(5, 4, -1)
    stop = {"maxfev": max_evaluations, "xatol": PRECISION_PX, "fatol": np.inf}
    options = {"initial_simplex": simplex, **stop}
    best = minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return start + best.x, np.array(steps), np.array(values)
