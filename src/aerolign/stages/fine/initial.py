"""The initial estimate of one tile's shift and lean."""

from pathlib import Path

from aerolign.core.edges import EDGE
from aerolign.core.grid import Box
from aerolign.edges.partition import estimate_mosaic_segments, without_estimate
from aerolign.io.results.arrays import write_array, write_arrays
from aerolign.io.results.stores import read_edges, stored_view
from aerolign.models.global_model import GlobalModel
from aerolign.prepare.layout import TILE_MARGIN_M, Start


def estimate_tile(
    start: Start,
    model: GlobalModel,
    chunks: list[Path],
    edges: list[Path],
    core: Box,
    max_lean: float,
    field: Path,
    partition: Path,
    expected: Path,
) -> None:
    """Store a tile's initial estimate, its mosaic segments, and its edges' expected offsets."""
    box, view = core.grown(TILE_MARGIN_M), stored_view(chunks, start.decimation, model.sensor)
    near = read_edges([] if model.refusal else edges, box, EDGE)
    if model.physical and not model.physical.is_underfit:
        initial, segments, near = without_estimate(near, box)
    else:
        initial, segments, near = estimate_mosaic_segments(
            view, near, box, start.detail, max_lean, model.sides
        )
    write_arrays(field, **initial.cropped(core)._asdict())
    write_arrays(partition, **segments.cropped(core)._asdict())
    write_array(expected, near[core.holds(near["x"], near["y"])])
