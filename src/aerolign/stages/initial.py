"""The initial estimate of one tile's shift and lean."""

from pathlib import Path

from aerolign.core.edges import EDGE
from aerolign.core.grid import Box
from aerolign.fine.initial import estimate_field, with_expectation
from aerolign.io.arrays import write_array, write_arrays
from aerolign.io.stores import read_edges, stored_view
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
    expected: Path,
) -> None:
    """Store the estimate, and the tile's edges with the offset at which it expects each."""
    box, view = core.grown(TILE_MARGIN_M), stored_view(chunks, start.decimation, model.sensor)
    near = read_edges([] if model.refusal else edges, box, EDGE)
    initial = estimate_field(view, near, box, start.pixel_m, max_lean).cropped(core)
    write_arrays(field, **initial._asdict())
    write_array(expected, with_expectation(near[core.holds(near["x"], near["y"])], initial))
