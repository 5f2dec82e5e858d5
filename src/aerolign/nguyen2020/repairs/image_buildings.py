"""The image's segments, with the repair `segments.further_bandwidths`."""

import numpy as np

from aerolign.core.grid import Box, Raster
from aerolign.core.outlines import Outline
from aerolign.nguyen2020.image_buildings import choose_bandwidth, roof_segments
from aerolign.settings.stages import SegmentSettings

FURTHER_BANDWIDTHS = 0.5, 1.6  # no one bandwidth suits both dull roofs and cluttered ones


def segment_tile(
    image: Raster, core: Box, settings: SegmentSettings, lidar_areas_m2: np.ndarray
) -> tuple[list[Outline], float]:
    """The `roof_segments` of an RGBA image, and the bandwidth that made the main ones.

    The (n,) areas of the LiDAR's buildings give the size of a roof.
    """
    bandwidth = settings.bandwidth or choose_bandwidth(image, lidar_areas_m2)
    outlines = roof_segments(image, core, bandwidth, settings)
    for factor in FURTHER_BANDWIDTHS if settings.further_bandwidths else ():
        further = roof_segments(image, core, factor * bandwidth, settings)
        outlines += [outline._replace(is_alternative=True) for outline in further]
    return outlines, bandwidth
