"""Houses, halls and towers."""

from typing import Literal, NamedTuple, get_args

import numpy as np
import shapely

from aerolign.synthetic.fields import ORIGIN, Terrain
from aerolign.synthetic.shapes import BUILDING, IMAGE, LIDAR, Rect, Shape, tinted

Roof = Literal["flat", "gabled", "hipped"]
Use = Literal["house", "hall", "tower", "park"]
ASPHALT, GRASS, CONCRETE = (88, 88, 92), (92, 118, 68), (168, 164, 155)
PITCHED = ((160, 84, 62), (125, 88, 70), (70, 72, 80), (135, 135, 140), (185, 120, 90))
FLAT = ((215, 215, 210), (150, 150, 150), (62, 62, 66), (175, 165, 145), (115, 135, 160))
WALLS = ((225, 215, 195), (170, 105, 85), (200, 200, 200), (150, 140, 125))


class Building(NamedTuple):
    """The truth about one building."""

    roof: Roof
    height_m: float  # of the ridge or highest level, above the terrain at its centre
    parts: tuple[Shape, ...]  # the main body first; metres from the town's corner

    @property
    def id(self) -> int:
        return self.parts[0].building

    @property
    def in_lidar(self) -> bool:
        return bool(self.parts[0].dates & LIDAR)

    @property
    def in_image(self) -> bool:
        return bool(self.parts[0].dates & IMAGE)

    @property
    def footprint_map(self) -> shapely.Polygon:
        """The ground that its parts cover, in map coordinates."""
        rings = [part.rect.corners + ORIGIN[:2] for part in self.parts]
        return shapely.union_all(shapely.polygons(rings), grid_size=0.001).simplify(0.003)

    @property
    def corners_map(self) -> np.ndarray:
        """(4, 3) corners of the main roof, at the eaves."""
        main = self.parts[0]
        return np.column_stack([main.rect.corners, np.full(4, main.top)]) + ORIGIN

    def numbered(self, number: int, dates: int) -> "Building":
        parts = tuple(part._replace(building=number, dates=dates) for part in self.parts)
        return self._replace(parts=parts)


def design(rng: np.random.Generator, site: Rect, use: Use, terrain: Terrain) -> Building:
    """Design a random building for its use, which stays within its site."""
    odds = {"house": (0.15, 0.5, 0.35), "hall": (0.8, 0.2, 0)}.get(use, (1, 0, 0))
    roof: Roof = get_args(Roof)[rng.choice(3, p=odds)]
    plan = _fitted(rng, site, use)
    main, wing = _split(rng, plan) if rng.random() < 0.4 else (plan, None)

    ground_m = terrain(plan.corners)
    centre_m = float(terrain(np.array(main[:2])))
    eaves_m = rng.uniform(*{"house": (3, 6.5), "hall": (5, 12)}.get(use, (13, 25)))
    lowest_top = ground_m.max() + 2.8
    pitch = 0 if roof == "flat" else rng.uniform(0.4, 0.8) if use == "house" else 0.2
    like_ground = rng.random() < 0.15
    palette = (ASPHALT, GRASS, CONCRETE) if like_ground else FLAT if roof == "flat" else PITCHED
    body = Shape(
        main,
        bottom=ground_m.min() - 1,
        top=max(centre_m + eaves_m, lowest_top),
        rgb=tinted(rng, *palette, spread=0.14),
        reflectance=rng.uniform(0.1, 0.75),
        label=BUILDING,
        grain=rng.uniform(0.02, 0.07),
        pitch_u=pitch if roof == "hipped" else 0,
        pitch_v=pitch,
        wall_rgb=tinted(rng, *WALLS),
    )
    parts = [body]
    if wing:
        drop_m = eaves_m * rng.uniform(0.25, 0.6) if roof == "flat" and rng.random() < 0.6 else 0
        parts.append(body._replace(rect=wing, top=max(body.top - drop_m, lowest_top)))
    if roof == "flat" and use != "house":
        parts += [_clutter(rng, body) for _ in range(rng.integers(1, 7))]
    height_m = float(body.top + pitch * main.half_v - centre_m)
    return Building(roof, height_m, tuple(parts))


def _fitted(rng: np.random.Generator, site: Rect, use: Use) -> Rect:
    """The outer rectangle, long side first; one in three stands askew to its street."""
    most_u, most_v = {"house": (9, 6.5), "hall": (26, 17)}.get(use, (15, 11))
    half_u = min(site.half_u, most_u) * rng.uniform(0.7, 1)
    half_v = min(site.half_v, most_v) * rng.uniform(0.7, 1)
    angle_rad = rng.uniform(-0.75, 0.75) if rng.random() < 0.33 else rng.normal(0, 0.02)
    cos, sin = np.cos(angle_rad), abs(np.sin(angle_rad))
    span_u, span_v = cos * half_u + sin * half_v, sin * half_u + cos * half_v
    scale = min(1, site.half_u / span_u, site.half_v / span_v)
    u = rng.uniform(-1, 1) * (site.half_u - scale * span_u)
    v = rng.uniform(-1, 1) * (site.half_v - scale * span_v)
    if half_v > half_u:
        half_u, half_v, angle_rad = half_v, half_u, angle_rad + np.pi / 2
    return site.part(u, v, half_u * scale, half_v * scale, angle_rad + np.pi * rng.integers(2))


def _split(rng: np.random.Generator, plan: Rect) -> tuple[Rect, Rect]:
    """An L: a body along one side, and a narrower wing from its ridge to the other side."""
    half_v = plan.half_v * rng.uniform(0.55, 0.7)
    wing_half = min(plan.half_u * rng.uniform(0.35, 0.5), half_v * 0.95)
    u = (plan.half_u - wing_half) * rng.choice((-1, 1))
    return (
        plan.part(0, half_v - plan.half_v, plan.half_u, half_v),
        plan.part(u, half_v / 2, plan.half_v - half_v / 2, wing_half, np.pi / 2),
    )


def _clutter(rng: np.random.Generator, body: Shape) -> Shape:
    """A vent, a cooler or a lift housing."""
    u, v = rng.uniform(-0.6, 0.6, 2) * body.rect[3:]
    half_u, half_v = np.minimum(rng.uniform(0.4, 1.8, 2), 0.3 * body.rect.half_v)
    return body._replace(
        rect=body.rect.part(u, v, half_u, half_v),
        top=body.top + rng.uniform(0.5, 2.2),
        rgb=tinted(rng, *FLAT),
        reflectance=rng.uniform(0.1, 0.8),
    )
