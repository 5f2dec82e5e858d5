"""A camera pose for each patch, blended into one for each point."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from aerolign.geometry.camera import PARAMETERS, compose, project

NEIGHBOURS = 9
MOST_DISTANCES = 250_000  # held at once


@dataclass(frozen=True, eq=False)
class PoseField:
    """Inverse distance weighting of the patches' poses (Nguyen et al. 2020; Shepard 1968).

    The matrices are averaged. To first order that averages the parameters, but the distant camera
    of an orthophoto is so far from linear in them that their mean can miss by metres.
    """

    centres_m: np.ndarray  # (n, 2)
    poses: np.ndarray  # (n, 11)

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        """(n, 3) to (n, 2) pixels; NaN for a point that is not finite."""
        xyz_m = np.asarray(xyz_m, float)
        cameras = compose(self.poses)
        pixels = np.full((len(xyz_m), 2), np.nan)
        for points, patches, squared_m2 in _nearest(xyz_m, self.centres_m):
            weights = 1 / np.maximum(squared_m2, 1e-30)  # at a centre, its own pose
            weights /= weights.sum(1, keepdims=True)
            blended = np.einsum("nk,nkij->nij", weights, cameras[patches])
            pixels[points] = project(blended, xyz_m[points])
        return pixels

    def to_json(self) -> dict[str, Any]:
        return {
            "parameters": list(PARAMETERS),
            "centres_m": self.centres_m.tolist(),
            "poses": self.poses.tolist(),
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "PoseField":
        return cls(np.array(record["centres_m"], float), np.array(record["poses"], float))


def _nearest(
    xyz_m: np.ndarray, centres_m: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups of (m,) point indices, their (m, 9) nearest centres and the squared distances.

    The points are halved until few centres can matter to a group. A k-d tree would cost every
    caller the import of SciPy.
    """
    count = min(NEIGHBOURS, len(centres_m))
    finite = np.flatnonzero(np.isfinite(xyz_m).all(1))
    groups = [(finite, np.arange(len(centres_m)))] if len(finite) else []
    while groups:
        points, patches = groups.pop()
        x, y = xyz_m[points, 0], xyz_m[points, 1]
        low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        away_m = np.hypot(*(centres_m[patches] - (low + high) / 2).T)
        reach_m = np.partition(away_m, count - 1)[count - 1] + np.hypot(*(high - low))
        patches = patches[away_m <= reach_m * (1 + 1e-9)]
        if len(points) > 1 and len(points) * len(patches) > MOST_DISTANCES:
            half = len(points) // 2
            order = np.argpartition((x, y)[np.argmax(high - low)], half)
            groups += [(points[order[:half]], patches), (points[order[half:]], patches)]
            continue
        east, north = centres_m[patches].T
        squared_m2 = (x[:, None] - east) ** 2 + (y[:, None] - north) ** 2
        # A stable sort settles ties the same way in every group.
        order = np.argsort(squared_m2, axis=1, kind="stable")[:, :count]
        yield points, patches[order], np.take_along_axis(squared_m2, order, 1)
