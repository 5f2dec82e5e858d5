"""Adjusts photographs together: on ties to the reference, ties to each other, and their starts.

The unknowns are the six numbers of each camera, and one offset between the datums of the stated
positions and of the reference. A tie between two photographs needs no unknowns of its own: its
rays must meet, and they must meet on the reference's surface.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from aerolign.core.robust import cauchy_weight
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.image import OrientationPrior

_DATUM_M = np.array([5.0, 5.0, 50.0])  # standard deviations of the offset between datums
_SURFACE_M = 0.3  # of a smooth place of the reference, with grass and the two dates
_OUTLIER = 3.0  # standard deviations at which a weight is halved
# Graduated non-convexity: the factor on that limit in each round, so that a far start is drawn in.
_GRADUATION = (100, 50, 30, 20, 10, 7, 5, 3, 2, 1.5, 1, 1, 1, 1)
_PROBES = np.eye(6) * (1e-3, 1e-3, 1e-3, 1e-5, 1e-5, 1e-5)


class Station(NamedTuple):
    """One photograph as it enters the adjustment."""

    stated: FrameCamera
    prior: OrientationPrior
    camera: FrameCamera  # where the adjustment starts
    ties: np.ndarray  # REFERENCE_TIE


class Adjusted(NamedTuple):
    """The cameras after the adjustment, and how well they fit."""

    cameras: list[FrameCamera]
    covariance_of: Callable[[int], np.ndarray]  # (6, 6) of a camera
    reference_residuals: list[np.ndarray]  # of each one's ties, in standard deviations
    image_residuals: np.ndarray  # of the IMAGE_TIEs, likewise


class _Terms(NamedTuple):
    """Observations in standard deviations. The rows of one are weighed against outliers as one."""

    values: np.ndarray  # (n, rows)
    slopes: np.ndarray  # (n, rows, k)
    columns: np.ndarray  # (n, k) of the unknowns


def adjust(stations: Sequence[Station], pairs: np.ndarray) -> Adjusted:
    """Adjust the photographs' positions and angles by reweighted least squares.

    `pairs` are (n,) IMAGE_TIE records, whose images index `stations`. The lenses stay as they are.
    """
    cameras, size = [each.camera for each in stations], 6 * len(stations) + 3
    datum_m = np.median([each.camera.position_m - each.stated.position_m for each in stations], 0)
    rays_in_camera = _rays(cameras, pairs)
    for n, camera in enumerate(cameras):
        rays_in_camera[pairs["images"] == n] @= camera.rotation
    for graduation in _GRADUATION:
        reference = [_reference_terms(cameras[n], each.ties, n) for n, each in enumerate(stations)]
        gaps, heights = _pair_terms(cameras, pairs, rays_in_camera)
        priors = _prior_terms(stations, cameras, datum_m)
        terms = [(each, _OUTLIER * graduation) for each in (*reference, *priors)]
        terms += [(each, _outlier_among(each)) for each in (gaps, heights)]
        design, values = _weighted(terms, size)
        held = np.append(np.full(size - 3, 1e-9), _DATUM_M**-2)
        factor = splu((design.T @ design + sparse.diags_array(held)).tocsc())
        step = -factor.solve(design.T @ values + held * np.append(np.zeros(size - 3), datum_m))
        cameras = [camera.adjusted(step[6 * n : 6 * n + 6]) for n, camera in enumerate(cameras)]
        datum_m = datum_m + step[-3:]

    def covariance_of(n: int) -> np.ndarray:
        return factor.solve(np.eye(size, 6, -6 * n))[6 * n : 6 * n + 6]

    residuals = [np.linalg.norm(each.values, axis=1) for each in reference]
    return Adjusted(cameras, covariance_of, residuals, np.abs(gaps.values[:, 0]))


def intersections(cameras: Sequence[FrameCamera], pairs: np.ndarray) -> np.ndarray:
    """Find the (n, 3) local places where the two rays of (n,) IMAGE_TIE records come closest."""
    positions_m = np.array([camera.position_m for camera in cameras])[pairs["images"]]
    return _meeting(positions_m, _rays(cameras, pairs))[0]


def _rays(cameras: Sequence[FrameCamera], pairs: np.ndarray) -> np.ndarray:
    """(n, 2, 3) unit vectors in the local frame."""
    rays = np.zeros((len(pairs), 2, 3))
    for n in np.unique(pairs["images"]):
        own = pairs["images"] == n
        rays[own] = cameras[n].rays(pairs["pixels"][own])
    return rays


def _meeting(positions_m: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, 3) places where pairs of rays come closest, and the (n,) signed gaps there in metres."""
    base_m, normal = positions_m[:, 1] - positions_m[:, 0], np.cross(rays[:, 0], rays[:, 1])
    square = (normal**2).sum(1).clip(1e-8)
    reaches_m = (np.cross(base_m[:, None], rays[:, ::-1]) * normal[:, None]).sum(-1)
    ends_m = positions_m + rays * (reaches_m / square[:, None])[..., None]
    return ends_m.mean(1), (base_m * normal).sum(1) / np.sqrt(square)


def _pair_terms(
    cameras: Sequence[FrameCamera], pairs: np.ndarray, rays_in_camera: np.ndarray
) -> tuple[_Terms, _Terms]:
    """The gaps between the rays, and the heights over the reference of those that have a plane."""
    images = pairs["images"]
    positions_m = np.array([camera.position_m for camera in cameras])[images]
    rotations = np.array([camera.rotation for camera in cameras])[images]
    rays = np.einsum("nkij,nkj->nki", rotations, rays_in_camera)
    angles = [np.sqrt(2) / camera.lens.focal_px[0] for camera in cameras]
    angle = np.array(angles)[images].mean(1) * pairs["sigma_px"]
    parallax = np.linalg.norm(np.cross(rays[:, 0], rays[:, 1]), axis=1).clip(1e-4)

    def measured(positions_m: np.ndarray, rays: np.ndarray) -> np.ndarray:
        xyz_m, gap_m = _meeting(positions_m, rays)
        # As an angle, or the block would shrink to close the gaps.
        sigma_m = angle * np.linalg.norm(xyz_m[:, None] - positions_m, axis=-1).mean(1).clip(1)
        above_m = xyz_m[:, 2] - (xyz_m[:, :2] * pairs["plane"][:, :2]).sum(1) - pairs["plane"][:, 2]
        return np.column_stack(
            [gap_m / sigma_m, above_m / np.hypot(_SURFACE_M, sigma_m / parallax)]
        )

    values, slopes = measured(positions_m, rays), []
    for image, probe in product(range(2), _PROBES):
        moved_m, rotated = positions_m.copy(), rays.copy()
        moved_m[:, image] += probe[:3]
        rotated[:, image] += np.cross(probe[3:], rays[:, image])
        slopes.append((measured(moved_m, rotated) - values) / probe.sum())
    columns = (6 * images[..., None] + np.arange(6)).reshape(-1, 12)
    both, flat = np.stack(slopes, -1), np.isfinite(values[:, 1])
    heights = _Terms(values[flat, 1:], both[flat, 1:], columns[flat])
    return _Terms(values[:, :1], both[:, :1], columns), heights


def _reference_terms(camera: FrameCamera, ties: np.ndarray, number: int) -> _Terms:
    pixels = camera.to_pixels(ties["xyz"])
    moves = [(camera.adjusted(p).to_pixels(ties["xyz"]) - pixels) / p.sum() for p in _PROBES]
    values = np.einsum("nij,nj->ni", ties["whitening"], pixels - ties["pixel"])
    columns = np.tile(6 * number + np.arange(6), (len(ties), 1))
    return _Terms(values, ties["whitening"] @ np.stack(moves, -1), columns)


def _prior_terms(
    stations: Sequence[Station], cameras: Sequence[FrameCamera], datum_m: np.ndarray
) -> tuple[_Terms, _Terms]:
    """Of the positions and of the angles."""
    count, priors = len(stations), [each.prior for each in stations]
    own = 6 * np.arange(count)[:, None] + np.arange(3)
    couples = list(zip(cameras, (each.stated for each in stations), strict=True))
    moves_m = np.array([now.position_m - stated.position_m for now, stated in couples]) - datum_m
    rotations = Rotation.from_matrix([now.rotation @ stated.rotation.T for now, stated in couples])
    sigmas_m = np.array(
        [(p.sigma_position_m, p.sigma_position_m, p.sigma_height_m) for p in priors]
    )
    sigmas_rad = np.array([[prior.sigma_angle_rad] for prior in priors])
    return (
        _Terms(
            moves_m / sigmas_m,
            np.hstack([np.eye(3), -np.eye(3)]) / sigmas_m[..., None],
            np.hstack([own, np.tile(6 * count + np.arange(3), (count, 1))]),
        ),
        _Terms(rotations.as_rotvec() / sigmas_rad, np.eye(3) / sigmas_rad[..., None], own + 3),
    )


def _outlier_among(terms: _Terms) -> float:
    """False matches lie anywhere, so these get no graduated non-convexity."""
    return max(_OUTLIER, 1.5 * float(np.median(np.abs(terms.values)))) if len(terms.values) else 1.0


def _weighted(terms: list[tuple[_Terms, float]], size: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The design matrix and the residuals. A point that a camera cannot see counts for nothing."""
    blocks, residuals = [], []
    for (values, slopes, columns), outlier in terms:
        known = np.isfinite(values).all(1) & np.isfinite(slopes).all((1, 2))
        values, slopes, columns = values[known], slopes[known], columns[known]
        root = cauchy_weight((values**2).sum(1, keepdims=True), outlier, power=0.5)
        entries = (slopes * root[..., None]).ravel()
        indices = np.broadcast_to(columns[:, None], slopes.shape).ravel()
        starts = np.arange(values.size + 1) * columns.shape[1]
        blocks.append(sparse.csr_array((entries, indices, starts), (values.size, size)))
        residuals.append((values * root).ravel())
    return sparse.vstack(blocks, "csr"), np.concatenate(residuals)
