"""One model from the windows, and the verdict on it."""

from pathlib import Path

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.layers import Layer
from aerolign.edges import join
from aerolign.edges.evidence import CLEAR_STRENGTH
from aerolign.edges.records import FITTED_TIE, PATCH, POSE, RELIEF
from aerolign.edges.seamlines import joined_partition, sharp_field
from aerolign.io.atomic import discard, write_json
from aerolign.io.results.arrays import read_arrays, read_gathered
from aerolign.io.results.folders import reference_folder
from aerolign.io.results.geopackage import write_layers
from aerolign.io.results.geotiff import RasterFile, write_pieces, write_raster
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import solution_record
from aerolign.models.fields import BANDS, ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.prepare.layout import Layout
from aerolign.prepare.terrain import TERRAIN_CELL_M
from aerolign.quality.assessment import Measured, assess
from aerolign.quality.uncertainty import RELIABILITY_BANDS
from aerolign.quality.verdict import verdict_of
from aerolign.stages.estimators import ESTIMATORS

_NO_POSE = "No patch has enough points on the image for a pose. Set fine.measure=edges."


def join_patches(
    cloud: CloudMetadata,
    image: ImageMetadata,
    layout: Layout,
    model: GlobalModel,
    windows: list[Path],
    partitions: list[Raster],
    grounds: list[Path],
    measure: str,
    guard: bool,
    above_terrain: bool,
    folder: Path,
    candidate: Path,
    field: Path,
    terrain: Path,
    reliability: Path,
    table: Path,
    changes: Path,
    verdict: Path,
) -> None:
    """Blend the windows, select a correction, assess it, and write the model and the verdict.

    Every file is written after a refusal too, for the report to show.
    """
    for outdated in ("registration.json", "report.html", "layers.qlr"):
        discard(folder / outdated)
    discard(reference_folder(folder) / "registration.json")  # a block's may name these rasters
    frame, estimator = cloud.frame, ESTIMATORS[measure]
    patches = np.sort(read_gathered(windows, "patches", PATCH), order="patch")
    poses = np.sort(read_gathered(windows, "poses", POSE), order="patch")
    fitted = (read_gathered([path], "ties", FITTED_TIE) for path in windows)
    ties = np.concatenate([part[part["strength"] > CLEAR_STRENGTH] for part in fitted])
    rasters = (read_record(path, Raster) for path in windows)
    bands = join.blend_windows(zip(layout.windows, rasters, strict=True), layout.box)
    if estimator.relief_share is not None:
        bands.values[..., RELIEF] = estimator.relief_share
    grid = Grid.covering(layout.box, TERRAIN_CELL_M)
    pieces = join.reference_terrain(
        lambda n: RasterFile(grounds[n], frame).read(), bands, layout, grid
    )
    write_pieces(terrain, grid, pieces, frame, ["terrain_m"])

    shift_lean = Raster(bands.grid, bands.values[..., : len(BANDS)])
    fields = ShiftLeanField(model.sensor, shift_lean, RasterFile(terrain, frame))
    correction = estimator.join(
        fields, poses, layout.patches, above_terrain and model.sensor.is_flat
    )
    if model.refusal:
        patches["status"] = "skipped"
    elif correction is None:
        model = model._replace(refusal=_NO_POSE)
    correction = correction or fields
    partition = joined_partition(partitions, layout.box)
    spread_m = float(np.mean([read_arrays(path)["spread_m"] for path in windows]))
    measured = Measured(fields, bands, ties, patches, partition, spread_m)
    found = assess(layout, image.sensor, model, correction, measured, guard)
    published = found.selected.field
    if found.selected.candidate.is_global:  # the fields are stored as zeros
        correction, published = fields, Raster(bands.grid, np.zeros_like(published.values))
    judged = ties[: len(found.selected.held_out_m)]  # none, if the control points stand alone
    judged["held_out"] = found.selected.held_out_m

    write_pieces(field, *sharp_field(published, partition), frame, BANDS)
    write_raster(reliability, found.reliability, frame, RELIABILITY_BANDS)
    columns = join.patch_columns(patches, judged, poses, layout.patches, published)
    squares = [Box(*sides).corners for sides in layout.patches]
    write_layers(table, {"patches": Layer("Polygon", squares, columns)}, frame)
    write_layers(changes, found.flags.layers(), frame)
    write_json(verdict, verdict_of(found, model.source, patches))
    write_json(candidate, solution_record(cloud, image, found.coarse, correction))
