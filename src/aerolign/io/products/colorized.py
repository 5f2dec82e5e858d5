"""colorized/<stem>.laz: every record of each input file, with its colour and a flag."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.geometry.grid import Box
from aerolign.geometry.gridding import groups_of
from aerolign.io import clouds
from aerolign.io.atomic import write_json
from aerolign.io.images import open_image
from aerolign.io.las import open_las
from aerolign.io.pixels import ImageReader
from aerolign.io.products import laz
from aerolign.io.products.scene import Scene
from aerolign.io.stores import joined
from aerolign.io.surveys import CloudSurvey
from aerolign.prepare.cells import shares_of
from aerolign.products.blocks import FARTHEST_M
from aerolign.products.colour import gain_for, infrared_band, to_16_bits, values_at
from aerolign.products.lattice import NODE_M, Lattice, box_of
from aerolign.products.paths import distinct_stems
from aerolign.products.sight import HIDDEN, OUTSIDE, VISIBILITIES, visibility_of

BATCH_POINTS = 3_000_000
_SQUARE_M = 256.0


def write_coloured_part(scene: Scene, part: int, parts: int, folder: Path) -> None:
    """The share of the records that the stored part of this number came from, as pieces."""
    cloud, layout = scene.cloud, scene.layout
    counts = [file.point_count for file in cloud.files]
    folder.mkdir(parents=True, exist_ok=True)
    with open_image(scene.image) as reader:
        infrared = _infrared(reader)
        for file, *share in shares_of(counts, part, parts):
            header = laz.coloured_header(
                clouds.read_records(cloud, file)[0], infrared=bool(infrared)
            )
            first, stop = (round(limit * counts[file]) for limit in share)
            for records in _batches(_records(cloud, file, first, stop), header):
                _paint(records, header, scene, Box(*layout.parts[part]), reader)
                laz.write_piece(folder / f"{file}_{first:012}.npz", header, first, records)
                first += len(records)


def join_coloured(scene: Scene, folders: Iterable[Path], summary: Path) -> None:
    """The files go beside `summary`, which counts their flags and is written last."""
    pieces: dict[int, list[Path]] = {}
    for piece in sorted((p for f in folders for p in f.glob("*.npz")), key=lambda p: p.name):
        pieces.setdefault(int(piece.name.split("_")[0]), []).append(piece)
    with open_image(scene.image) as reader:
        infrared = bool(_infrared(reader))
    sources = [file.path for file in scene.cloud.files]
    files: list[dict[str, Any]] = []
    for file, stem in enumerate(distinct_stems(sources)):
        header = laz.coloured_header(clouds.read_records(scene.cloud, file)[0], infrared=infrared)
        flags = laz.join_pieces(summary.with_name(f"{stem}.laz"), header, pieces[file])
        counts = dict(zip(VISIBILITIES, flags.tolist(), strict=True))
        files.append({"file": f"{stem}.laz", "source": sources[file]} | counts)
    totals = {name: sum(file[name] for file in files) for name in VISIBILITIES}
    write_json(summary, {"points": sum(totals.values())} | totals | {"files": files})


def _infrared(reader: ImageReader) -> int | None:
    return infrared_band(reader.dataset.descriptions, reader.bands.colour, reader.bands.alpha)


def _records(cloud: CloudSurvey, file: int, start: int, stop: int) -> Iterator[np.ndarray]:
    if cloud.files[file].text is None:
        with open_las(cloud.files[file].path) as las:
            yield from (records.array for records in las.read(start, stop))
        return
    first = 0
    for records in clouds.read_records(cloud, file)[1]:
        yield records.array[max(start - first, 0) : stop - first]
        if (first := first + len(records)) >= stop:
            return


def _batches(chunks: Iterable[np.ndarray], header: Any) -> Iterator[np.ndarray]:
    batch: list[np.ndarray] = []
    for chunk in filter(len, chunks):
        if sum(map(len, batch)) >= BATCH_POINTS:
            records, batch = joined(batch, batch[0].dtype), []
            yield records
        batch.append(laz.widened(chunk, header))
    if batch:
        records, batch = joined(batch, batch[0].dtype), []
        yield records


def _paint(
    records: np.ndarray, header: Any, scene: Scene, stored: Box, reader: ImageReader
) -> None:
    """Square by square, since a file's points may come in any order."""
    stored_xyz = np.array([records[axis] for axis in "XYZ"], float)
    xyz_m = scene.cloud.frame.to_local(stored_xyz.T * header.scales + header.offsets)
    x, y, z = (np.clip(axis, -1e9, 1e9).astype(np.float32) for axis in xyz_m.T)
    del stored_xyz, xyz_m
    near = np.flatnonzero(scene.layout.box.grown(FARTHEST_M).holds(x, y))
    bands = (reader.bands.colour * 3)[:3]
    if (infrared := _infrared(reader)) and "nir" in (records.dtype.names or ()):
        bands.append(infrared)
    colours = np.zeros((len(bands), len(records)), np.uint16)
    flags = np.full(len(records), OUTSIDE, np.uint8)
    row, col = (np.floor(axis[near] / _SQUARE_M).astype(np.int32) for axis in (-y, x))
    for group in groups_of(row * 4096 + col):
        chosen = near[group]
        colours[:, chosen], flags[chosen] = _colours(
            x[chosen], y[chosen], z[chosen], scene, stored, reader, bands
        )
    for name, values in zip(("red", "green", "blue", "nir"), colours, strict=False):
        records[name] = values
    records[laz.FLAG] = flags


def _colours(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    scene: Scene,
    stored: Box,
    reader: ImageReader,
    bands: list[int],
) -> tuple[np.ndarray, np.ndarray]:
    """(bands, n) colours and (n,) flags. The job has the tiles' sight only around `stored`."""
    box = box_of(x, y)
    if len(x) > 3 * box.grown(NODE_M).area / NODE_M**2:
        pixels = Lattice.of(scene.solution.project, box, scene.level_m).project(x, y, z)
    else:
        pixels = scene.solution.project(np.column_stack([x, y, z]).astype(float))
    colours, flags = np.zeros((len(bands), len(x)), np.uint16), np.zeros(len(x), np.uint8)
    if box.grown(1).clipped(stored).area:
        flags = visibility_of(scene.sight(box), x, y, z)
    shown = Box(0, 0, *scene.size).holds(*pixels.T)
    if shown.any():
        inside = slice(None) if shown.all() else np.flatnonzero(shown)
        values, valid = values_at(reader.read_raw, pixels[inside])
        if reader.bands.palette:
            table = np.array([colour for _, colour in sorted(reader.dataset.colormap(1).items())])
            values = table.astype(np.uint8).take(values[0], 0, mode="clip").T[: len(bands)]
        else:
            values = values[np.subtract(bands, 1)]
        colours[:, inside] = to_16_bits(values, gain_for(scene.image.dtype, scene.image.stretch))
        shown[inside] = valid & values[:3].any(0)  # black is a collar, as in the registration
    flags[~shown] = OUTSIDE
    return colours * (shown & (flags != HIDDEN)), flags
