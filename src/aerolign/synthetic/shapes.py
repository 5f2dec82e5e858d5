"""The one kind of record that a town is built from.

Positions are metres from the town's south-west corner.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

Rgb = tuple[float, float, float]
OTHER, GROUND, TREE, BUILDING, WATER = 1, 2, 5, 6, 9  # ASPRS classes
LIDAR, IMAGE = 1, 2  # dates, as bits
BOTH = LIDAR | IMAGE


class Rect(NamedTuple):
    """A rectangle with its own axes: u along `angle_rad` from east, v to the left of it."""

    x: float
    y: float
    angle_rad: float
    half_u: float
    half_v: float

    def part(self, u: float, v: float, half_u: float, half_v: float, by_rad: float = 0) -> "Rect":
        """Another rectangle, placed in this one's axes and rotated `by_rad` against them."""
        cos, sin = math.cos(self.angle_rad), math.sin(self.angle_rad)
        x, y = self.x + cos * u - sin * v, self.y + sin * u + cos * v
        return Rect(x, y, self.angle_rad + by_rad, half_u, half_v)

    @property
    def corners(self) -> np.ndarray:
        """(4, 2), anticlockwise."""
        signs = ((-1, -1), (1, -1), (1, 1), (-1, 1))
        return np.array([self.part(i * self.half_u, j * self.half_v, 0, 0)[:2] for i, j in signs])


class Shape(NamedTuple):
    """A prism under a flat, gabled or hipped roof, or a ragged ellipsoid within the same bounds.

    Ground cover uses the same record, with `top` as its place in the painting order.
    """

    rect: Rect
    bottom: float
    top: float  # of the walls
    rgb: Rgb  # when level and sunlit
    reflectance: float  # to the laser, in [0, 1]
    label: int
    grain: float = 0.05  # strength of the texture
    pitch_u: float = 0  # rise per metre from the two ends: a hip
    pitch_v: float = 0  # rise per metre from the two sides: a gable
    rounded: bool = False
    wall_rgb: Rgb = (90, 90, 90)
    dates: int = BOTH
    building: int = -1


_TYPES = {Rect: [(name, "f8") for name in Rect._fields], Rgb: "3f4", float: "f8", int: "i4"}
SHAPE = np.dtype(
    [(name, _TYPES.get(kind, "?")) for name, kind in Shape.__annotations__.items()], align=True
)


def table(shapes: Iterable[Shape]) -> np.ndarray:
    """Pack shapes into (n,) SHAPE records, which compiled code can read."""
    return np.array([tuple(shape) for shape in shapes], SHAPE)


def tinted(rng: np.random.Generator, *palette: Rgb, spread: float = 0.1) -> Rgb:
    """One of the colours, a little lighter or darker and off its hue."""
    scale = 1 + spread * (rng.uniform(-1, 1) + rng.uniform(-0.25, 0.25, 3))
    red, green, blue = (palette[rng.integers(len(palette))] * scale).tolist()
    return red, green, blue
