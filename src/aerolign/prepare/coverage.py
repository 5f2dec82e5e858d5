"""Where the cloud really is, from the cells of its stored parts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aerolign.core.cells import CELL, STORE_CELL_M, corners_of, merged_cells
from aerolign.core.grid import Box
from aerolign.errors import InputError

_ALIKE = 1.5  # densities within this factor are those of one survey, under trees or in overlaps


class Coverage(NamedTuple):
    """The extent and density of all the points, in the local frame."""

    box: Box
    corners_m: np.ndarray  # (n, 2), of the cells that hold more than strays; from south to north
    density_per_m2: float
    z_range_m: tuple[float, float]
    ground_m: float  # a typical ground level
    parts: np.ndarray  # (parts, 4) bounds of each stored part
    counts: np.ndarray  # (n,) points in each cell
    areas_m2: np.ndarray  # (n,) of the ground in it that has points

    def cells_in(self, *boxes: Box) -> np.ndarray:
        """Return the sorted indices of the cells whose centres lie in any of the boxes."""
        found = [np.zeros(0, int)]
        for box in boxes:
            limits_m = np.array([box.south, box.north]) - STORE_CELL_M / 2
            first, stop = np.searchsorted(self.corners_m[:, 1], limits_m)
            centres_m = self.corners_m[first:stop] + STORE_CELL_M / 2
            found.append(first + np.flatnonzero(box.holds(*centres_m.T)))
        return np.unique(np.concatenate(found))

    def density_in(self, box: Box) -> float:
        """Return the points per m² of covered ground in a box; the whole cloud's if it is alike."""
        own = self.densities_of(self.cells_in(box))[0]
        return self.density_per_m2 if _is_alike(own, self.density_per_m2) else own

    def densities_of(self, cells: np.ndarray) -> tuple[float, float]:
        """Return the points per m² of the cells with (n,) indices, and of their sparsest tenth.

        The second is the first again if the two are alike.
        """
        if not len(cells):
            return self.density_per_m2, self.density_per_m2
        counts, areas_m2 = self.counts[cells], self.areas_m2[cells]
        usual, least = _density(counts, areas_m2), _quantile(counts / areas_m2, areas_m2, 0.1)
        return usual, usual if _is_alike(least, usual) else least


def measure_coverage(parts: Iterable[np.ndarray], repeated_from: int | None = None) -> Coverage:
    """Measure a cloud's extent and density from the CELL records of each of its stored parts.

    The parts from number `repeated_from` on are of another cloud, which may hold the same points.
    Raises InputError if there is no point at all.
    """
    parts = list(parts)
    if not sum(map(len, parts)):
        raise InputError(
            "lidar.files: every point is withheld or of a dropped class. Check lidar.drop_classes."
        )
    cells = _merged(parts)
    if repeated_from is not None:
        cells["count"] = 0
        for own in map(_merged, (parts[:repeated_from], parts[repeated_from:])):
            at = np.searchsorted(cells["key"], own["key"])
            cells["count"][at] = np.maximum(cells["count"][at], own["count"])
    typical = (cells["count"] ** 2.0).sum() / cells["count"].sum()
    cells = cells[cells["count"] >= min(0.01 * typical, 50)]
    corners_m = corners_of(cells["key"])
    areas_m2 = np.bitwise_count(cells["cover"]) * (STORE_CELL_M / 8) ** 2
    counts, areas_m2 = cells["count"].astype(float), areas_m2.astype(float)
    return Coverage(
        _bounds(corners_m),
        corners_m,
        _density(counts, areas_m2),
        (float(np.percentile(cells["low"], 1)), float(np.percentile(cells["high"], 99))),
        float(np.median(cells["low"])),
        np.array([_bounds(corners_of(part["key"])) for part in parts]),
        counts,
        areas_m2,
    )


def _merged(parts: list[np.ndarray]) -> np.ndarray:
    cells = np.concatenate(parts)
    cells = cells[np.argsort(cells["key"], kind="stable")]
    return merged_cells(*(cells[name] for name in CELL.names or ()))


def _density(counts: np.ndarray, areas_m2: np.ndarray) -> float:
    """The mean, unless most points lie in a much denser part, whose detail must not be lost."""
    mean, of_most = counts.sum() / areas_m2.sum(), _quantile(counts / areas_m2, counts, 0.5)
    return float(of_most if of_most > _ALIKE * mean else mean)


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _is_alike(density: float, other: float) -> bool:
    return 1 / _ALIKE < density / other < _ALIKE


def _bounds(corners_m: np.ndarray) -> Box:
    if not len(corners_m):
        return Box(0, 0, 0, 0)
    return Box.around(np.concatenate([corners_m, corners_m + STORE_CELL_M]))
