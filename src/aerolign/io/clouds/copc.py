"""A cloud as COPC 1.0 (copc.io): LAZ whose chunks are the nodes of an octree.

Each node holds an even random share of the points under it. They are sorted on disk.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import lazrs
import numpy as np

from aerolign.io.clouds.las import Fields, open_las
from aerolign.io.clouds.las_header import LASZIP, LasHeader, Record
from aerolign.io.clouds.laz import compressed_chunk, finish_laz, laszip_of, widened

NODE_POINTS = 60_000  # about what a viewer fetches at once
SORTED_POINTS = 3_000_000  # held at once
_SAMPLE_POINTS = 1_000_000  # from which the nodes' counts are estimated
_DEPTH = 19  # so that a node's number fits 63 bits
_INFO, _HIERARCHY = (b"copc", 1), (b"copc", 1000)
_LAX = (b"LAStools", 30)  # an index of the points in their old order
_WAVEFORM_BITS = 0b110  # of the global encoding


class _Octree(NamedTuple):
    """The cube around a cloud, and a sample from which the counts of its nodes are estimated."""

    corner: np.ndarray  # (3,) the least x, y and z
    half: float  # of its side
    sample: np.ndarray  # the sorted leaves of every `step`-th point
    step: int


def copc_header(source: LasHeader) -> LasHeader:
    """Convert a coloured cloud's header to one for COPC, in point format 7 or 8.

    Waveforms, for which COPC has no room, and LAStools' index are dropped.
    """
    point_format = 8 if "nir" in (source.dtype.names or ()) else 7
    header = source.without(_LAX).with_points(point_format, source.extra_fields)
    header = header.changed(encoding=header["encoding"] & ~_WAVEFORM_BITS, minor=4)
    return replace(header, after_block=b"", after_records=b"")


def write_copc(path: Path, header: LasHeader, source: Path, scratch: Path) -> None:
    """Write the points of the LAZ file `source` to `path` as COPC.

    `header` comes from `copc_header`, and the bounds that `source` states must be right. The points
    are sorted through files in the folder `scratch`. Raises InputError if `source` is damaged.
    """
    with open_las(source, Fields.base() | Fields.Z) as las:
        bounds, count = las.header.bounds, las.count
        half = max(np.ptp(bounds, axis=0).max() / 2, 1e-6) * (1 + 1e-6)
        corner = bounds[0] - half * 1e-6
        step = count // _SAMPLE_POINTS + 1
        sample = np.sort(np.hstack([_leaves(p[::step], corner, half) for p in las.read(0, count)]))
    octree, laszip = _Octree(corner, half, sample, step), laszip_of(header, variable=True)
    info = Record(_INFO, bytes(160), b"COPC info")
    records = [info, Record(LASZIP, bytes(laszip.record_data())), *header.records]
    header = replace(header, records=records)
    returns, times = np.zeros(16, np.int64), []
    entries: dict[int, tuple[int, int, int]] = {}  # by node: first byte, bytes and points
    with path.open("wb") as file:
        file.write(header.packed(returns, bounds, 0) + bytes(8))
        for node, points in _nodes(source, header, octree, scratch):
            start = file.tell()
            entries[node] = start, file.write(compressed_chunk(laszip, points)), len(points)
            returns += np.bincount(np.asarray(header.scaled(points).return_number), minlength=16)
            times += [points["gps_time"].min(), points["gps_time"].max()]
        table_byte = file.tell()
        lazrs.write_chunk_table(file, [(n, size) for _, size, n in entries.values()], laszip)
        end_byte, page = file.tell(), _page(entries)
        spacing = 2 * half / NODE_POINTS**0.5
        numbers = *(corner + half), half, spacing, end_byte + 60, len(page), min(times), max(times)
        records[0] = info._replace(data=struct.pack("<5d2Q2d88x", *numbers))
        extended = [Record(_HIERARCHY, page, b"EPT hierarchy"), *header.extended]
        header = replace(header, records=records, extended=extended)
        finish_laz(file, header, header.packed(returns, bounds, end_byte), table_byte)


def _leaves(points: np.ndarray, corner: np.ndarray, half: float) -> np.ndarray:
    """Numbers of the deepest nodes: a 1, then three bits a level. A parent's is 3 bits shorter."""
    numbers = np.full(len(points), 1 << 3 * _DEPTH, np.int64)
    for axis, name in enumerate("xyz"):
        shares = (np.asarray(points[name]) - corner[axis]) / (2 * half)
        cells = np.clip(shares * (1 << _DEPTH), 0, (1 << _DEPTH) - 1).astype(np.int64)
        for bit in range(_DEPTH):
            numbers |= (cells >> bit & 1) << (3 * bit + axis)
    return numbers


def _node_of(leaves: np.ndarray, draws: np.ndarray, octree: _Octree) -> np.ndarray:
    """The highest node above each leaf whose share of the points reaches its draw from 0 to 1."""
    nodes, open_ = leaves.copy(), np.arange(len(leaves))
    for shift in range(3 * _DEPTH, 0, -3):
        above = leaves[open_] >> shift
        first, stop = np.searchsorted(octree.sample, [above << shift, (above + 1) << shift])
        is_taken = draws[open_] * (stop - first) * octree.step < NODE_POINTS
        nodes[open_[is_taken]], open_ = above[is_taken], open_[~is_taken]
    return nodes


def _nodes(
    source: Path, header: LasHeader, octree: _Octree, scratch: Path
) -> Iterator[tuple[int, np.ndarray]]:
    """Each node's number and records."""
    random, dtype = np.random.default_rng(0), np.dtype([("node", "i8"), ("point", header.dtype)])
    with open_las(source) as las:
        piles = [scratch / f"{n}.bin" for n in range(las.count // SORTED_POINTS + 1)]
        pile_of: dict[int, int] = {}
        for points in las.read(0, las.count):
            rows = np.empty(len(points), dtype)
            leaves = _leaves(points, octree.corner, octree.half)
            rows["node"] = _node_of(leaves, random.random(len(points)), octree)
            rows["point"] = _converted(points.array, las.header, header)
            nodes, index = np.unique(rows["node"], return_inverse=True)
            chosen = np.array([pile_of.setdefault(n, len(pile_of) % len(piles)) for n in nodes])
            for number in np.unique(chosen):
                with piles[number].open("ab") as file:
                    file.write(rows[chosen[index] == number].tobytes())
    for pile in filter(Path.exists, piles):
        rows = np.fromfile(pile, dtype)
        pile.unlink()
        order = np.argsort(rows["node"], kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(rows["node"][order])) + 1):
            yield int(rows["node"][members[0]]), rows["point"][members]


def _converted(records: np.ndarray, source: LasHeader, header: LasHeader) -> np.ndarray:
    """Formats 0 to 5 pack their small fields otherwise, and count the scan angle in degrees."""
    if source.format > 5:
        return widened(records, header)
    new = header.scaled(widened(records, header))
    new.copy_fields_from(source.scaled(records))
    new["scan_angle"] = np.rint(records["scan_angle_rank"] / 0.006).astype(np.int16)
    return np.asarray(new.array)


def _page(entries: dict[int, tuple[int, int, int]]) -> bytes:
    """The whole hierarchy, with the empty nodes that lead to others."""
    nodes = {node >> shift for node in entries for shift in range(0, node.bit_length(), 3)}
    page = []
    for node in sorted(nodes):
        level = node.bit_length() // 3
        cell = (sum((node >> 3 * n + axis & 1) << n for n in range(level)) for axis in range(3))
        page.append(struct.pack("<4iQ2i", level, *cell, *entries.get(node, (0, 0, 0))))
    return b"".join(page)
