"""The wider search, which runs only where the first finds nothing."""

from pathlib import Path

import numpy as np

from aerolign.edges.wide import search_widely
from aerolign.io.atomic import write_json
from aerolign.io.results.stores import stored_view
from aerolign.prepare.layout import Start
from aerolign.quality.global_model import judge_widening
from aerolign.settings.stages import CoarseSettings


def widen_search(
    start: Start, chunks: list[Path], edges: list[Path], coarse: CoarseSettings, wide: Path
) -> None:
    """Search far offsets, rotations and scales, with the edges of the scene's middle tiles."""
    view = stored_view(chunks, start.decimation, start.sensor)
    records = np.concatenate([np.load(path) for path in edges])
    found = search_widely(view, records, start.pixel_m, start.overlap_m2, coarse)
    write_json(wide, judge_widening(start.sensor, found, coarse))
