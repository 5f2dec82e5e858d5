"""Table II: how many of the extracted and matched buildings are right."""

from typing import NamedTuple

import numpy as np
import shapely

from aerolign.core.frame import Frame
from aerolign.core.layers import Layer
from aerolign.paper.rows import GENERATED, OWN, STEPS, Count
from aerolign.prepare.layout import Start
from aerolign.synthetic.town import Town

LEAST_OVERLAP = 0.5  # intersection over union, of convex hulls
AREA_1_SHARE = 28 / 40  # of the buildings, from the west
NO_TRUTH = "Which are right cannot be known without the true buildings."


class Found(NamedTuple):
    """What the coarse stage made of a scene."""

    lidar: Layer
    image: Layer
    gtm: Layer  # the matches with each filter
    ransac: Layer

    def pairs(self) -> list[np.ndarray]:
        """(n, 2) LiDAR and image ids after each of the three matching STEPS."""
        gtm, ransac = self.gtm.columns, self.ransac.columns
        steps = [
            (ransac, ransac["reason"] != "ransac"),
            (gtm, gtm["reason"] != "gtm"),
            (gtm, gtm["reason"] == ""),
        ]
        return [np.column_stack([c["lidar_id"], c["image_id"]])[kept] for c, kept in steps]


class Truth(NamedTuple):
    """A town's n buildings."""

    hulls_m: np.ndarray  # (n,) polygons
    offsets_m: np.ndarray  # (n, 2) to where the image's georeferencing puts each roof
    in_lidar: np.ndarray  # (n,)
    in_image: np.ndarray  # (n,)

    @classmethod
    def of(cls, town: Town, frame: Frame, start: Start) -> "Truth":
        """In the local frame, as the image's own georeferencing shows the town."""
        hulls = np.array([one.footprint_map.convex_hull for one in town.buildings], object)
        roofs_map = np.reshape([one.corners_map.mean(0) for one in town.buildings], (-1, 3))
        seen_m = start.sensor.to_ground(
            town.project(roofs_map), np.full(len(hulls), start.ground_m)
        )
        return cls(
            shapely.transform(hulls, frame.from_map),
            seen_m - frame.from_map(roofs_map[:, :2]),
            np.array([one.in_lidar for one in town.buildings], bool),
            np.array([one.in_image for one in town.buildings], bool),
        )


def count_buildings(pairing: str, found: Found, truth: Truth | None) -> list[Count]:
    """A pair is right if both sides show one building, and missed if both were extracted."""
    if truth is None or not len(truth.hulls_m):
        steps = (found.lidar.shapes_m, found.image.shapes_m, *found.pairs())
        source = OWN if truth is None else GENERATED
        return [
            Count(pairing, source, "all", step, len(items), note=NO_TRUTH)
            for step, items in zip(STEPS, steps, strict=True)
        ]
    east_m = shapely.get_x(shapely.centroid(truth.hulls_m))
    split_m = np.quantile(east_m, AREA_1_SHARE)
    lidar, lidar_east_m = _identify(found.lidar, truth, truth.in_lidar, 0 * truth.offsets_m)
    image, image_east_m = _identify(found.image, truth, truth.in_image, truth.offsets_m)
    on_both = np.isin(np.arange(len(east_m)), np.intersect1d(lidar, image))
    # For each step: the building that each result shows, where it lies, and what could be found.
    results = [(lidar, lidar_east_m, truth.in_lidar), (image, image_east_m, truth.in_image)]
    results += [
        (np.where(lidar[i] == image[j], lidar[i], -1), lidar_east_m[i], on_both)
        for i, j in (pairs.T for pairs in found.pairs())
    ]
    rows = []
    for area, eastern in (("area 1", False), ("area 2", True)):
        here = (east_m > split_m) == eastern
        for step, (shown, at_m, wanted) in zip(STEPS, results, strict=True):
            right = int(here[shown[shown >= 0]].sum())
            wrong = int(((shown < 0) & ((at_m > split_m) == eastern)).sum())
            missed = int((wanted & here).sum()) - right
            rows.append(Count.scored(pairing, GENERATED, area, step, right, wrong, missed))
    return rows


def _identify(
    layer: Layer, truth: Truth, present: np.ndarray, offsets_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each outline, the building that it shows best of all or -1, and its true easting."""
    outlines = np.array([shapely.Polygon(ring_m) for ring_m in layer.shapes_m], object)
    tree, shown = shapely.STRtree(outlines), np.full(len(outlines), -1)
    for building in np.flatnonzero(present):
        hull = shapely.Polygon(
            shapely.get_coordinates(truth.hulls_m[building]) + offsets_m[building]
        )
        near = tree.query(hull)
        shared_m2 = shapely.area(shapely.intersection(outlines[near], hull))
        overlap = shared_m2 / (shapely.area(outlines[near]) + hull.area - shared_m2)
        if overlap.max(initial=0) >= LEAST_OVERLAP:
            shown[near[overlap.argmax()]] = building
    return shown, shapely.get_x(shapely.centroid(outlines)) - np.median(offsets_m[:, 0])
