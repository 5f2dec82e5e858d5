"""Ray casting and texture: the compiled part of the generator."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

Exit = tuple[float, tuple[float, float, float]]
CELL_M = 2.0
_NOISE = np.random.default_rng(0).uniform(-1, 1, (256, 256)).astype(np.float32)


class Hits(NamedTuple):
    """The highest surface on each ray; the ray's own origin where it meets nothing."""

    shape: np.ndarray  # (n,) row of the table, or -1
    xyz_m: np.ndarray  # (n, 3)
    normal: np.ndarray  # (n, 3), unit


def cast(shapes: np.ndarray, origin_m: np.ndarray, slope: np.ndarray) -> Hits:
    """Follow rays upward from (n, 3) origins; `slope`, (n, 2) or (2,), is their run per rise."""
    slopes = np.empty((len(origin_m), 2))
    slopes[:] = slope
    origin_m = np.ascontiguousarray(origin_m, float)
    hits = Hits(np.full(len(slopes), -1), origin_m.copy(), np.zeros(origin_m.shape, np.float32))
    hits.normal[:, 2] = 1
    if len(slopes):
        _cast(shapes, origin_m, slopes, _NOISE, *hits)
    return hits


def cover_at(covers: np.ndarray, xy_m: np.ndarray) -> np.ndarray:
    """(n,) row of the uppermost ground cover at (n, 2 or 3) positions, or -1."""
    below = np.full((len(xy_m), 3), -1.0)
    below[:, :2] = xy_m[:, :2]
    return cast(covers, below, np.zeros(2)).shape


def texture(xyz_m: np.ndarray, *wavelengths_m: float) -> np.ndarray:
    """(n,) smooth noise of about unit range, fixed to the ground; wavelengths are independent."""
    return _texture(xyz_m, np.array(wavelengths_m, float), _NOISE)


@njit(cache=True)
def _noise(table: np.ndarray, x: float, y: float) -> float:
    i, j = int(np.floor(x)), int(np.floor(y))
    a, b = x - i, y - j
    lower = table[i & 255, j & 255] * (1 - a) + table[(i + 1) & 255, j & 255] * a
    upper = table[i & 255, (j + 1) & 255] * (1 - a) + table[(i + 1) & 255, (j + 1) & 255] * a
    return lower * (1 - b) + upper * b


@njit(cache=True)
def _texture(xyz: np.ndarray, wavelengths: np.ndarray, table: np.ndarray) -> np.ndarray:
    total = np.zeros(len(xyz), np.float32)
    for wavelength in wavelengths:
        # Each wavelength is rotated by its own angle, which hides the table's lattice.
        cos, sin = np.cos(7 * wavelength) / wavelength, np.sin(7 * wavelength) / wavelength
        for i in range(len(xyz)):
            x, y = xyz[i, 0], xyz[i, 1]
            total[i] += _noise(table, cos * x + sin * y, cos * y - sin * x)
    return total


@njit(cache=True, error_model="numpy")
def _leave_prism(shape: Any, u: float, v: float, z: float, du: float, dv: float) -> Exit:
    """Where a ray in the shape's axes leaves it upward: the rise, and the normal there."""
    enter, leave, normal = 0.0, np.inf, (0.0, 0.0, 1.0)
    half_u, half_v = shape.rect.half_u, shape.rect.half_v
    pitch_u, pitch_v = shape.pitch_u, shape.pitch_v
    for face in range(8 if pitch_u else 6 if pitch_v else 5):
        sign = 1.0 - 2 * (face & 1)
        if face < 2:
            nu, nv, nz, offset = sign, 0.0, 0.0, half_u
        elif face < 4:
            nu, nv, nz, offset = 0.0, sign, 0.0, half_v
        elif face < 6:
            nu, nv, nz, offset = 0.0, sign * pitch_v, 1.0, shape.top + pitch_v * half_v
        else:
            nu, nv, nz, offset = sign * pitch_u, 0.0, 1.0, shape.top + pitch_u * half_u
        room, speed = offset - nu * u - nv * v - nz * z, nu * du + nv * dv + nz
        if room < 0:
            if speed >= 0:
                return -1.0, normal
            enter = max(enter, room / speed)
        elif room < speed * leave:
            leave, normal = room / speed, (nu, nv, nz)
    return (leave if enter < leave else -1.0), normal


@njit(cache=True, error_model="numpy")
def _leave_ellipsoid(
    shape: Any, u: float, v: float, z: float, du: float, dv: float, noise: np.ndarray
) -> Exit:
    half_u, half_v, half_z = shape.rect.half_u, shape.rect.half_v, (shape.top - shape.bottom) / 2
    u, v, z = u / half_u, v / half_v, (z - shape.bottom) / half_z - 1
    du, dv, dz = du / half_u, dv / half_v, 1 / half_z
    speed2 = du * du + dv * dv + dz * dz
    nearest = -(u * du + v * dv + z * dz) / speed2
    u, v, z = u + du * nearest, v + dv * nearest, z + dz * nearest
    miss2 = u * u + v * v + z * z
    if miss2 < 1:
        radius = 0.85 + 0.15 * _noise(noise, 3 * u + shape.rect.x, 3 * v + shape.rect.y)
        if miss2 < radius**2:
            more = np.sqrt((radius**2 - miss2) / speed2)
            normal = (u + du * more) / half_u, (v + dv * more) / half_v, (z + dz * more) / half_z
            return nearest + more, normal
    return -1.0, (0.0, 0.0, 1.0)


@njit(cache=True, error_model="numpy")
def _cast(
    shapes: np.ndarray,
    origin: np.ndarray,
    slope: np.ndarray,
    noise: np.ndarray,
    hit: np.ndarray,
    xyz: np.ndarray,
    normal: np.ndarray,
) -> None:
    """Bin the rays by where they cross one level, so that each shape tries only those near it."""
    count, level = len(origin), origin[len(origin) // 2, 2]
    foot = np.empty((count, 2))
    west = south = least_x = least_y = np.inf
    east = north = most_x = most_y = -np.inf
    for ray in range(count):
        dx, dy, rise = slope[ray, 0], slope[ray, 1], level - origin[ray, 2]
        x, y = origin[ray, 0] + dx * rise, origin[ray, 1] + dy * rise
        foot[ray, 0], foot[ray, 1] = x, y
        west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
        least_x, most_x = min(least_x, dx), max(most_x, dx)
        least_y, most_y = min(least_y, dy), max(most_y, dy)
    mean_x, mean_y = (least_x + most_x) / 2, (least_y + most_y) / 2
    spread = np.hypot(most_x - mean_x, most_y - mean_y)

    cols, rows = int((east - west) / CELL_M) + 1, int((north - south) / CELL_M) + 1
    first, following = np.full(rows * cols, -1), np.empty(count, np.int64)
    for ray in range(count):
        cell = int((foot[ray, 1] - south) / CELL_M) * cols + int((foot[ray, 0] - west) / CELL_M)
        following[ray], first[cell] = first[cell], ray

    for index in range(len(shapes)):
        shape = shapes[index]
        rect = shape.rect
        cos, sin = np.cos(rect.angle_rad), np.sin(rect.angle_rad)
        low, high = shape.bottom - level, shape.top + shape.pitch_v * rect.half_v - level
        middle, half = (low + high) / 2, (high - low) / 2
        x, y = rect.x - mean_x * middle - west, rect.y - mean_y * middle - south
        slack = spread * (abs(middle) + half) + CELL_M * 0.71
        reach_u = rect.half_u + abs(cos * mean_x + sin * mean_y) * half + slack
        reach_v = rect.half_v + abs(cos * mean_y - sin * mean_x) * half + slack
        reach_x = abs(cos) * reach_u + abs(sin) * reach_v
        reach_y = abs(sin) * reach_u + abs(cos) * reach_v
        left, right = max(int((x - reach_x) / CELL_M), 0), int((x + reach_x) / CELL_M) + 1
        lower, upper = max(int((y - reach_y) / CELL_M), 0), int((y + reach_y) / CELL_M) + 1
        for row in range(lower, min(upper, rows)):
            for col in range(left, min(right, cols)):
                dx, dy = (col + 0.5) * CELL_M - x, (row + 0.5) * CELL_M - y
                if abs(cos * dx + sin * dy) > reach_u or abs(cos * dy - sin * dx) > reach_v:
                    continue
                ray = first[row * cols + col]
                while ray >= 0:
                    dx, dy, z = origin[ray, 0] - rect.x, origin[ray, 1] - rect.y, origin[ray, 2]
                    u, v = cos * dx + sin * dy, cos * dy - sin * dx
                    dx, dy = slope[ray, 0], slope[ray, 1]
                    du, dv = cos * dx + sin * dy, cos * dy - sin * dx
                    if shape.rounded:
                        rise, (nu, nv, nz) = _leave_ellipsoid(shape, u, v, z, du, dv, noise)
                    else:
                        rise, (nu, nv, nz) = _leave_prism(shape, u, v, z, du, dv)
                    if z + rise > xyz[ray, 2]:
                        scale = 1 / np.sqrt(nu * nu + nv * nv + nz * nz)
                        hit[ray], xyz[ray, 2], normal[ray, 2] = index, z + rise, nz * scale
                        xyz[ray, 0] = origin[ray, 0] + dx * rise
                        xyz[ray, 1] = origin[ray, 1] + dy * rise
                        normal[ray, 0] = (cos * nu - sin * nv) * scale
                        normal[ray, 1] = (sin * nu + cos * nv) * scale
                    ray = following[ray]
