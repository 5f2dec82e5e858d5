"""Where the cloud really is, from the cells of its stored parts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aerolign.core.cells import CELL, STORE_CELL_M, corners_of, merged_cells
from aerolign.core.grid import Box
from aerolign.errors import InputError


class Coverage(NamedTuple):
    """The extent and density of all the points, in the local frame."""

    box: Box
    corners_m: np.ndarray  # (n, 2), of the cells that hold more than strays
    density_per_m2: float
    z_range_m: tuple[float, float]
    ground_m: float  # a typical ground level
    parts: np.ndarray  # (parts, 4) bounds of each stored part


def measure_coverage(parts: Iterable[np.ndarray]) -> Coverage:
    """From the CELL records of each part."""
    parts = list(parts)
    cells = np.concatenate(parts)
    if not len(cells):
        raise InputError(
            "lidar.files: every point is withheld or of a dropped class. Check lidar.drop_classes."
        )
    cells = cells[np.argsort(cells["key"], kind="stable")]
    cells = merged_cells(*(cells[name] for name in CELL.names or ()))
    typical = (cells["count"] ** 2.0).sum() / cells["count"].sum()
    cells = cells[cells["count"] >= min(0.01 * typical, 50)]
    corners_m = corners_of(cells["key"])
    area_m2 = np.bitwise_count(cells["cover"]).sum() * (STORE_CELL_M / 8) ** 2
    return Coverage(
        _bounds(corners_m),
        corners_m,
        float(cells["count"].sum() / area_m2),
        (float(np.percentile(cells["low"], 1)), float(np.percentile(cells["high"], 99))),
        float(np.median(cells["low"])),
        np.array([_bounds(corners_of(part["key"])) for part in parts]),
    )


def _bounds(corners_m: np.ndarray) -> Box:
    if not len(corners_m):
        return Box(0, 0, 0, 0)
    return Box.around(np.concatenate([corners_m, corners_m + STORE_CELL_M]))
