"""The town's laser survey, square by square."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from aerolign.core.grid import Box
from aerolign.synthetic.fields import ORIGIN, heading, stream
from aerolign.synthetic.rays import cast, cover_at, texture
from aerolign.synthetic.shapes import LIDAR, TREE, WATER
from aerolign.synthetic.town import Town

# Named as in laspy; x, y and z are map coordinates.
RETURN = np.dtype(
    [(name, "f8") for name in "xyz"]
    + [(name, "u2") for name in ("intensity", "point_source_id")]
    + [(name, "u1") for name in ("classification", "return_number", "number_of_returns")]
)
STRIP_M, SWATH_M, ALTITUDE_M = 130, 156, 400
NOISE_M = (0.04, 0.04, 0.03)
SPILL_M = 7  # a slanting pulse can strike a roof this far from where it would meet the ground


def scan(town: Town, box_map: Box) -> Iterator[np.ndarray]:
    """Yield the survey's RETURN records within a box of map coordinates, in pieces.

    They are the same however the town is cut into boxes.
    """
    side_m = 250 / math.ceil(math.sqrt(town.settings.density_per_m2 / 10))
    box = Box.around(box_map.clipped(town.box_map).corners - ORIGIN[:2])
    rows = range(int(box.south // side_m), math.ceil(box.north / side_m))
    cols = range(int(box.west // side_m), math.ceil(box.east / side_m))
    for row, col in product(rows, cols):
        square = Box(col * side_m, row * side_m, (col + 1) * side_m, (row + 1) * side_m)
        square = square.clipped(town.streets.box)
        rng = stream(town.settings.seed, "laser", row, col)
        returns = _returns(town, square.grown(SPILL_M), rng)
        kept = Box.around(square.corners + ORIGIN[:2]).clipped(box_map)
        yield returns[kept.holds(returns["x"], returns["y"])]


def _pulses(town: Town, box: Box, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
    """For each strip over a box: ground positions (n, 2), slopes (n, 2), its number and gain."""
    seed = town.settings.seed
    angle_rad = stream(seed, "flight").uniform(0, np.pi)
    forward, sideways = heading(angle_rad), heading(angle_rad + np.pi / 2)
    step_m = math.sqrt(SWATH_M / STRIP_M / town.settings.density_per_m2)
    along, across = box.corners @ forward, box.corners @ sideways
    lines = np.arange(along.min() // step_m - 4, along.max() // step_m + 4)[:, None]
    offset_m = np.arange(-SWATH_M / 2, SWATH_M / 2, step_m)
    first, last = (across.min() - SWATH_M / 2) / STRIP_M, (across.max() + SWATH_M / 2) / STRIP_M
    for strip in range(math.floor(first), math.ceil(last) + 1):
        # The mirror draws a zigzag, while the aircraft pitches and rolls.
        u = (lines + (lines % 2 - 0.5) * 1.6 * offset_m / SWATH_M) * step_m
        u += 0.8 * np.sin(u / 5 + strip)
        v = offset_m + step_m * rng.random(lines.shape) + 1.5 * np.sin(lines * step_m / 23 + strip)
        x, y = (u * forward[i] + (v + strip * STRIP_M) * sideways[i] for i in (0, 1))
        inside = box.holds(x, y)
        number = np.full(inside.sum(), strip + 200)
        gain = np.full(len(number), stream(seed, "gain", strip + 200).uniform(0.7, 1.3))
        slope = -v[inside, None] / ALTITUDE_M * sideways
        yield np.column_stack([x[inside], y[inside]]), slope, number, gain


def _returns(town: Town, box: Box, rng: np.random.Generator) -> np.ndarray:
    settings = town.settings
    xy_m, slope, strip, gain = map(np.concatenate, zip(*_pulses(town, box, rng), strict=True))
    ground_m = town.streets.terrain.lift(xy_m)
    covers, solids = town.streets.shapes(box.grown(SPILL_M), LIDAR)
    trees, hard = solids[solids["label"] == TREE], solids[solids["label"] != TREE]
    shapes = np.concatenate([trees, hard, covers])

    solid, floor_m, normal = cast(hard, ground_m, slope)
    cover = cover_at(covers, ground_m).clip(0) + len(hard)
    floor = np.where(solid < 0, cover, solid) + len(trees)
    crown, crown_m, _ = cast(trees, floor_m, slope)

    # A pulse has three chances: near the crown's surface, deeper in, and on what lies beneath.
    leafy = np.flatnonzero(crown >= 0)
    rise_m = np.zeros((len(xy_m), 3))
    rise_m[leafy, 0] = (crown_m - floor_m)[leafy, 2] - rng.exponential(0.6, len(leafy))
    rise_m[leafy, 1] = rise_m[leafy, 0] - 1 - rng.exponential(1.5, len(leafy))
    echoes = rise_m > 1
    echoes[leafy, :2] &= rng.random((len(leafy), 2)) < (0.9, 0.4)
    echoes[:, 2] = ~echoes.any(1) | (rng.random(len(xy_m)) < 0.55)
    echoes[:, 2] &= shapes["label"][floor] != WATER
    pulse, chance = np.nonzero(echoes)
    hit = np.where(chance < 2, crown[pulse], floor[pulse])
    xyz_m, rise = floor_m.take(pulse, 0), rise_m[pulse, chance]
    xyz_m[:, :2] += rise[:, None] * slope.take(pulse, 0)
    xyz_m[:, 2] += rise

    returns = np.zeros(len(pulse), RETURN)
    measured = xyz_m + rng.standard_normal(xyz_m.shape) * NOISE_M + ORIGIN
    returns["x"], returns["y"], returns["z"] = measured.round(3).T
    returns["point_source_id"] = strip[pulse]
    counts = echoes.cumsum(1, dtype=np.uint8)
    if settings.classes:
        returns["classification"] = shapes["label"][hit]
    if settings.return_numbers:
        returns["return_number"] = counts[pulse, chance]
        returns["number_of_returns"] = counts[pulse, 2]
    if settings.intensity:
        power = shapes["reflectance"][hit] * gain[pulse] / counts[pulse, 2]
        power *= np.where(chance < 2, 1, 0.5 + 0.5 * normal[pulse, 2])
        power *= 1 + shapes["grain"][hit] * texture(xyz_m, 1.7, 8.3)
        power += (0.1 * power + 0.01) * rng.standard_normal(len(power))
        returns["intensity"] = (40_000 * power).clip(1, 65_535)
    return returns
