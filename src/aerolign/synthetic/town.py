"""The exact truth about a generated town, in map coordinates."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from aerolign.core.grid import Box
from aerolign.settings.town import TownSettings
from aerolign.synthetic.cameras import CAMERAS, Camera
from aerolign.synthetic.fields import CRS, ORIGIN, stream
from aerolign.synthetic.rays import cast, cover_at
from aerolign.synthetic.shapes import BUILDING, IMAGE, OTHER, WATER
from aerolign.synthetic.streets import StreetPlan

CLEARANCE_M = 0.25  # laser noise must not bury a point in the surface that it lies on
SHADOW_REACH_M = 45  # of the longest shadow or leaning wall


class Town:
    """A town and its image's geometry, made from the settings alone.

    Examples
    --------
    >>> town = Town(TownSettings(buildings=12))
    >>> town.project(town.buildings[0].corners_map).shape
    (4, 2)
    """

    crs = CRS

    def __init__(self, settings: TownSettings) -> None:
        self.settings = settings
        self.streets = StreetPlan(settings)
        self.buildings = self.streets.buildings  # a building's id is its index
        self.camera: Camera = CAMERAS[settings.sensor](settings, self.streets.terrain)
        self.box_map = Box.around(self.streets.box.corners + ORIGIN[:2])

    def project(self, xyz_map: np.ndarray) -> np.ndarray:
        """Project (n, 3) map points to their true (n, 2) col and row, from the image's corner."""
        xyz_m = xyz_map - ORIGIN
        return self.camera.expose(xyz_m, self.camera.exposure_of(xyz_m))

    def visible(self, xyz_map: np.ndarray) -> np.ndarray:
        """Tell for each of (n, 3) map points whether no building, tree or seamline hides it."""
        seen = np.empty(len(xyz_map), bool)
        for chosen, xyz_m, _, solids in self._by_tile(xyz_map - ORIGIN):
            exposure = self.camera.exposure_of(xyz_m)
            pixels = self.camera.expose(xyz_m, exposure)
            slope = self.camera.rays(pixels, exposure)[1]
            solids = solids[(solids["dates"] & IMAGE > 0) & (solids["label"] != OTHER)]
            hits = cast(solids, np.add(xyz_m, (0, 0, CLEARANCE_M)), slope)
            seen[chosen] = (hits.shape < 0) & (self.camera.exposure_at(pixels) == exposure)
        return seen

    def building_at(self, xy_map: np.ndarray) -> np.ndarray:
        """Return the id of the building, of either date, at each of (n, 2) map places, or -1."""
        ids = np.empty(len(xy_map), int)
        for chosen, xy_m, _, solids in self._by_tile(xy_map[:, :2] - ORIGIN[:2]):
            parts = solids[solids["label"] == BUILDING]
            ids[chosen] = np.append(parts["building"], -1)[cover_at(parts, xy_m)]
        return ids

    def terrain_at(self, xy_map: np.ndarray) -> np.ndarray:
        """Return the (n,) elevations of the ground, in metres, at (n, 2) map places."""
        return self.streets.terrain(xy_map[:, :2] - ORIGIN[:2])

    def control_points(self, count: int = 8, noise_px: float = 1) -> tuple[np.ndarray, np.ndarray]:
        """Mark ground points as a user would: (n, 3) on the map, and (n, 2) noisy pixels."""
        rng = stream(self.settings.seed, "control")
        xyz_map = self._open_ground(rng, count)
        return xyz_map, self.project(xyz_map) + rng.normal(0, noise_px, (len(xyz_map), 2))

    def check_features(self) -> list[tuple[str, str, np.ndarray]]:
        """Choose up to 200 roofs and half as many ground points as checks.

        Each is a name, a kind and (n, 3) map positions.
        """
        rng = stream(self.settings.seed, "checks")
        lasting = [b for b in self.buildings if b.in_lidar and b.in_image]
        lasting = [lasting[i] for i in sorted(rng.permutation(len(lasting))[:200])]
        corners = np.reshape([b.corners_map for b in lasting], (-1, 3))
        seen = map(all, self.visible(corners).reshape(-1, 4))
        roofs = [(f"r{b.id:03}", "roof", b.corners_map) for b in compress(lasting, seen)]
        ground = self._open_ground(rng, max(len(roofs) // 2, 9))
        return roofs + [(f"g{i:03}", "ground", xyz[None]) for i, xyz in enumerate(ground)]

    def _open_ground(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, 3) dry ground that both sensors see, each point far from those before it."""
        box = self.streets.box.grown(-8)
        xyz_m = self.streets.terrain.lift(rng.uniform(box[:2], box[2:], (12 * count + 50, 2)))
        usable = self.visible(xyz_m + ORIGIN)
        for chosen, part_m, covers, solids in self._by_tile(xyz_m):
            dry = cover_at(covers[covers["label"] == WATER], part_m) < 0
            usable[chosen] &= dry & (cast(solids, part_m, np.zeros(2)).shape < 0)
        xyz_m = xyz_m[usable]
        picks, gap_m = [], np.full(len(xyz_m), np.inf)
        for _ in range(count):
            picks.append(gap_m.argmax())
            gap_m = np.minimum(gap_m, np.linalg.norm(xyz_m - xyz_m[picks[-1]], axis=1))
        return xyz_m[picks] + ORIGIN

    def _by_tile(self, points_m: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Indices and positions of the points in each 250 m square, with its covers and solids."""
        keys = np.floor(points_m[:, :2] / 250) @ (1, 1e6)
        for key in np.unique(keys):
            chosen = np.flatnonzero(keys == key)
            near = Box.around(points_m[chosen]).grown(SHADOW_REACH_M)
            yield chosen, points_m[chosen], *self.streets.shapes(near)
