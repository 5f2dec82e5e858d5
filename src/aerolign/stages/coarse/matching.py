"""The pairs of buildings of the whole scene."""

from pathlib import Path

from aerolign.core.cloud import CloudMetadata
from aerolign.io.atomic import write_json
from aerolign.io.results.arrays import read_arrays
from aerolign.io.results.geopackage import write_layers
from aerolign.io.results.stores import read_outlines
from aerolign.nguyen2020.repairs.pairing import pair_scene
from aerolign.prepare.layout import Start
from aerolign.quality.significance import is_significant
from aerolign.settings.stages import MatchingSettings


def pair_buildings(
    cloud: CloudMetadata,
    start: Start,
    lidar: list[Path],
    image: list[Path],
    matching: MatchingSettings,
    max_offset_m: float,
    layers: Path,
    pairs: Path,
) -> None:
    """Pair the LiDAR's buildings with the image's segments, and store them for a GIS too.

    `lidar` and `image` hold each tile's outlines.
    """
    buildings, segments = (
        [each for path in paths for each in read_outlines(path)] for paths in (lidar, image)
    )
    cell_m = max(float(read_arrays(path)["cell_m"]) for path in lidar + image)
    found, record = pair_scene(
        buildings, segments, start, matching, max_offset_m, cell_m, is_significant
    )
    write_layers(layers, found, cloud.frame)
    write_json(pairs, record)
