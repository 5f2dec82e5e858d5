"""Every offset of one tile's edges against the image."""

from pathlib import Path

import numpy as np

from aerolign.edges.search import search_tile
from aerolign.io.results.arrays import write_arrays
from aerolign.io.results.stores import stored_view
from aerolign.models.global_model import Wide
from aerolign.prepare.layout import Start


def search_offsets(
    start: Start,
    chunks: list[Path],
    edges: Path,
    max_offset_m: float,
    search: Path,
    wide: Wide | None = None,
) -> None:
    """Store the tile's Search, from the start or from what the wider search found."""
    view = stored_view(chunks, start.decimation, (wide or start).sensor)
    if wide:  # which leaves a few metres
        max_offset_m = min(max_offset_m, 60)
    found = search_tile(view, np.load(edges), start.pixel_m, start.overlap_m2, max_offset_m)
    write_arrays(search, **found._asdict())
