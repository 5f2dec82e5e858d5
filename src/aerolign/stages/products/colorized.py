"""colorized/<stem>.laz: every record of each input file, with its colour and a flag."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.cells import shares_of
from aerolign.core.cloud import CloudFile, CloudMetadata
from aerolign.core.grid import Box
from aerolign.core.points import joined
from aerolign.errors import InputError
from aerolign.io.atomic import discard, replacing, write_json
from aerolign.io.clouds import laz
from aerolign.io.clouds import points as clouds
from aerolign.io.clouds.extra_bytes import FLAG
from aerolign.io.clouds.las_header import LasHeader
from aerolign.io.images.pixels import ImageReader, open_image
from aerolign.models.image import ImageMetadata
from aerolign.products.colour import bands_of, colours_of, windows_under
from aerolign.products.scaling import Scaling, range_of
from aerolign.products.scene import RegisteredScene
from aerolign.products.visibility import HIDDEN, OUTSIDE, VISIBILITIES
from aerolign.settings.products import cloud_names
from aerolign.stages.products.scene import StoredScene

BATCH_POINTS = 3_000_000  # about 100 MB of records
_CHANNELS = ("red", "green", "blue", "nir")


def measure_colours(scene: StoredScene, scaling: Path) -> None:
    """The scaling that holds every value under the cloud."""
    limits = stored_range(scene)
    write_json(scaling, Scaling.spanning(scene.image.dtype, *limits) if limits else Scaling())


def stored_range(scene: RegisteredScene) -> tuple[float, float] | None:
    """Of the pixels under the cloud. 8 bits and palettes need no look."""
    if (image := scene.image).dtype == "uint8" or image.bands.palette:
        return None
    with open_image(image) as reader:
        windows = (reader.read_raw(*window) for window in windows_under(scene))
        return range_of(windows, colour_bands(reader), image.bands.nodata)


def colour_points(
    scene: StoredScene, scaling: Scaling, unseen: str, part: int, part_count: int, piece: Path
) -> None:
    """The share of the records that the stored part of this number came from, as pieces."""
    cloud, stored = scene.cloud, Box(*scene.layout.parts[part])
    with open_image(scene.image) as reader:
        header_of = partial(_header, cloud, colour_bands(reader))
        colour = partial(_colours, scene, stored, reader, scaling)
        write_share(cloud, header_of, colour, unseen, part, part_count, piece)


def write_share(
    cloud: CloudMetadata,
    header_of: Callable[[int], LasHeader],
    colour: Callable[[np.ndarray, LasHeader], tuple[np.ndarray, np.ndarray]],
    unseen: str,
    part: int,
    part_count: int,
    piece: Path,
) -> None:
    """`header_of` gives a file's coloured header, and `colour` the colours and flags of records."""
    if cloud.is_surface_model:  # the file was asked for by name
        raise InputError(
            f"{cloud.files[0].path}: a surface model has no points to colour. Ask for true_ortho."
        )
    counts = [file.point_count for file in cloud.files]
    for file, *share in shares_of(counts, part, part_count):
        header = header_of(file)
        first, stop = (round(limit * counts[file]) for limit in share)
        for records in _batches(clouds.read_las_records(cloud, file, first, stop), header):
            colours, flags = colour(records, header)
            _paint(records, colours, flags, cloud.files[file] if unseen == "keep" else None)
            laz.write_piece(piece / f"{file}_{first:012}.npz", header, first, records)
            first += len(records)


def join_colorized(
    cloud: CloudMetadata,
    image: ImageMetadata,
    scaling: Scaling,
    unseen: str,
    copc: bool,
    pieces: list[Path],
    summary: Path,
) -> str:
    """The files go beside `summary`, which counts their flags, as does the sentence returned."""
    with open_image(image) as reader:
        bands = colour_bands(reader)
    totals, files = join_shares(cloud, partial(_header, cloud, bands), copc, pieces, summary.parent)
    used = scaling_record(scaling, bands)
    write_json(summary, totals | {"scaling": used, "unseen": unseen, "files": files})
    return (
        "Of {points:,} points, {outside:,} lie outside the image, {hidden:,} are hidden and "
        "{behind_foliage:,} are behind foliage."
    ).format_map(totals)


def join_shares(
    cloud: CloudMetadata,
    header_of: Callable[[int], LasHeader],
    copc: bool,
    pieces: list[Path],
    folder: Path,
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Write the files in `folder`. Returns the counts of the flags, in all and by file."""
    by_file: dict[int, list[Path]] = {}
    for piece in sorted((p for f in pieces for p in f.glob("*.npz")), key=lambda p: p.name):
        by_file.setdefault(int(piece.name.split("_")[0]), []).append(piece)
    sources = [file.path for file in cloud.files]
    files: list[dict[str, Any]] = []
    names = zip(cloud_names(sources, copc), cloud_names(sources, not copc), strict=True)
    for file, (name, other_name) in enumerate(names):
        header = header_of(file)
        with replacing(folder / name) as scratch:
            flags = _write(scratch, header, cloud, file, by_file.get(file, []), copc)
        discard(folder / other_name)
        counts = dict(zip(VISIBILITIES, flags.tolist(), strict=True))
        files.append({"file": name, "source": sources[file]} | counts)
    totals = {name: sum(file[name] for file in files) for name in VISIBILITIES}
    return {"points": sum(totals.values())} | totals, files


def scaling_record(scaling: Scaling, bands: list[int]) -> dict[str, Any]:
    """As summary.json has it."""
    return scaling._asdict() | {"bands": dict(zip(_CHANNELS, bands, strict=False))}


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


def _header(cloud: CloudMetadata, bands: list[int], file: int) -> LasHeader:
    return laz.coloured_header(clouds.las_header_of(cloud, file), infrared=len(bands) > 3)


def colour_bands(reader: ImageReader) -> list[int]:
    """Those for red, green, blue and any infrared."""
    return bands_of(reader.dataset.descriptions, reader.bands)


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


def local_points(records: np.ndarray, header: LasHeader, cloud: CloudMetadata) -> np.ndarray:
    """(3, n) float32."""
    xyz_m = np.empty((3, len(records)), np.float32)
    for first in range(0, len(records), 1 << 16):  # while they are in the processor's cache
        part = np.s_[first : first + (1 << 16)]
        xyz = np.array([records[axis][part] for axis in "XYZ"], float).T
        local_m = cloud.frame.to_local(xyz * header.scales + header.offsets)
        xyz_m[:, part] = np.clip(local_m.T, -1e9, 1e9)
    return xyz_m


def palette_of(reader: ImageReader) -> dict[int, tuple[int, ...]] | None:
    """None for an image without one."""
    return reader.dataset.colormap(1) if reader.bands.palette else None


def _colours(
    scene: RegisteredScene,
    stored: Box,
    reader: ImageReader,
    scaling: Scaling,
    records: np.ndarray,
    header: LasHeader,
) -> tuple[np.ndarray, np.ndarray]:
    xyz_m = local_points(records, header, scene.cloud)
    bands = colour_bands(reader)[: 4 if "nir" in (records.dtype.names or ()) else 3]
    return colours_of(xyz_m, scene, stored, reader.read_raw, bands, palette_of(reader), scaling)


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
