"""The street plan, and the shapes that stand in any part of it."""

from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.settings.town import TownSettings
from aerolign.synthetic.buildings import Building, Use, design
from aerolign.synthetic.fields import Terrain, stream
from aerolign.synthetic.scenery import MEADOW, VERGE_M, Scenery
from aerolign.synthetic.shapes import BOTH, IMAGE, LIDAR, Rect, table

USES: dict[Use, float] = {"house": 0.58, "hall": 0.2, "tower": 0.15, "park": 0.07}
OUTSKIRTS_M = 150  # streets and trees go on this far, so that a rotated image has no bare corners


class Lot(NamedTuple):
    rect: Rect  # its street is at negative v
    use: Use

    @property
    def site(self) -> Rect:
        """The part that may be built on: behind the car park, or between the gardens."""
        front, back, side = (3, 5, 2.2) if self.use == "house" else (14, 3, 3)
        half_u, half_v = self.rect.half_u - side, self.rect.half_v - (front + back) / 2
        return self.rect.part(0, (front - back) / 2, half_u, half_v)


class StreetPlan:
    """An irregular grid of streets. Scenery is made block by block, when it is asked for."""

    def __init__(self, settings: TownSettings) -> None:
        self.seed, self.box = settings.seed, Box(0, 0, *settings.size_m)
        self.terrain = Terrain(self.seed)
        rng = stream(self.seed, "streets")
        self._blocks = _blocks(rng, self.box.grown(OUTSKIRTS_M))
        self._centres = np.array([block[:2] for block in self._blocks])
        self._radii = np.array([np.hypot(*block[3:]) for block in self._blocks])

        # The blocks nearest the middle have one use each, so that every town has them all.
        uses = list(USES)
        picks = rng.choice(len(uses), len(self._blocks), p=list(USES.values()))
        central = np.argsort(np.linalg.norm(self._centres - self.box.centre, axis=1))
        picks[central[:5]] = 0, 1, 2, 0, 3
        self._pond = central[4]
        self._lots = [_lots(rng, b, uses[i]) for b, i in zip(self._blocks, picks, strict=True)]
        self._built = self._build(settings)
        self.buildings = list(self._built.values())
        self._contents = lru_cache(256)(self._furnish)

    def shapes(self, box: Box, dates: int = BOTH) -> tuple[np.ndarray, np.ndarray]:
        """Tables of the ground covers and of the solids that may reach into a box.

        The first cover is the meadow, which stands for ground that no other covers.
        """
        gaps = np.maximum(np.abs(self._centres - box.centre) - box.size / 2, 0)
        near = np.flatnonzero(np.linalg.norm(gaps, axis=1) < self._radii + VERGE_M)
        contents = [(table([MEADOW]), table([])), *map(self._contents, near.tolist())]
        covers, solids = map(np.concatenate, zip(*contents, strict=True))
        return covers, solids[solids["dates"] & dates > 0]

    def _build(self, settings: TownSettings) -> dict[Lot, Building]:
        inner = self.box.grown(-2)
        designs = (
            (lot, design(stream(self.seed, "building", block, i), lot.site, lot.use, self.terrain))
            for block, lots in enumerate(self._lots)
            for i, lot in enumerate(lots)
            if lot.use != "park" and inner.holds(*np.array(lot.rect[:2]))
        )
        free = [
            (lot, building)
            for lot, building in designs
            if all(inner.holds(*part.rect.corners.T).all() for part in building.parts[:2])
        ]
        count = len(free) if settings.buildings is None else settings.buildings
        if count > len(free):
            raise InputError(
                f"This town has room for {len(free)} buildings, not {count}: "
                "lower generate.buildings or raise generate.size_m."
            )
        changed = [IMAGE] * settings.only_in_image + [LIDAR] * settings.only_in_lidar
        if len(changed) > count:
            raise InputError(
                f"This town has {count} buildings, so {len(changed)} cannot be of one date only: "
                "lower generate.only_in_image or generate.only_in_lidar."
            )
        order = stream(self.seed, "lots").permutation(len(free))[:count].tolist()
        dates = dict(zip(order, changed, strict=False))
        return {
            free[index][0]: free[index][1].numbered(number, dates.get(index, BOTH))
            for number, index in enumerate(sorted(order))
        }

    def _furnish(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        rng = stream(self.seed, "scenery", block)
        scenery = Scenery(rng, self.terrain)
        scenery.streets(self._blocks[block])
        pond = rng.random() < 0.3 or block == self._pond
        for lot in self._lots[block]:
            building = self._built.get(lot)
            scenery.lot(lot.rect, lot.use, built=building is not None, pond=pond)
            scenery.solids += building.parts if building else ()
        return table(scenery.covers), table(scenery.solids)


def _blocks(rng: np.random.Generator, box: Box) -> list[Rect]:
    """Rectangles between the middles of the streets, on a grid rotated at random."""
    radius_m = float(np.hypot(*box.size)) / 2
    x, y = box.centre.tolist()
    axes = Rect(x, y, rng.uniform(0, np.pi), 0, 0)
    us, vs = (
        (np.cumsum(rng.uniform(least, most, int(2 * radius_m / least) + 2)) - radius_m - most)
        for least, most in ((70, 125), (60, 82))
    )
    blocks = (
        axes.part((u0 + u1) / 2, (v0 + v1) / 2, (u1 - u0) / 2, (v1 - v0) / 2)
        for (u0, u1), (v0, v1) in product(pairwise(us.tolist()), pairwise(vs.tolist()))
    )
    return [b for b in blocks if box.west < b.x < box.east and box.south < b.y < box.north]


def _lots(rng: np.random.Generator, block: Rect, use: Use) -> list[Lot]:
    half_u, half_v = block.half_u - VERGE_M, block.half_v - VERGE_M
    if use == "park":
        return [Lot(block.part(0, 0, half_u, half_v), use)]
    if use == "house":  # back to back
        rows = [(-half_v / 2, 0), (half_v / 2, np.pi)]
    else:
        rows = [(0, np.pi * rng.integers(2))]
    width_m = {"house": 21, "hall": 48, "tower": 36}[use]
    lots = []
    for v, angle_rad in rows:
        shares = np.cumsum([0, *rng.uniform(0.8, 1.2, round(2 * half_u / width_m))])
        for u0, u1 in pairwise((half_u * (2 * shares / shares[-1] - 1)).tolist()):
            rect = block.part((u0 + u1) / 2, v, (u1 - u0) / 2, half_v / len(rows), angle_rad)
            lots.append(Lot(rect, use))
    return lots
