"""A thin sample of a tile's roofs and open ground, for the NCMI cross-check."""

import numpy as np
from numpy.lib.recfunctions import require_fields

from aerolign.core.grid import Grid, Raster
from aerolign.core.gridding import highest
from aerolign.core.points import SAMPLE
from aerolign.prepare.surface import OPEN_GROUND_M, Surface
from aerolign.prepare.terrain import with_heights_above

_SPACING_M = 1.4  # some thousands for each window of the cross-check


def thinned_surface(
    points: np.ndarray, surface: Surface, roofs: np.ndarray, terrain: Raster
) -> np.ndarray:
    """Thin (n,) POINT records to the highest on roofs and open ground, as SAMPLE records.

    `roofs` and `terrain` are as for `find_edges`. Trees are left out, since MI drags them onto
    their shadows.
    """
    grid = Grid.covering(surface.grid.box, max(_SPACING_M, surface.grid.cell_m))
    index = highest(grid.flat_index(points["x"], points["y"]), points["z"], grid.rows * grid.cols)
    samples = with_heights_above(require_fields(points.take(index[index >= 0]), SAMPLE), terrain)
    is_open = samples["height"] - samples["relief"] < OPEN_GROUND_M
    samples["roof"] = Raster(surface.grid, roofs).nearest(samples["x"], samples["y"]) & ~is_open
    return samples[samples["roof"] | is_open]
