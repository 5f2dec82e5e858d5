"""A coloured LAZ file, compressed piece by piece in several jobs and joined by copying."""

import copy
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import laspy
import lazrs
import numpy as np
from laspy.header import Version
from laspy.vlrs.known import LasZipVlr
from laspy.vlrs.vlrlist import VLRList

from aerolign.errors import InputError
from aerolign.io.arrays import read_arrays, write_arrays
from aerolign.io.atomic import replacing

FLAG = "visibility"
_WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}
_MIN_MAX_BITS = 0b110
_LAYERED_WAVEFORM = 13  # the kind of LAZ item


def coloured_header(source: laspy.LasHeader, *, infrared: bool) -> laspy.LasHeader:
    """With room for colour and the flag. Every record but COPC's index is kept as it is."""
    header = copy.copy(source)
    header.vlrs = copy.deepcopy([vlr for vlr in source.vlrs if vlr.user_id != "copc"])
    header.evlrs = VLRList([vlr for vlr in source.evlrs or [] if vlr.user_id != "copc"])
    number = _WITH_COLOUR.get(source.point_format.id, source.point_format.id)
    point_format = laspy.PointFormat(8 if infrared and number == 7 else number)
    point_format.dimensions.extend(source.point_format.extra_dimensions)
    header.set_version_and_point_format(max(source.version, Version(1, 2)), point_format)
    if FLAG not in point_format.dimension_names:
        meaning = "0 seen 1 out 2 hidden 3 foliage"
        header.add_extra_dim(laspy.ExtraBytesParams(FLAG, "u1", meaning))
    # laspy describes the extra bytes afresh, and claims ranges that it has not measured.
    described = [s for vlr in source.vlrs.get("ExtraBytesVlr") for s in vlr.extra_bytes_structs]
    known = {struct.name: struct for struct in described}
    structs = header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    for struct in structs:
        struct.options &= ~_MIN_MAX_BITS if struct.data_type else 0xFF
    structs[:] = [known.get(struct.name, struct) for struct in structs]
    header.global_encoding = copy.copy(source.global_encoding)
    header.global_encoding.waveform_data_packets_internal = False
    header.start_of_waveform_data_packet_record = 0
    header.are_points_compressed = True
    return header


def widened(records: np.ndarray, header: laspy.LasHeader) -> np.ndarray:
    """The same records in the point format of `header`."""
    wide = np.zeros(len(records), header.point_format.dtype())
    for start in range(0, len(records), 8192):  # field by field, while they are in the cache
        source, target = records[start : start + 8192], wide[start : start + 8192]
        for name in records.dtype.names or ():
            target[name] = source[name]
    return wide


def write_piece(path: Path, header: laspy.LasHeader, first: int, records: np.ndarray) -> None:
    """Records from number `first` on. Those that share a chunk with another piece stay raw."""
    laszip = _laszip(header)
    size = laszip.chunk_size()
    start = min(-first % size, len(records))
    is_last = first + len(records) == header.point_count
    stop = len(records) if is_last else start + (len(records) - start) // size * size
    chunks = [_compressed(laszip, records[at : at + size]) for at in range(start, stop, size)]
    returns = laspy.PackedPointRecord(records, header.point_format).return_number
    write_arrays(
        path,
        head=records[:start].view(np.uint8),
        chunks=np.frombuffer(b"".join(chunks), np.uint8),
        sizes=np.array(list(map(len, chunks)), int),
        tail=records[stop:].view(np.uint8),
        bounds=[[extreme(records[axis]) for axis in "XYZ"] for extreme in (np.min, np.max)],
        returns=np.bincount(np.asarray(returns), minlength=16),
        flags=np.bincount(records[FLAG].astype(np.uint8), minlength=4),
    )


def join_pieces(path: Path, header: laspy.LasHeader, pieces: Iterable[Path]) -> np.ndarray:
    """The pieces come in the order of their records. Returns how many have each flag."""
    laszip = _laszip(header)
    header.vlrs.append(LasZipVlr(laszip.record_data()))
    chunk_bytes = laszip.chunk_size() * laszip.item_size()
    sizes: list[int] = []
    pending, bounds, returns, flags = bytearray(), [], np.zeros(16, int), np.zeros(4, int)
    with replacing(path) as scratch, scratch.open("wb") as file:

        def flush(least_bytes: int) -> None:
            while len(pending) >= least_bytes:
                sizes.append(file.write(_compressed(laszip, pending[:chunk_bytes])))
                del pending[:chunk_bytes]

        header.write_to(file, encoding_errors="replace")
        file.write(bytes(8))  # for the place of the table of chunks
        for piece in map(read_arrays, pieces):
            pending += piece["head"].tobytes()
            flush(chunk_bytes)
            file.write(piece["chunks"].data)
            sizes += piece["sizes"].tolist()
            pending += piece["tail"].tobytes()
            bounds += list(piece["bounds"] * header.scales + header.offsets)
            returns, flags = returns + piece["returns"], flags + piece["flags"]
        flush(1)
        table_byte = file.tell()
        lazrs.write_chunk_table(file, [(laszip.chunk_size(), size) for size in sizes], laszip)
        header.number_of_evlrs = len(header.evlrs)
        header.start_of_first_evlr = file.tell() if header.evlrs else 0
        header.evlrs.write_to(file, as_extended=True)
        header.point_count, header.number_of_points_by_return = int(returns.sum()), returns[1:]
        header.mins, header.maxs = np.min(bounds, 0), np.max(bounds, 0)
        file.seek(0)
        header.write_to(file, ensure_same_size=True, encoding_errors="replace")
        file.write(table_byte.to_bytes(8, "little"))
    return flags


def _laszip(header: laspy.LasHeader) -> Any:
    point_format = header.point_format
    return lazrs.LazVlr.new_for_compression(point_format.id, point_format.num_extra_bytes)


def _compressed(laszip: Any, records: np.ndarray | bytearray) -> bytes:
    """One chunk, without the table that lazrs puts after it and the table's place before it."""
    stream = io.BytesIO()
    compressor = lazrs.LasZipCompressor(stream, laszip)
    compressor.compress_many(np.frombuffer(records, np.uint8))
    compressor.done()
    data = stream.getvalue()
    if _LAYERED_WAVEFORM in np.frombuffer(laszip.record_data(), "<u2", offset=34)[::3]:
        _check_waveforms(laszip, data, np.frombuffer(records, np.uint8).tobytes())
    return data[8 : int.from_bytes(data[:8], "little")]


def _check_waveforms(laszip: Any, data: bytes, records: bytes) -> None:
    """lazrs 0.8 garbles the waveform fields of points that change their scanner channel."""
    back = bytearray(len(records))
    lazrs.LasZipDecompressor(io.BytesIO(data), laszip.record_data()).decompress_many(back)
    if back != records:
        raise InputError(
            "lidar.files: waveform fields of several scanner channels (formats 9 and 10) would "
            "not survive compression. Split the files by channel, convert them to format 6, or "
            "leave colorized out of products."
        )
