"""The registration as ties and control points."""

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.points import xyz_of
from aerolign.edges.evidence import is_sharp, sigmas_m
from aerolign.edges.join import tie_pixels
from aerolign.models.sensor import Sensor
from aerolign.products.scene import RegisteredScene

MOST_CONTROL_POINTS = 1000  # a thin-plate spline solves a dense system of this size
_CLOSEST_M = 25.0  # the fields have no finer detail
_LEAST_SITES = 10  # fewer leave a spline free over most of the scene


def is_reliable(ties: np.ndarray) -> np.ndarray:
    """Which FITTED_TIEs are clear of chance, fix both axes, and agree with their neighbours."""
    return is_sharp(ties) & (ties["weight"] >= 0.5)


def spread_out(xy_m: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Indices of the best of (n, 2) places in each square, of a size that leaves few enough."""
    order, side_m = np.argsort(-merit, kind="stable"), _CLOSEST_M
    while True:
        _, first = np.unique(xy_m[order] // side_m @ (1, 1e6), return_index=True)
        if len(first) <= MOST_CONTROL_POINTS:
            return np.sort(order[first])
        side_m *= 1.2


def tie_columns(scene: RegisteredScene, ties: np.ndarray, sensor: Sensor) -> dict[str, np.ndarray]:
    """The table of FITTED_TIEs, which were measured from `sensor`."""
    xyz_m, pixels = xyz_of(ties), tie_pixels(ties, sensor)
    residuals_px = pixels - scene.view.solution.project(xyz_m)
    return {
        **dict(zip("xyz", scene.view.solution.frame.to_cloud(xyz_m).T.round(8), strict=True)),
        **dict(zip(("col", "row"), pixels.T.round(3), strict=True)),
        "kind": np.where(ties["roof"], "roof", "ground"),
        "height_m": ties["height"].round(2),
        "strength": ties["strength"].round(1),
        "sigma_m": sigmas_m(ties["information"])[0].round(3),
        "residual_m": (np.hypot(*residuals_px.T) * scene.view.image.pixel_m).round(3),
        "patch": ties["patch"].copy(),
    }


def ground_control(scene: RegisteredScene, ties: np.ndarray) -> np.ndarray:
    """(n, 3) ground points under the sharpest of the ties, or spread evenly where those are few.

    A spline passes through every point, so these carry neither a roof's lean nor a tie's noise.
    """
    sites_m = xy_of(ties)[spread_out(xy_of(ties), -sigmas_m(ties["information"])[0])]
    return (
        scene.on_ground(sites_m)
        if len(sites_m) >= _LEAST_SITES
        else scene.ground_samples(scene.view, 6)
    )
