"""One tile of the LiDAR: its buildings with the repairs under `buildings`, and its edges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.outlines import Outline
from aerolign.nguyen2020.lidar_buildings import BUILDING_MARGIN_M, outline_buildings
from aerolign.prepare.edges import find_edges, find_slopes
from aerolign.prepare.roofs import label_buildings, label_faces
from aerolign.prepare.samples import thinned_surface
from aerolign.prepare.surface import grid_for, model_surface, without_spikes
from aerolign.settings.stages import BuildingSettings


class Extracted(NamedTuple):
    """What the registration takes from a tile."""

    outlines: list[Outline]
    edges: np.ndarray  # EDGE
    samples: np.ndarray  # SAMPLE
    slopes: np.ndarray  # EDGE; none if the points have intensity, and so come from a laser


def extract_tile(
    points: np.ndarray,
    terrain: Raster,
    tile: Box,
    cell_m: float,
    settings: BuildingSettings,
    exclusion_on: Callable[[Grid], np.ndarray],
) -> Extracted:
    """Model the surface on cells of `cell_m`, and find the buildings and edges that `tile` owns.

    `points` are POINT records with a margin. `exclusion_on` marks the cells of a grid to leave out.
    """
    box = tile.grown(BUILDING_MARGIN_M).clipped(
        Box.around(np.c_[points["x"], points["y"]]).grown(2)
    )
    points = without_spikes(points, box)
    ground = Raster(terrain.grid, np.ascontiguousarray(terrain.values[..., 0]))
    surface = model_surface(points, ground, grid_for(points, box, cell_m))
    # Edges also judge the paper's method, so their roofs never take trees or hillsides.
    labels = roofs = label_buildings(surface, surface.height_m, settings, reject_vegetation=True)
    if settings.height_above == "mean_ground":
        above_m = surface.z_m - ground.cropped(tile).values.mean()
        labels = label_buildings(surface, above_m, settings, settings.reject_vegetation)
    elif not settings.reject_vegetation:
        labels = label_buildings(surface, surface.height_m, settings, reject_vegetation=False)
    edges = find_edges(points, surface, roofs > 0, terrain)
    samples = thinned_surface(points, surface, roofs > 0, terrain)
    grid = Grid.covering(tile, 1.0)
    allowed = Raster(grid, ~exclusion_on(grid))

    def outlines_of(regions: np.ndarray) -> list[Outline]:
        return outline_buildings(regions, surface.grid, surface.z_m, surface.height_m, tile)

    outlines = outlines_of(labels)
    if settings.faces:
        faces = outlines_of(label_faces(surface, labels))
        outlines += [face._replace(is_alternative=True) for face in faces]
    outlines = [outline for outline in outlines if allowed.nearest(*outline.centre_m)]

    def kept(records: np.ndarray) -> np.ndarray:
        x, y = records["x"], records["y"]
        return records[tile.holds(x, y) & allowed.nearest(x, y)]

    slopes = edges[:0] if points["intensity"].any() else find_slopes(surface, terrain)
    return Extracted(outlines, kept(edges), kept(samples), kept(slopes))
