"""The matching of a whole scene, as layers for a GIS and as pairs for the global model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aerolign.core.layers import Layer
from aerolign.core.outlines import Outline
from aerolign.edges.search import Peak
from aerolign.nguyen2020.repairs.matching import match_buildings
from aerolign.prepare.layout import Start
from aerolign.settings.stages import MatchingSettings


class MatchedScene(NamedTuple):
    """The counts of the matching, and the n pairs that it kept. Offsets are image minus LiDAR."""

    lidar_buildings: int
    image_buildings: int
    candidates: int  # pairs before the filters
    vote: Peak  # for the guiding translation
    offset_m: np.ndarray | None  # (2,)
    xyz_m: np.ndarray  # (n, 3)
    pixels: np.ndarray  # (n, 2)
    heights_m: np.ndarray  # (n,) above the terrain


def pair_scene(
    lidar: list[Outline],
    image: list[Outline],
    start: Start,
    settings: MatchingSettings,
    max_offset_m: float,
    resolution_m: float,
    is_significant: Callable[[Peak], bool],
) -> tuple[dict[str, Layer], MatchedScene]:
    """Match a scene's outlines. Returns the layers of buildings.gpkg, and the pairs.

    Segments lie on the plane at `start.ground_m`, so the roofs are compared as seen on it.
    """
    xyz_m = np.reshape([[*outline.centre_m, outline.z_m] for outline in lidar], (-1, 3))
    seen_m = start.sensor.seen_on(xyz_m, start.ground_m)
    seen = [outline._replace(centre_m=at) for outline, at in zip(lidar, seen_m, strict=True)]
    found = match_buildings(seen, image, settings, max_offset_m, resolution_m, is_significant)
    i, j, kept = found.lidar_index, found.image_index, found.kept
    segments_m = np.reshape([outline.centre_m for outline in image], (-1, 2))[j]
    pixels = start.sensor.to_pixels(np.column_stack([segments_m, np.full(len(j), start.ground_m)]))
    east_m, north_m = (segments_m - seen_m[i]).T
    buildings, lidar_id = _layer(lidar, i, ("z_m", "height_m"))
    segments, image_id = _layer(image, j, ())
    columns = {"lidar_id": lidar_id, "image_id": image_id, "kept": kept}
    columns |= {"reason": np.array(found.reason, str)}
    columns |= {"offset_east_m": east_m, "offset_north_m": north_m}
    layers = {
        "lidar_buildings": buildings,
        "image_buildings": segments,
        "matches": Layer("LineString", np.stack([xyz_m[i, :2], segments_m], 1), columns),
    }
    return layers, MatchedScene(
        lidar_buildings=len(buildings.shapes_m),
        image_buildings=len(segments.shapes_m),
        candidates=len(i),
        vote=found.vote,
        offset_m=found.offset_m,
        xyz_m=xyz_m[i][kept],
        pixels=pixels[kept],
        heights_m=np.array([outline.height_m for outline in lidar])[i][kept],
    )


def _layer(
    outlines: list[Outline], paired: np.ndarray, extras: tuple[str, ...]
) -> tuple[Layer, np.ndarray]:
    """Without the alternatives that found no partner; and the ids of the `paired` in it."""
    is_alternative = np.array([outline.is_alternative for outline in outlines], bool)
    shown = np.union1d(np.flatnonzero(~is_alternative), paired)
    outlines = [outlines[index] for index in shown]
    columns = {"id": np.arange(len(outlines))}
    for name in ("area_m2", "direction_deg", "filling", *extras):
        columns[name] = np.array([getattr(outline, name) for outline in outlines], float)
    columns["alternative"] = is_alternative[shown]
    rings_m = [outline.ring_m for outline in outlines]
    return Layer("Polygon", rings_m, columns), np.searchsorted(shown, paired)
