"""ties/: the trusted ties as a table and a layer, and ground control points for GDAL."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from aerolign.fine.join import tie_pixels
from aerolign.fine.records import FITTED_TIE
from aerolign.fine.trust import sigmas_m
from aerolign.geometry.points import xyz_of
from aerolign.geometry.sensor import Sensor
from aerolign.io.atomic import write_text
from aerolign.io.geopackage import Layer, write_layers
from aerolign.io.products.control import gcp_vrt, ground_samples
from aerolign.io.products.scene import Scene
from aerolign.io.stores import read_gathered
from aerolign.io.tables import write_csv
from aerolign.products.control import is_trusted, spread_out

_LEAST_SITES = 10


def write_ties(scene: Scene, blocks: Iterable[str], sensor: Sensor, folder: Path) -> None:
    """`sensor` is the global model, from which the ties in `blocks` were measured."""
    parts = (read_gathered([path], "ties", FITTED_TIE) for path in blocks)
    ties = np.concatenate([part[is_trusted(part)] for part in parts])
    frame, xyz_m, pixels = scene.solution.frame, xyz_of(ties), tie_pixels(ties, sensor)
    misses_px = pixels - scene.solution.project(xyz_m)
    sigma_m = sigmas_m(ties["information"])[0]
    columns = {
        **dict(zip("xyz", frame.to_cloud(xyz_m).T.round(8), strict=True)),
        **dict(zip(("col", "row"), pixels.T.round(3), strict=True)),
        "kind": np.where(ties["roof"], "roof", "ground"),
        "height_m": ties["height"].round(2),
        "strength": ties["strength"].round(1),
        "sigma_m": sigma_m.round(3),
        "residual_m": (np.hypot(*misses_px.T) * scene.image.pixel_m).round(3),
        "patch": ties["patch"].copy(),
    }
    write_csv(folder / "ties.csv", list(columns), zip(*columns.values(), strict=True))
    write_layers(folder / "ties.gpkg", {"ties": Layer("Point", xyz_m[:, :2], columns)}, frame)

    # A spline passes through every point, so these carry neither a roof's lean nor a tie's noise.
    sites_m = xyz_m[spread_out(xyz_m[:, :2], -sigma_m), :2]
    ground_m = (
        scene.on_ground(sites_m) if len(sites_m) >= _LEAST_SITES else ground_samples(scene, 6)[0]
    )
    write_text(folder / "gcps.vrt", gcp_vrt(scene, ground_m, scene.solution.project(ground_m)))
