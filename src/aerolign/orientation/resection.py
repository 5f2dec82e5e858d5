"""A first camera for a frame photograph, from a pose or from a few points.

Matrices are 3 x 4, act on local (x, y, z, 1), and give a positive third value in front of the
camera.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from aerolign.core.frame import Frame
from aerolign.core.grid import Box
from aerolign.models.camera import compose, linear_camera, project, rotation
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.lens import NO_DISTORTION, Lens
from aerolign.settings.inputs import PoseSettings

_LEAST_NOISE_PX = 0.5  # nobody marks a point more finely
_USUAL_TILT_RAD = 0.06  # about 3°, the limit of a vertical photograph


class Orientation(NamedTuple):
    """A camera that was fitted to points: its (3, 4) matrix, and its kind in words."""

    matrix: np.ndarray
    model: str
    residual_px: float  # root mean square


def focal_px_of(pose: PoseSettings) -> float:
    """Convert a pose's focal length from millimetres to pixels."""
    return 1000 * pose.focal_length_mm / pose.pixel_size_um


def pose_matrix(pose: PoseSettings, frame: Frame, size: tuple[int, int]) -> np.ndarray:
    """Build the (3, 4) camera matrix of a pose that is stated in the cloud's coordinates.

    `size` is the image's width and height in pixels. The lens's distortion is left out.
    """
    position_m = frame.to_local(np.array([[pose.x, pose.y, pose.z]]))[0]
    angles_rad = np.radians([pose.omega_deg, pose.phi_deg, pose.kappa_deg])
    principal_px = np.array(pose.principal_point or np.divide(size, 2))
    return _pinhole(position_m, angles_rad, focal_px_of(pose), principal_px)


def pose_camera(
    pose: PoseSettings, frame: Frame, size: tuple[int, int], ground_m: float
) -> FrameCamera:
    """Build the camera of a stated pose with its lens, over ground at the elevation `ground_m`."""
    position_m = frame.to_local(np.array([[pose.x, pose.y, pose.z]]))[0]
    angles_rad = np.radians([pose.omega_deg, pose.phi_deg, pose.kappa_deg])
    principal_px = pose.principal_point or (size[0] / 2, size[1] / 2)
    lens = Lens((focal_px_of(pose),) * 2, principal_px, size, pose.distortion or NO_DISTORTION)
    return FrameCamera.above(ground_m, position_m, rotation(angles_rad), lens)


def orient(
    xyz_m: np.ndarray,
    pixels: np.ndarray,
    size: tuple[int, int],
    z_range_m: tuple[float, float],
    focal_px: float | None = None,
) -> Orientation:
    """Fit the richest camera that (n, 3) local points and their (n, 2) pixels determine.

    `size` is the image's width and height, and `z_range_m` the elevations that it must serve.

    Points on the ground lie almost in a plane, where the 11-parameter camera fits them well and
    errs widely on roofs. It must therefore fit clearly better than a camera with square pixels
    and a central principal point, and be stable. Points without heights give a flat mapping.
    Raises ValueError for too few points, or points on a line.
    """
    count = len(pixels)
    if count < 3:
        raise ValueError(f"{count} points cannot orient it; three is the least and six is better")
    for positions in (xyz_m[:, :2], pixels):
        length, breadth = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
        if breadth <= 0.02 * length:
            raise ValueError("the points that orient it lie on one line")

    def scored(matrix: np.ndarray, model: str, unknowns: int) -> tuple[float, Orientation]:
        squares = float(np.sum((project(matrix, xyz_m) - pixels) ** 2))
        noise_px = max((squares / max(2 * count - unknowns, 1)) ** 0.5, _LEAST_NOISE_PX)
        return noise_px, Orientation(matrix, model, (squares / count) ** 0.5)

    affine = np.linalg.lstsq(np.insert(xyz_m[:, :2], 2, 1, axis=1), pixels)[0].T
    noise_px, best = scored(np.insert([*affine, [0, 0, 1]], 2, 0, axis=1), "a flat affine map", 6)
    if count >= 5:
        matrix = np.insert(linear_camera(xyz_m[:, :2], pixels), 2, 0, axis=1)
        plane_px, plane = scored(matrix, "a flat projective map", 8)
        if plane_px < noise_px / 1.5:
            noise_px, best = plane_px, plane
    if xyz_m[:, 2].any() and (count >= 4 or focal_px):
        matrix = _resect(xyz_m, pixels, affine, size, focal_px)
        pinhole_px, pinhole = scored(matrix, "a pinhole camera", 7)
        if pinhole_px < 3 * noise_px + 1:
            noise_px, best = pinhole_px, pinhole
    if count >= 7 and np.ptp(xyz_m[:, 2]) > 0:
        full_px, full = scored(linear_camera(xyz_m, pixels), "a projective camera", 11)
        if full_px < noise_px / 1.5 and full_px * _gain(xyz_m, pixels, z_range_m) < 3 * noise_px:
            best = full
    return best


def _pinhole(
    centre_m: np.ndarray, angles: np.ndarray, focal_px: float, principal: np.ndarray
) -> np.ndarray:
    return compose(np.array([focal_px, focal_px, 0, *principal, *centre_m, *angles]))


def _gain(xyz_m: np.ndarray, pixels: np.ndarray, z_range_m: tuple[float, float]) -> float:
    """How much the projective camera magnifies errors of marking, over the cloud's heights."""
    probes_m = np.array([[*xy, z] for xy in Box.around(xyz_m).corners for z in z_range_m])
    errors = np.random.default_rng(0).normal(size=(16, *pixels.shape))
    seen = [project(linear_camera(xyz_m, pixels + error), probes_m) for error in errors]
    return float(np.std(seen, 0).mean())


def _resect(
    xyz_m: np.ndarray,
    pixels: np.ndarray,
    affine: np.ndarray,
    size: tuple[int, int],
    focal_px: float | None,
) -> np.ndarray:
    """Space resection. Flat points leave the focal length open, so it is drawn to a usual one."""
    from scipy.optimize import least_squares  # slow to import, and few images need it

    principal = np.divide(size, 2)
    usual_px, log_focal_sigma = (focal_px, 0.01) if focal_px else (float(np.hypot(*size)), 0.7)
    scale = abs(np.linalg.det(affine[:, :2])) ** 0.5
    below_xy_m = np.linalg.solve(affine[:, :2], principal - affine[:, 2])

    def camera(unknowns: np.ndarray) -> np.ndarray:
        """The point looked at, the angles, and the logarithms of scale and focal length."""
        angles, focal = unknowns[2:5], usual_px * np.exp(unknowns[6])
        backwards = rotation(angles)[:, 2]
        target_m = np.append(below_xy_m + unknowns[:2] * usual_px / scale, xyz_m[:, 2].mean())
        centre_m = target_m + backwards * focal / scale * np.exp(unknowns[5])
        return _pinhole(centre_m, angles, focal, principal)

    def residuals_px(unknowns: np.ndarray) -> np.ndarray:
        return (project(camera(unknowns), xyz_m) - pixels).ravel()

    def residuals(unknowns: np.ndarray, noise_px: float, tilt_rad: float) -> np.ndarray:
        priors = unknowns[2:4] / tilt_rad, unknowns[6:] / log_focal_sigma
        return np.concatenate([residuals_px(unknowns) / noise_px, *priors])

    start = np.array([0, 0, 0, 0, np.arctan2(affine[0, 1], affine[0, 0]), 0, 0])
    fit = partial(least_squares, residuals, bounds=(-6, 6), max_nfev=200)
    free = fit(start, args=(1.0, 0.5))
    # Rough points let the tilt run wild. Unless they insist, the photograph is nearly vertical.
    noise_px = np.linalg.norm(residuals_px(free.x)) / max(pixels.size - 6, 1) ** 0.5
    level = fit(free.x, args=(max(noise_px, _LEAST_NOISE_PX), _USUAL_TILT_RAD))
    return camera((level if level.cost < pixels.size else free).x)
