"""The finite projective camera, P = K R [I | -C].

A pose holds its 11 parameters in the order of PARAMETERS: five in pixels, three in local metres
and three in radians, with R = Rz(kappa) Ry(phi) Rx(omega).
"""

import numpy as np

from aerolign.errors import RefusalError

PARAMETERS = ("alpha_x", "alpha_y", "skew", "px", "py", "X0", "Y0", "Z0", "omega", "phi", "kappa")
POSITION, ANGLES = slice(5, 8), slice(8, 11)
MIN_POINTS = 6
# Stands in for infinity: perspective and rounding both stay far below a pixel.
FARTHEST_M = 1e10
_CURE = "Give control_points, or take method=default with method=default."


def gold_standard(xyz_m: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The (3, 4) camera that takes (n, 3) points closest to their (n, 2) pixels.

    Normalised DLT, then least squares on the reprojection error (Hartley and Zisserman 2003,
    algorithm 7.1). For points in one plane, distance from that plane is given no effect.

    Raises RefusalError if the points are too few or lie on a line.
    """
    from scipy.optimize import least_squares

    if len(xyz_m) < MIN_POINTS:
        raise RefusalError(
            f"A camera needs {MIN_POINTS} matched buildings and {len(xyz_m)} were found. {_CURE}"
        )
    from_world, from_image = _normaliser(xyz_m), _normaliser(pixels)
    if min(len(from_world), len(from_image)) < 3:
        raise RefusalError(f"The matched buildings lie on a line, which fixes no camera. {_CURE}")
    world = _homogeneous(xyz_m) @ from_world.T
    image = (_homogeneous(pixels) @ from_image.T)[:, :2]

    zero = np.zeros_like(world)
    design = np.block([[world, zero, -image[:, :1] * world], [zero, world, -image[:, 1:] * world]])
    basis = np.linalg.svd(design, full_matrices=False)[2]

    def camera(step: np.ndarray) -> np.ndarray:
        # Steps at right angles to the DLT solution leave out the matrix's free scale.
        return (basis[-1] + step @ basis[:-1]).reshape(3, -1)

    def misses(step: np.ndarray) -> np.ndarray:
        projected = world @ camera(step).T
        return (projected[:, :2] / projected[:, 2:] - image).ravel()

    refined = camera(least_squares(misses, np.zeros(len(basis) - 1), method="lm").x)
    matrix = np.linalg.solve(from_image, refined @ from_world)
    return matrix / (matrix[2] @ np.append(xyz_m.mean(0), 1))


def decompose(matrix: np.ndarray) -> np.ndarray:
    """The (11,) pose of a (3, 4) camera.

    Both scale factors are positive, so a mirrored image has the scene behind its camera. A
    camera at infinity is brought to FARTHEST_M.
    """
    matrix = np.array(matrix, float)
    ray = np.cross(matrix[0, :3], matrix[1, :3])
    ray /= np.linalg.norm(ray)
    convergence, least = matrix[2, :3] @ ray, abs(matrix[2, 3]) / FARTHEST_M
    if abs(convergence) < least:
        matrix[2, :3] += (np.copysign(least, matrix[2, 3]) - convergence) * ray
    matrix *= np.sign(matrix[2, :3] @ ray)

    # RQ, as the QR of the rows in reverse order.
    q, r = np.linalg.qr(matrix[::-1, :3].T)
    signs = np.sign(np.diag(r))
    inner, turn = (r.T * signs)[::-1, ::-1], (q * signs).T[::-1]
    position_m = -turn.T @ np.linalg.solve(inner, matrix[:, 3])
    inner = inner / inner[2, 2]

    # Taking kappa out first keeps the other two exact where phi is a right angle.
    kappa = np.arctan2(turn[1, 0], turn[0, 0])
    rest = rotation(np.array([0, 0, kappa])).T @ turn
    omega, phi = np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0])
    return np.array([*inner[[0, 1, 0, 0, 1], [0, 1, 1, 2, 2]], *position_m, omega, phi, kappa])


def compose(pose: np.ndarray) -> np.ndarray:
    """(..., 11) poses to (..., 3, 4) cameras (Nguyen et al. 2020, equations 2 and 3)."""
    pose = np.asarray(pose, float)
    left = calibration(pose) @ rotation(pose[..., ANGLES])
    return np.concatenate([left, -left @ pose[..., POSITION, None]], -1)


def project(matrix: np.ndarray, xyz_m: np.ndarray) -> np.ndarray:
    """(n, 2) pixels of (n, 3) points, through one (3, 4) camera or an (n, 3, 4) camera each."""
    if matrix.ndim == 2:
        scaled = xyz_m @ matrix[:, :3].T + matrix[:, 3]
    else:
        scaled = np.einsum("nij,nj->ni", matrix[..., :3], xyz_m) + matrix[..., 3]
    return scaled[:, :2] / scaled[:, 2:]


def calibration(pose: np.ndarray) -> np.ndarray:
    """K, (..., 3, 3), of (..., 11) poses."""
    inner = np.zeros((*pose.shape[:-1], 3, 3))
    inner[..., [0, 1, 0, 0, 1], [0, 1, 1, 2, 2]] = pose[..., :5]
    inner[..., 2, 2] = 1
    return inner


def rotation(angles_rad: np.ndarray) -> np.ndarray:
    """R, (..., 3, 3), of (..., 3) omega, phi and kappa."""
    so, sp, sk = np.moveaxis(np.sin(angles_rad), -1, 0)
    co, cp, ck = np.moveaxis(np.cos(angles_rad), -1, 0)
    rows = [
        [ck * cp, ck * sp * so - sk * co, ck * sp * co + sk * so],
        [sk * cp, sk * sp * so + ck * co, sk * sp * co - ck * so],
        [-sp, cp * so, cp * co],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _homogeneous(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.ones(len(points))])


def _normaliser(points: np.ndarray) -> np.ndarray:
    """The similarity that centres and scales points, onto only the axes along which they vary."""
    centre = points.mean(0, dtype=float)
    _, spread, axes = np.linalg.svd(points - centre, full_matrices=False)
    axes = axes[spread > 1e-9 * spread[0]]
    axes = axes * np.sqrt(len(points) * len(axes)) / (np.linalg.norm(spread) or 1)
    return np.vstack([np.column_stack([axes, -axes @ centre]), np.eye(len(centre) + 1)[-1]])
