"""The finite projective camera, P = K R [I | -C].

A pose holds its 11 parameters in the order of PARAMETERS: five in pixels, three in local metres
and three in radians. Everywhere in aerolign, Rx(omega) Ry(phi) Rz(kappa) takes the camera's axes
(right, up, backward) to east, north and up, so all three are zero for a view down with north up.
SciPy is imported where it is used, since most jobs need no camera.
"""

import numpy as np

from aerolign.core.grid import Box
from aerolign.models.frame_camera import FLIP, euler_angles
from aerolign.models.sensor import Sensor

PARAMETERS = ("alpha_x", "alpha_y", "skew", "px", "py", "X0", "Y0", "Z0", "omega", "phi", "kappa")
POSITION, ANGLES = slice(5, 8), slice(8, 11)
_INNER = [0, 1, 0, 0, 1], [0, 1, 1, 2, 2]  # the places in K of the first five
# Perspective and rounding both stay far below a pixel.
INFINITY_M = 1e10
WITHOUT_CAMERA = "Give control_points, or set coarse.model=guarded and coarse.search=true."
_RELIEF_M = 10.0  # a few storeys, and well below any camera


def linear_camera(points: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Fit the (3, 3 or 4) matrix from (n, 2 or 3) points to (n, 2) pixels by normalised DLT."""
    (world, from_world), (image, from_image) = normalised(points), normalised(pixels)
    matrix = linear_solutions(world, image)[-1].reshape(3, -1)
    return np.linalg.solve(from_image, matrix @ from_world) * np.copysign(1, matrix[2, -1])


def linearised(sensor: Sensor, box: Box, z_m: float) -> np.ndarray:
    """Fit the (3, 4) camera nearest to a sensor over a box, around the height `z_m`.

    It is scaled to a depth of 1 in the middle of the box.
    """
    low_m, high_m = np.array([*box[:2], z_m - _RELIEF_M]), np.array([*box[2:], z_m + _RELIEF_M])
    xyz_m = np.stack(np.meshgrid(*np.linspace(low_m, high_m, 5).T), -1).reshape(-1, 3)
    matrix = linear_camera(xyz_m, sensor.to_pixels(xyz_m))
    return matrix / (matrix[2] @ np.append(xyz_m.mean(0), 1))


def decompose(matrix: np.ndarray) -> np.ndarray:
    """Split a (3, 4) camera into its (11,) pose.

    Both scale factors are positive, so a mirrored image has the scene behind its camera. A camera
    at infinity is brought to INFINITY_M.
    """
    from scipy.linalg import rq

    matrix = np.array(matrix, float)
    ray = np.cross(matrix[0, :3], matrix[1, :3])
    ray /= np.linalg.norm(ray)
    convergence, least = matrix[2, :3] @ ray, abs(matrix[2, 3]) / INFINITY_M
    if abs(convergence) < least:
        matrix[2, :3] += (np.copysign(least, matrix[2, 3]) - convergence) * ray
    matrix *= np.sign(matrix[2, :3] @ ray)

    inner, rotated = rq(matrix[:, :3])
    signs = np.sign(np.diag(inner))
    inner, rotated = inner * signs, signs[:, None] * rotated
    angles = euler_angles(rotated.T @ FLIP)
    position_m = -rotation(angles) @ FLIP @ np.linalg.solve(inner, matrix[:, 3])
    return np.array([*inner[_INNER] / inner[2, 2], *position_m, *angles])


def compose(pose: np.ndarray) -> np.ndarray:
    """Build (..., 3, 4) cameras from (..., 11) poses (Nguyen et al. 2020, equations 2 and 3)."""
    pose = np.asarray(pose, float)
    inner = np.zeros((*pose.shape[:-1], 3, 3))
    inner[..., *_INNER], inner[..., 2, 2] = pose[..., :5], 1
    left = inner @ FLIP @ rotation(pose[..., ANGLES]).mT
    return np.concatenate([left, -left @ pose[..., POSITION, None]], -1)


def project(matrix: np.ndarray, xyz_m: np.ndarray) -> np.ndarray:
    """Project (n, 3) local points through a (3, 4) camera to (n, 2) pixels."""
    scaled = xyz_m @ matrix[:, :3].T + matrix[:, 3]
    return scaled[:, :2] / scaled[:, 2:]


def rotation(angles_rad: np.ndarray) -> np.ndarray:
    """Convert (..., 3) omega, phi and kappa to (..., 3, 3) rotations from camera to local axes."""
    from scipy.spatial.transform import Rotation

    matrices = Rotation.from_euler("XYZ", angles_rad.reshape(-1, 3)).as_matrix()
    return matrices.reshape(*angles_rad.shape, 3)


def linear_solutions(world: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Solve the DLT of `normalised` points and pixels.

    Returns an orthonormal basis of flattened cameras, as rows. The last one fits best.
    """
    zero = np.zeros_like(world)
    design = np.block([[world, zero, -image[:, :1] * world], [zero, world, -image[:, 1:2] * world]])
    return np.linalg.svd(design, full_matrices=False)[2]


def normalised(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply Hartley's normalisation to (n, d) points, on only the k axes along which they vary.

    Returns them as (n, k + 1) homogeneous points, and the (k + 1, d + 1) matrix that does it.
    """
    centre = points.mean(0, dtype=float)
    _, scatter, axes = np.linalg.svd(points - centre, full_matrices=False)
    axes = axes[scatter > 1e-9 * scatter[0]]
    axes = axes * np.sqrt(len(points) * len(axes)) / (np.linalg.norm(scatter) or 1)
    change = np.vstack([np.column_stack([axes, -axes @ centre]), np.eye(len(centre) + 1)[-1]])
    return np.column_stack([points, np.ones(len(points))]) @ change.T, change
