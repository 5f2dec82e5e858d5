"""One tile's buildings, and the edges that the image may show."""

from functools import partial
from pathlib import Path

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box
from aerolign.io.results.arrays import write_array
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.stores import read_stored_points, write_outlines
from aerolign.io.vectors.masks import read_exclusion
from aerolign.nguyen2020.lidar_buildings import BUILDING_MARGIN_M
from aerolign.nguyen2020.repairs.tile import extract_tile
from aerolign.prepare.coverage import Coverage
from aerolign.prepare.surface import cell_for_density
from aerolign.settings.stages import BuildingSettings


def extract_lidar_buildings(
    cloud: CloudMetadata,
    coverage: Coverage,
    parts: list[Path],
    terrain: Path,
    core: Box,
    buildings: BuildingSettings,
    exclude: list[str],
    outlines: Path,
    edges: Path,
    samples: Path,
    slopes: Path,
) -> None:
    """Store one tile's building outlines, edges, samples and steep slopes.

    Each building and edge belongs to the one tile whose `core` holds its centre.
    """
    cell_m = cell_for_density(coverage.density_in(core), cloud.spacing_m)
    if cell_m > 1 and not cloud.spacing_m:  # better some empty cells than no small houses
        cell_m = round(cell_m ** (2 / 3) * 20) / 20
    points = read_stored_points(parts, core.grown(BUILDING_MARGIN_M))
    ground = RasterFile(terrain, cloud.frame).read()
    exclusion_on = partial(read_exclusion, exclude, cloud.frame)
    found = extract_tile(points, ground, core, cell_m, buildings, exclusion_on)
    write_outlines(outlines, found.outlines, cell_m=cell_m)
    write_array(edges, found.edges)
    write_array(samples, found.samples)
    write_array(slopes, found.slopes)
