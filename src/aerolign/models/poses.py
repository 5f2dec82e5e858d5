"""A camera pose for each patch, blended into one for each point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aerolign.core.grid import Sampled
from aerolign.models.camera import PARAMETERS, compose
from aerolign.models.correction import Correction, OpenRaster
from aerolign.models.sensor import Sensor

NEIGHBOURS = 9  # as published
_SPARE = 7  # on a grid of patches, enough to hold all that tie for the last place
_BATCH_POINTS = 25_000  # each takes 1 kB


def inverse_distance_weights(
    centres_m: np.ndarray, xy_m: np.ndarray, neighbours: int = NEIGHBOURS
) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the (n, 2) centres nearest to each of (m, 2) places by 1 / d² (equation 12).

    Returns (m, k) indices and weights. Of equally near centres the first counts, and a place on a
    centre gives it all the weight.
    """
    from scipy.spatial import KDTree  # every job that reads a registration imports this module

    ranks = range(1, min(neighbours + _SPARE, len(centres_m)) + 1)
    away_m, nearest = KDTree(centres_m).query(xy_m, ranks)
    order = np.arange(len(xy_m))[:, None], np.lexsort((nearest, away_m))[:, :neighbours]
    return nearest[order], 1 / np.maximum(away_m[order] ** 2, 1e-30)


@dataclass(frozen=True, eq=False)
class PoseField(Correction):
    """Inverse distance weighting of the patches' poses (Nguyen et al. 2020; Shepard 1968).

    The pixels that the poses give are averaged. To first order that averages the parameters, but
    the distant camera of an orthophoto is so far from linear in them that their mean can miss by
    metres. Nor do its matrices average: a change of lean can flip their sign.
    """

    centres_m: np.ndarray  # (n, 2)
    poses: np.ndarray  # (n, 11)
    weights: np.ndarray  # (n,) multiply those of distance
    terrain: Sampled | None = None  # if the poses act on heights above it
    fitted_to_ties = False

    @property
    def format_version(self) -> int:
        return 1 if self.terrain is None and (self.weights == 1).all() else 2

    def project(self, xyz_m: np.ndarray) -> np.ndarray:
        cameras = compose(self.poses)
        pixels = np.full((len(xyz_m), 2), np.nan)
        finite = np.flatnonzero(np.isfinite(xyz_m).all(1))
        for first in range(0, len(finite), _BATCH_POINTS):
            points = finite[first : first + _BATCH_POINTS]
            at_m = xyz_m[points].astype(float)
            if self.terrain is not None:
                at_m[:, 2] -= self.terrain.at(at_m[:, 0], at_m[:, 1])
            patches, weights = inverse_distance_weights(self.centres_m, at_m[:, :2])
            weights *= self.weights[patches]
            weights /= weights.sum(1, keepdims=True)
            near = cameras[patches]
            scaled = np.einsum("nkij,nj->nki", near[..., :3], at_m) + near[..., 3]
            pixels[points] = np.einsum("nk,nki->ni", weights / scaled[..., 2], scaled[..., :2])
        return pixels

    def describe(self) -> str:
        return f"a camera pose for each of {len(self.poses)} patches, blended by distance"

    def save(self) -> dict[str, Any]:
        record = {"kind": "poses", "parameters": PARAMETERS, "centres_m": self.centres_m}
        record |= {"poses": _with_stored_omega(self.poses), "weights": self.weights}
        return record | {"above_terrain": self.terrain is not None}

    @classmethod
    def load(cls, record: dict[str, Any], coarse: Sensor, open_raster: OpenRaster) -> Correction:
        centres_m, poses = np.array(record["centres_m"], float), _with_stored_omega(record["poses"])
        weights = np.array(record.get("weights", np.ones(len(poses))), float)
        terrain = open_raster(record["terrain"]) if record.get("above_terrain") else None
        return cls(centres_m, poses, weights, terrain)


def _with_stored_omega(poses: Any) -> np.ndarray:
    """Format version 1 stores pi - omega, so this converts both ways."""
    poses, column = np.array(poses, float), PARAMETERS.index("omega")
    poses[:, column] = np.pi - poses[:, column]
    return poses
