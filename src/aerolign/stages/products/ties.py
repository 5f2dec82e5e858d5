"""ties/: the reliable ties as a table and a layer, and ground control points for GDAL."""

from pathlib import Path

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.layers import Layer
from aerolign.edges.records import FITTED_TIE
from aerolign.io.atomic import write_text
from aerolign.io.images.vrt import with_gcps
from aerolign.io.results.arrays import read_gathered
from aerolign.io.results.geopackage import write_layers
from aerolign.io.tables import write_csv
from aerolign.models.global_model import GlobalModel
from aerolign.products.control import ground_control, is_reliable, tie_columns
from aerolign.stages.products.scene import StoredScene


def export_ties(
    scene: StoredScene,
    model: GlobalModel,
    windows: list[Path],
    table: Path,
    layer: Path,
    gcps: Path,
) -> None:
    """The ties in `windows` were measured from `model`."""
    parts = (read_gathered([path], "ties", FITTED_TIE) for path in windows)
    ties = np.concatenate([part[is_reliable(part)] for part in parts])
    columns = tie_columns(scene, ties, model.sensor)
    write_csv(table, list(columns), zip(*columns.values(), strict=True))
    write_layers(layer, {"ties": Layer("Point", xy_of(ties), columns)}, scene.cloud.frame)
    write_text(gcps, with_gcps(scene.view.image, scene.view.solution, ground_control(scene, ties)))
