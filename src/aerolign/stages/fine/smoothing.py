"""The fields of shift and lean over one window, and their cross-check by NCMI."""

from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import require_fields

from aerolign.core.edges import EDGE, EXPECTED_EDGE
from aerolign.core.grid import Grid, Raster, mosaic
from aerolign.core.points import SAMPLE
from aerolign.edges.initial import INITIAL_CELL_M
from aerolign.edges.join import displacement_of
from aerolign.edges.records import NCMI_RESIDUAL, POSE, TIE
from aerolign.edges.seamlines import joined_partition
from aerolign.io.results.arrays import read_gathered, write_arrays
from aerolign.io.results.stores import read_edges, stored_view
from aerolign.models.global_model import GlobalModel
from aerolign.prepare.layout import Layout
from aerolign.quality.cross_check import ncmi_residual_m
from aerolign.quality.spread import shared_error_m
from aerolign.quality.windows import smooth_window


def fit_window(
    layout: Layout,
    model: GlobalModel,
    chunks: list[Path],
    samples: list[Path],
    edges: list[Path],
    batches: list[Path],
    fields: list[Raster],
    partitions: list[Raster],
    window: int,
    smoothed: Path,
) -> None:
    """Fit the fields to the window's ties. `fields` are the tiles' initial estimates."""
    own, box = layout.patches_of(window), layout.window_box(window)
    initial = mosaic(fields, Grid.covering(box, INITIAL_CELL_M), 4)
    ties, partition = read_gathered(batches, "ties", TIE), joined_partition(partitions, box)
    steps_m = model.sides.steps_m if model.sides else np.zeros((1, 2))
    bands, ties, patches = smooth_window(ties, own, box, initial, partition, steps_m)
    view = stored_view(chunks, layout.start.decimation, model.sensor)
    expected = require_fields(read_edges([] if model.refusal else edges, box, EDGE), EXPECTED_EDGE)
    if len(ties):
        near = read_edges(samples, box, SAMPLE)
        bands.values[..., NCMI_RESIDUAL] = ncmi_residual_m(view, near, bands, layout.start.pixel_m)
        expected["expected"] = displacement_of(bands, expected)
    if model.physical:
        spread_m = model.physical.shared_m
    else:
        spread_m = shared_error_m(view, expected, layout.start.detail)
    poses = read_gathered(batches, "poses", POSE)
    poses = poses[np.isin(poses["patch"], own)]
    write_arrays(
        smoothed, **bands._asdict(), ties=ties, patches=patches, poses=poses, spread_m=spread_m
    )
