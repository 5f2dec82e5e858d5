"""Everything in a street block but its buildings: ground cover, cars and trees."""

import numpy as np

from aerolign.synthetic.buildings import ASPHALT, CONCRETE, GRASS, Use
from aerolign.synthetic.fields import Terrain, heading
from aerolign.synthetic.shapes import GROUND, IMAGE, LIDAR, OTHER, TREE, WATER, Rect, Shape, tinted

ROAD_M, VERGE_M = 4.0, 6.2  # from the middle of a street to the kerb, and to the lots
# Colours, range of laser reflectance and grain. Each patch draws the first two separately.
MATERIALS = {
    "grass": ((GRASS, GRASS, (118, 128, 78), (76, 104, 62)), (0.4, 0.65), 0.1),
    "soil": (((140, 122, 92), (120, 118, 80)), (0.25, 0.6), 0.1),
    "asphalt": ((ASPHALT, (104, 103, 102)), (0.08, 0.22), 0.04),
    "concrete": ((CONCRETE, (150, 140, 128)), (0.22, 0.45), 0.04),
    "paint": (((215, 215, 205),), (0.35, 0.8), 0.1),
    "water": (((48, 68, 74),), (0, 0), 0.02),
}
MEADOW = Shape(Rect(0, 0, 0, 0, 0), 0, 0, GRASS, 0.5, GROUND, 0.1)  # where nothing else is
CARS = ((225, 225, 225), (35, 35, 40), (150, 152, 158), (160, 40, 38), (45, 70, 135))
LEAVES = ((58, 88, 46), (74, 102, 50), (48, 74, 52), (96, 106, 52))


class Scenery:
    """Collects the `covers` and `solids` of one block."""

    def __init__(self, rng: np.random.Generator, terrain: Terrain) -> None:
        self.rng, self.terrain = rng, terrain
        self.covers: list[Shape] = []
        self.solids: list[Shape] = []

    def streets(self, block: Rect) -> None:
        """The pavement, and the streets along two sides; the neighbours lay the other two."""
        rng = self.rng
        self._cover(block, "concrete", 0)
        along_u = block.part(0, -block.half_v, block.half_u, ROAD_M)
        along_v = block.part(-block.half_u, 0, block.half_v, ROAD_M, np.pi / 2)
        for street in (along_u, along_v):
            self._cover(street.part(0, 0, street.half_u + ROAD_M, ROAD_M), "asphalt", 2)
            end = street.half_u - 10
            if rng.random() < 0.6:
                for u in np.arange(-end + 3, end - 3, rng.uniform(7, 10)):
                    self._cover(street.part(u, 0, 1.5, 0.08), "paint", 4)
            if rng.random() < 0.35:
                for v in np.arange(-3, 3.1):
                    self._cover(street.part(end + 2, v, 1.5, 0.25), "paint", 4)
            for _ in range(rng.integers(3)):  # repairs
                patch = (*rng.uniform((-end, -2), (end, 2)), *rng.uniform((1, 0.5), (6, 1.8)))
                self._cover(street.part(*patch), "asphalt", 3)
            for u in np.arange(-end, end, 6.0):
                self._parking(street.part(u, rng.choice((-2.9, 2.9)), 0, 0), 0.2)

    def lot(self, lot: Rect, use: Use, *, built: bool, pond: bool) -> None:
        """A lot whose street is at negative v."""
        self._cover(lot, "concrete" if use == "hall" and built else "grass", 1)
        if use == "park":
            self._park(lot, pond)
        elif use == "house":
            self._garden(lot, built)
        else:
            self._car_park(lot)

    def _garden(self, lot: Rect, built: bool) -> None:
        rng = self.rng
        self._cover(self._within(lot, *rng.uniform(1, 3.5, 2)), "soil", 2, rounded=True)
        if built:
            u = (lot.half_u - 1.8) * rng.choice((-1, 1))
            drive = lot.part(u, 5 - lot.half_v, 5, 1.5, np.pi / 2)
            self._cover(drive, "asphalt" if rng.random() < 0.5 else "concrete", 3)
            self._parking(drive.part(-2, 0, 0, 0), 0.4)
        for _ in range(rng.integers(3)):
            u = rng.uniform(-1, 1) * lot.half_u
            self._tree(lot.part(u, lot.half_v - rng.uniform(0, 4), 0, 0))
        if rng.random() < 0.25:  # by the street, and often over the roof
            self._tree(lot.part(rng.uniform(-1, 1) * lot.half_u, 1 - lot.half_v, 0, 0))

    def _car_park(self, lot: Rect) -> None:
        rng = self.rng
        yard = lot.part(0, 6.5 - lot.half_v, lot.half_u - rng.uniform(1, 5), 6.5)
        self._cover(yard, "asphalt", 2)
        for u in np.arange(1 - yard.half_u, yard.half_u - 3, 2.6):
            self._cover(yard.part(u, 3.8, 0.07, 2.4), "paint", 4)
            self._parking(yard.part(u + 1.3, 3.8, 0, 0, np.pi / 2), 0.45)
        for _ in range(rng.integers(4)):
            self._tree(lot.part(rng.uniform(-1, 1) * lot.half_u, lot.half_v, 0, 0))

    def _park(self, lot: Rect, pond: bool) -> None:
        rng = self.rng
        angle_rad = rng.uniform(-0.8, 0.8) * lot.half_v / lot.half_u
        self._cover(
            lot.part(0, 0, lot.half_u / np.cos(angle_rad) - 1, 1.1, angle_rad), "concrete", 3
        )
        for _ in range(4):
            self._cover(self._within(lot, *rng.uniform(3, 9, 2)), "soil", 2, rounded=True)
        water = self._within(lot, *rng.uniform((14, 10), (20, 15)))
        if pond:
            self._cover(water, "water", 5, rounded=True)
        for _ in range(rng.integers(15, 45)):
            spot = self._within(lot, 2, 2)
            if not pond or np.hypot(spot.x - water.x, spot.y - water.y) > water.half_u + 2:
                self._tree(spot)

    def _within(self, lot: Rect, half_u: float, half_v: float) -> Rect:
        u, v = self.rng.uniform(-1, 1, 2) * (lot.half_u - half_u, lot.half_v - half_v)
        return lot.part(u, v, half_u, half_v)

    def _cover(self, rect: Rect, material: str, layer: int, rounded: bool = False) -> None:
        palette, reflectances, grain = MATERIALS[material]
        top = layer + self.rng.uniform(0.4, 0.9)  # no ties, so the order of blocks is immaterial
        rgb, reflectance = tinted(self.rng, *palette), self.rng.uniform(*reflectances)
        label = WATER if material == "water" else GROUND
        self.covers.append(Shape(rect, layer, top, rgb, reflectance, label, grain, rounded=rounded))

    def _parking(self, spot: Rect, chance: float) -> None:
        """A space that holds another car, or none, on each date."""
        rng = self.rng
        for date in (LIDAR, IMAGE):
            if rng.random() < chance:
                z = float(self.terrain(np.array(spot[:2])))
                body = spot.part(rng.uniform(-0.3, 0.3), 0, rng.uniform(1.9, 2.4), 0.9)
                rgb, reflectance = tinted(rng, *CARS), rng.uniform(0.03, 0.7)
                car = Shape(body, z - 0.5, z + 0.9, rgb, reflectance, OTHER, 0.02, dates=date)
                self.solids += [car, car._replace(rect=body.part(-0.3, 0, 1.1, 0.8), top=z + 1.45)]

    def _tree(self, spot: Rect) -> None:
        """A crown of several lobes."""
        rng = self.rng
        radius_m = rng.uniform(2, 5.5)
        top = float(self.terrain(np.array(spot[:2]))) + radius_m * rng.uniform(2.2, 3.2)
        rgb, reflectance = tinted(rng, *LEAVES), rng.uniform(0.25, 0.5)
        offsets = np.vstack([(0, 0), 0.55 * heading(rng.uniform(0, 2 * np.pi, 4))]) * radius_m
        for u, v in offsets.tolist():
            half = radius_m * (rng.uniform(0.5, 0.7) if u else 0.9)
            z = top - radius_m * (rng.uniform(0.3, 0.8) if u else 0)
            lobe, bottom = spot.part(u, v, half, half), z - 2.1 * half
            self.solids.append(Shape(lobe, bottom, z, rgb, reflectance, TREE, 0.3, rounded=True))
