"""The town's image, window by window."""

import cv2
import numpy as np

from aerolign.core.grid import Box
from aerolign.synthetic.fields import heading, stream
from aerolign.synthetic.rays import cast, cover_at, texture
from aerolign.synthetic.shapes import BUILDING, IMAGE
from aerolign.synthetic.town import SHADOW_REACH_M, Town

# No two samples of a pixel share a row or a column, and their mean is its centre.
SAMPLES = (np.array([[0, 1], [1, 3], [2, 0], [3, 2]]) + 0.5) / 4
BLUR_PX, PAD_PX, NOISE = 0.65, 3, 2.5
NODE_PX = 8  # rays are solved this far apart, and interpolated between
SKY = np.array([0.40, 0.44, 0.53], np.float32)  # share of the light that reaches a shadow
SEAM_GAIN = 0.93


def render(town: Town, col: int, row: int, width: int, height: int, *shot: int) -> np.ndarray:
    """Render the window whose top-left pixel is (col, row), as (height, width, 3) 8-bit RGB.

    `shot` gives each photograph of a block its own noise.
    """
    corner, shape = np.array([col, row]) - PAD_PX, (height + 2 * PAD_PX, width + 2 * PAD_PX)
    exposures = town.camera.exposure_at(_lattice(shape) + corner + 0.5)
    image = np.empty((*shape, 3), np.float32)
    for exposure in range(exposures.min(), exposures.max() + 1):
        exposed = _expose(town, corner, shape, exposure) * SEAM_GAIN**exposure
        np.copyto(image, exposed, where=(exposures == exposure)[..., None])
    image = cv2.GaussianBlur(image, (2 * PAD_PX + 1,) * 2, BLUR_PX)[PAD_PX:-PAD_PX, PAD_PX:-PAD_PX]
    rng = stream(town.settings.seed, "sensor noise", col, row, *shot)
    image += NOISE * rng.standard_normal(image.shape, np.float32)
    return image.round().clip(1, 255).astype(np.uint8)  # readers take black for a collar


def _expose(town: Town, corner: np.ndarray, shape: tuple[int, int], exposure: int) -> np.ndarray:
    nodes = _lattice((shape[0] // NODE_PX + 2, shape[1] // NODE_PX + 2)) * NODE_PX + corner
    ground_m, slope = town.camera.rays(nodes.reshape(-1, 2), exposure)
    covers, solids = town.streets.shapes(Box.around(ground_m).grown(SHADOW_REACH_M), IMAGE)
    rng = stream(town.settings.seed, "sun")
    sun_slope = rng.uniform(0.7, 1.1) * heading(np.radians(rng.uniform(-140, -40)))
    total = np.zeros((shape[0] * shape[1], 3), np.float32)
    for sample in SAMPLES:
        origins_m = _between(ground_m.reshape(*nodes.shape[:2], 3), shape, sample)
        slopes = _between(slope.reshape(nodes.shape), shape, sample)
        total += _shade(covers, solids, origins_m, slopes, sun_slope)
    return total.reshape(*shape, 3) / len(SAMPLES)


def _shade(
    covers: np.ndarray,
    solids: np.ndarray,
    ground_m: np.ndarray,
    slope: np.ndarray,
    sun_slope: np.ndarray,
) -> np.ndarray:
    """(n, 3) the colour seen along each ray."""
    hit, xyz_m, normal = cast(solids, ground_m, slope)
    shapes = np.concatenate([solids, covers])
    bare = np.flatnonzero(hit < 0)
    hit[bare] = cover_at(covers, xyz_m.take(bare, 0)).clip(0) + len(solids)
    rgb = np.ascontiguousarray(shapes["rgb"]).take(hit, 0)

    wall = np.flatnonzero(normal[:, 2] == 0)
    owner, (x, y, z) = shapes[hit[wall]], xyz_m[wall].T
    along_m, down_m = x * normal[wall, 1] - y * normal[wall, 0], owner["top"] - z
    window = (owner["label"] == BUILDING) & (along_m % 2.7 < 1.5) & (abs(down_m % 3 - 1.6) < 0.7)
    rgb[wall] = np.where(window[:, None], (70, 80, 95), owner["wall_rgb"])

    sun = np.append(sun_slope, 1).astype(np.float32)  # so that a level surface gets 1
    direct = np.maximum(normal @ sun, 0)
    direct[cast(solids, xyz_m + 0.02 * normal, sun_slope).shape >= 0] = 0  # in shadow
    grain = shapes["grain"].astype(np.float32).take(hit)
    rgb *= (1 + grain * texture(xyz_m, 0.45, 1.3, 6.1))[:, None]
    return rgb * (SKY + (1 - SKY) * direct[:, None])


def _lattice(shape: tuple[int, int]) -> np.ndarray:
    """(rows, cols, 2) of (col, row)."""
    return np.stack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0])), -1)


def _between(nodes: np.ndarray, shape: tuple[int, int], sample: np.ndarray) -> np.ndarray:
    """(rows * cols, k) bilinear values at one place in every pixel, from (i, j, k) nodes."""
    for axis in (1, 0):
        index, share = np.divmod((np.arange(shape[axis]) + sample[1 - axis]) / NODE_PX, 1)
        steps = np.diff(nodes, axis=axis).take(index.astype(int), axis)
        steps *= share.reshape(-1, *[1] * (2 - axis))
        nodes = np.add(steps, nodes.take(index.astype(int), axis), out=steps)
    return nodes.reshape(-1, nodes.shape[-1])
