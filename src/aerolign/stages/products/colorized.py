"""colorized/<stem>.laz: every record of each input file, with its colour and a flag."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aerolign.core.cells import shares_of
from aerolign.core.cloud import CloudFile, CloudMetadata
from aerolign.core.points import joined
from aerolign.errors import InputError
from aerolign.io.atomic import discard, read_json, replacing, write_json
from aerolign.io.clouds import laz
from aerolign.io.clouds import points as clouds
from aerolign.io.clouds.extra_bytes import FLAG
from aerolign.io.clouds.las_header import LasHeader
from aerolign.io.images.pixels import ImageReader, open_image
from aerolign.products.colour import bands_of, colours_of, pixel_colours, windows_under
from aerolign.products.scaling import Scaling, range_of
from aerolign.products.scene import RegisteredScene, RegisteredView
from aerolign.products.visibility import HIDDEN, OUTSIDE, VISIBILITIES
from aerolign.settings.products import cloud_names
from aerolign.stages.products.scene import StoredScene

BATCH_POINTS = 3_000_000  # about 100 MB of records
_CHANNELS = ("red", "green", "blue", "nir")
_COUNTS = "views.json"  # in a piece: the points of each view


class ViewColours(NamedTuple):
    """How one image's values become colours."""

    number: int
    registered: bool
    bands: list[int]  # for red, green, blue and any infrared
    scaling: Scaling


def measure_colours(scene: StoredScene, colours: Path) -> None:
    """Store each view's bands and scaling, which holds every value under the cloud.

    Images of one data type share a scaling, so that their colours can be compared.
    """
    bands, ranges = {}, dict[str, list[float]]()
    scaled = [
        view for view in scene.views if view.image.dtype != "uint8" and not view.image.bands.palette
    ]
    for view in scene.views:
        with open_image(view.image) as reader:
            bands[view] = bands_of(reader.dataset.descriptions, reader.bands)
            if view in scaled:
                windows = (reader.read_raw(*each) for each in windows_under(scene.layout, view))
                limits = range_of(windows, bands[view], view.image.bands.nodata)
                ranges.setdefault(view.image.dtype, []).extend(limits if any(limits) else ())
    count, found = min(map(len, bands.values())), {}  # infrared only if all have it
    for view in scene.views:
        scaling = Scaling()
        if view in scaled and (values := ranges[view.image.dtype]):
            scaling = Scaling.spanning(view.image.dtype, min(values), max(values))
        found[view.stem] = ViewColours(
            view.number, view.is_registered, bands[view][:count], scaling
        )
    write_json(colours, found)


def colour_points(
    scene: StoredScene,
    colours: dict[str, ViewColours],
    unseen: str,
    part: int,
    part_count: int,
    piece: Path,
) -> None:
    """Colour the share of the records that the stored part of this number came from."""
    cloud, counts = scene.cloud, np.zeros(len(colours) + 1, int)
    if cloud.is_surface_model:  # the file was asked for by name
        raise InputError(
            f"{cloud.files[0].path}: a surface model has no points to colour. Ask for true_ortho."
        )
    with ExitStack() as files:

        @lru_cache(1)
        def reader_of(view: RegisteredView) -> ImageReader:
            files.close()  # one at a time
            return files.enter_context(open_image(view.image))

        def colours_at(view: RegisteredView, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            reader, own, nodata = reader_of(view), colours[view.stem], view.image.bands.nodata
            palette = reader.dataset.colormap(1) if reader.bands.palette else None
            return pixel_colours(reader.read_raw, pixels, own.bands, palette, own.scaling, nodata)

        for file, *share in shares_of([each.point_count for each in cloud.files], part, part_count):
            header = _header(scene, colours, file)
            first, stop = (round(limit * cloud.files[file].point_count) for limit in share)
            for records in _batches(clouds.read_las_records(cloud, file, first, stop), header):
                band_count = _band_count(colours) if "nir" in (records.dtype.names or ()) else 3
                xyz_m = _local_points(records, header, cloud)
                values, flags, numbers = colours_of(xyz_m, scene, colours_at, band_count)
                _paint(records, values, flags, cloud.files[file] if unseen == "keep" else None)
                if scene.is_block:
                    laz.put_views(records, header, numbers)
                    counts += np.bincount(numbers, minlength=len(counts))
                laz.write_piece(piece / f"{file}_{first:012}.npz", header, first, records)
                first += len(records)
    write_json(piece / _COUNTS, counts)


def join_colorized(
    scene: StoredScene,
    colours: dict[str, ViewColours],
    unseen: str,
    copc: bool,
    pieces: list[Path],
    summary: Path,
) -> str:
    """Write the coloured files beside `summary`, which counts their flags as the sentence does."""
    by_file: dict[int, list[Path]] = {}
    for piece in sorted((p for f in pieces for p in f.glob("*.npz")), key=lambda p: p.name):
        by_file.setdefault(int(piece.name.split("_")[0]), []).append(piece)
    sources = [file.path for file in scene.cloud.files]
    files: list[dict[str, Any]] = []
    names = zip(cloud_names(sources, copc), cloud_names(sources, not copc), strict=True)
    for file, (name, other_name) in enumerate(names):
        header = _header(scene, colours, file)
        with replacing(summary.with_name(name)) as scratch:
            flags = _write(scratch, header, scene.cloud, file, by_file.get(file, []), copc)
        discard(summary.with_name(other_name))
        counts = dict(zip(VISIBILITIES, flags.tolist(), strict=True))
        files.append({"file": name, "source": sources[file]} | counts)
    totals = {name: sum(file[name] for file in files) for name in VISIBILITIES}
    totals = {"points": sum(totals.values())} | totals
    by_view = np.sum([read_json(piece / _COUNTS) for piece in pieces], 0)
    views = [
        {"view": own.number, "image": stem, "registered": own.registered}
        | {"points": by_view[own.number]}
        | {
            "scaling": own.scaling._asdict()
            | {"bands": dict(zip(_CHANNELS, own.bands, strict=False))}
        }
        for stem, own in colours.items()
    ]
    used = {"views": views} if scene.is_block else {"scaling": views[0]["scaling"]}
    write_json(summary, totals | used | {"unseen": unseen, "files": files})
    return (
        "Of {points:,} points, {outside:,} lie outside the image, {hidden:,} are hidden and "
        "{behind_foliage:,} are behind foliage."
    ).format_map(totals)


def _write(
    path: Path, header: LasHeader, cloud: CloudMetadata, file: int, pieces: list[Path], copc: bool
) -> np.ndarray:
    from aerolign.io.clouds.copc import copc_header, write_copc
    from aerolign.io.clouds.las_crs import with_registered_crs

    source = Path(cloud.files[file].path)
    if not copc:
        return laz.join_pieces(path, with_registered_crs(header, source, cloud), pieces)
    plain = path.with_name("plain")
    flags = laz.join_pieces(plain, header, pieces)
    header = with_registered_crs(copc_header(header), source, cloud, as_wkt=True)
    write_copc(path, header, plain, path.parent)
    return flags


def _band_count(colours: dict[str, ViewColours]) -> int:
    return len(next(iter(colours.values())).bands)


def _header(scene: RegisteredScene, colours: dict[str, ViewColours], file: int) -> LasHeader:
    source = clouds.las_header_of(scene.cloud, file)
    return laz.coloured_header(source, infrared=_band_count(colours) > 3, views=scene.is_block)


def _batches(chunks: Iterable[np.ndarray], header: LasHeader) -> Iterator[np.ndarray]:
    batch: list[np.ndarray] = []
    for chunk in filter(len, chunks):
        if sum(map(len, batch)) >= BATCH_POINTS:
            records, batch = joined(batch, batch[0].dtype), []
            yield records
        batch.append(laz.widened(chunk, header))
    if batch:
        records, batch = joined(batch, batch[0].dtype), []
        yield records


def _local_points(records: np.ndarray, header: LasHeader, cloud: CloudMetadata) -> np.ndarray:
    """(3, n) float32."""
    xyz_m = np.empty((3, len(records)), np.float32)
    for first in range(0, len(records), 1 << 16):  # while they are in the processor's cache
        part = np.s_[first : first + (1 << 16)]
        xyz = np.array([records[axis][part] for axis in "XYZ"], float).T
        local_m = cloud.frame.to_local(xyz * header.scales + header.offsets)
        xyz_m[:, part] = np.clip(local_m.T, -1e9, 1e9)
    return xyz_m


def _paint(
    records: np.ndarray, colours: np.ndarray, flags: np.ndarray, kept: CloudFile | None
) -> None:
    """Points that get no colour turn black, unless the colours of their file are `kept`."""
    is_unseen = (flags == OUTSIDE) | (flags == HIDDEN)
    for name, values in zip(_CHANNELS, colours, strict=False):
        if kept:
            old = records[name]
            if 0 < kept.brightest <= 255:  # 8 bits would look black among 16
                old = np.where(old <= 255, old * np.uint16(257), old)
            values = np.where(is_unseen, old, values)
        records[name] = values
    records[FLAG] = flags
