"""Table II: how many of the extracted and matched buildings are right."""

from typing import NamedTuple

import numpy as np
import shapely

from aerolign.core.layers import Layer
from aerolign.nguyen2020.tables.rows import GENERATED, OWN, STEPS, Count

LEAST_OVERLAP = 0.5  # intersection over union, of convex hulls
RIGHT_OFFSET_M = 2.0  # less than a roof's two faces lie apart
AREA_1_SHARE = 28 / 40  # of the buildings, from the west
NO_TRUTH = "Which are right cannot be known without the true buildings."


class Found(NamedTuple):
    """What the coarse stage made of a scene."""

    lidar: Layer
    image: Layer
    gtm: Layer  # the matches with each filter
    ransac: Layer

    def pairs(self) -> list[tuple[Layer, np.ndarray]]:
        """The matches, and the mask of those left, after each of the three matching STEPS."""
        gtm, ransac = self.gtm, self.ransac
        return [
            (ransac, ransac.columns["reason"] != "ransac"),
            (gtm, gtm.columns["reason"] != "gtm"),
            (gtm, gtm.columns["reason"] == ""),
        ]


class Truth(NamedTuple):
    """A town's n buildings."""

    hulls_m: np.ndarray  # (n,) polygons
    offsets_m: np.ndarray  # (n, 2) to where the image's georeferencing puts each roof
    in_lidar: np.ndarray  # (n,)
    in_image: np.ndarray  # (n,)


def count_buildings(pairing: str, found: Found, truth: Truth | None) -> list[Count]:
    """The rows of Table II for one pairing; without `truth`, only the numbers found.

    A pair is right if both sides show one building, and missed if both were extracted.
    """
    if truth is None or not len(truth.hulls_m):
        steps = [_is_main(found.lidar), _is_main(found.image), *(left for _, left in found.pairs())]
        source = OWN if truth is None else GENERATED
        return [
            Count(pairing, source, "all", step, int(mask.sum()), note=NO_TRUTH)
            for step, mask in zip(STEPS, steps, strict=True)
        ]
    east_m = shapely.get_x(shapely.centroid(truth.hulls_m))
    split_m = np.quantile(east_m, AREA_1_SHARE)
    lidar, lidar_east_m = _identify(found.lidar, truth, truth.in_lidar, 0 * truth.offsets_m)
    image, image_east_m = _identify(found.image, truth, truth.in_image, truth.offsets_m)
    on_both = np.isin(np.arange(len(east_m)), np.intersect1d(lidar, image))
    # For each step: the building that each result shows, where it lies, and what could be found.
    of_lidar, of_image = _is_main(found.lidar), _is_main(found.image)
    results = [
        (lidar[of_lidar], lidar_east_m[of_lidar], truth.in_lidar),
        (image[of_image], image_east_m[of_image], truth.in_image),
    ]
    for matches, left in found.pairs():
        i, j = (matches.columns[name][left] for name in ("lidar_id", "image_id"))
        shown = np.where(lidar[i] == image[j], lidar[i], -1)
        for pair in np.flatnonzero(~(of_lidar[i] & of_image[j])):
            shown[pair] = _building_of(matches.shapes_m[np.flatnonzero(left)[pair]], truth)
        results.append((shown, lidar_east_m[i], on_both | np.isin(np.arange(len(east_m)), shown)))
    rows = []
    for area, eastern in (("area 1", False), ("area 2", True)):
        here = (east_m > split_m) == eastern
        for step, (shown, at_m, wanted) in zip(STEPS, results, strict=True):
            right = int(here[np.unique(shown[shown >= 0])].sum())
            wrong = int(((shown < 0) & ((at_m > split_m) == eastern)).sum())
            missed = int((wanted & here).sum()) - right
            rows.append(Count.scored(pairing, GENERATED, area, step, right, wrong, missed))
    return rows


def _is_main(layer: Layer) -> np.ndarray:
    return ~np.asarray(layer.columns.get("alternative", np.zeros(len(layer.shapes_m))), bool)


def _building_of(ends_m: np.ndarray, truth: Truth) -> int:
    """The building on which a pair starts and whose offset it has, or -1."""
    fits = np.hypot(*(truth.offsets_m - (ends_m[1] - ends_m[0])).T) < RIGHT_OFFSET_M
    fits &= truth.in_image & shapely.contains_xy(truth.hulls_m, *ends_m[0])
    return int(fits.argmax()) if fits.any() else -1


def _identify(
    layer: Layer, truth: Truth, present: np.ndarray, offsets_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each outline, the building that it shows best of all or -1, and its true easting."""
    outlines = np.array([shapely.Polygon(ring_m) for ring_m in layer.shapes_m], object)
    tree, shown = shapely.STRtree(outlines), np.full(len(outlines), -1)
    is_main = _is_main(layer)
    for building in np.flatnonzero(present):
        hull = shapely.Polygon(
            shapely.get_coordinates(truth.hulls_m[building]) + offsets_m[building]
        )
        near = tree.query(hull)
        near = near[is_main[near]]
        shared_m2 = shapely.area(shapely.intersection(outlines[near], hull))
        overlap = shared_m2 / (shapely.area(outlines[near]) + hull.area - shared_m2)
        if overlap.max(initial=0) >= LEAST_OVERLAP:
            shown[near[overlap.argmax()]] = building
    return shown, shapely.get_x(shapely.centroid(outlines)) - np.median(offsets_m[:, 0])
