"""A coloured LAZ file, compressed piece by piece in several jobs and joined by copying."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np

from aerolign.errors import InputError
from aerolign.io.clouds.extra_bytes import FLAG, with_flag, with_view
from aerolign.io.clouds.las_header import LASZIP, LasHeader, Record
from aerolign.io.results.arrays import read_arrays, write_arrays

_WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}
_INTERNAL_WAVEFORMS = 0b10  # of the global encoding
_LAYERED_WAVEFORM = 13  # the kind of LAZ item


def coloured_header(source: LasHeader, *, infrared: bool, views: bool = False) -> LasHeader:
    """Extend a cloud's header with room for colour and the visibility flag.

    `infrared` adds that field to formats 6 and 7, and `views` one for the number of the image that
    gave the colour. Every record but COPC's index is kept.
    """
    number = _WITH_COLOUR.get(source.format, source.format)
    number = 8 if infrared and number == 7 else number
    point_format = laspy.PointFormat(number)
    # Readers would take an extra field of such a name for the standard one, or fail.
    taken = {*point_format.dimension_names, *point_format.dtype().names, "Red", "Green", "Blue"}
    taken |= {"Infrared"} if "nir" in taken else set()
    fields = with_flag(source.extra_fields, source.extra_size, taken)
    header = source.with_points(number, with_view(fields) if views else fields)
    indexes = (each.key for each in header.records + header.extended if each.key[0] == b"copc")
    encoding = header["encoding"] & ~_INTERNAL_WAVEFORMS
    return header.without(*indexes).changed(encoding=encoding, waveform_byte=0)


def widened(records: np.ndarray, header: LasHeader) -> np.ndarray:
    """Copy (n,) records into the point format of `header`, with zeros in its new fields."""
    wide = np.zeros(len(records), header.dtype)
    names = [name for name in records.dtype.names or () if name in (header.dtype.names or ())]
    for start in range(0, len(records), 8192):  # field by field, while they are in the cache
        source, target = records[start : start + 8192], wide[start : start + 8192]
        for name in names:
            target[name] = source[name]
    return wide


def put_views(records: np.ndarray, header: LasHeader, numbers: np.ndarray) -> None:
    """Store (n,) numbers of images in (n,) records, whose header was made with `views`."""
    fields = header.extra_fields
    index = next(index for index, field in enumerate(fields) if field.is_view)
    offset = header.point_format.dtype().itemsize + sum(field.size for field in fields[:index])
    records.setfield(numbers, np.dtype("<u2"), offset)


def write_piece(path: Path, header: LasHeader, first: int, records: np.ndarray) -> None:
    """Compress the (n,) records from number `first` on into a piece for `join_pieces`.

    Those that share a LAZ chunk with another piece stay raw. Raises InputError for waveform fields
    that compression would garble.
    """
    laszip = laszip_of(header)
    size = laszip.chunk_size()
    start = min(-first % size, len(records))
    is_last = first + len(records) == header.point_count
    stop = len(records) if is_last else start + (len(records) - start) // size * size
    chunks = [compressed_chunk(laszip, records[at : at + size]) for at in range(start, stop, size)]
    returns = header.scaled(records).return_number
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


def join_pieces(path: Path, header: LasHeader, pieces: Iterable[Path]) -> np.ndarray:
    """Write one LAZ file from the files of `write_piece`, given in the order of their records.

    Returns the (4,) counts of points with each visibility flag. Raises InputError as `write_piece`
    does.
    """
    laszip = laszip_of(header)
    header = header.with_records(Record(LASZIP, bytes(laszip.record_data()), b"http://laszip.org"))
    chunk_bytes = laszip.chunk_size() * laszip.item_size()
    sizes: list[int] = []
    pending, bounds, returns, flags = bytearray(), [], np.zeros(16, int), np.zeros(4, int)
    with path.open("wb") as file:

        def flush(least_bytes: int) -> None:
            while len(pending) >= least_bytes:
                sizes.append(file.write(compressed_chunk(laszip, pending[:chunk_bytes])))
                del pending[:chunk_bytes]

        # Again at the end, with the counts and the place of the table of chunks.
        file.write(header.packed(returns, np.zeros((2, 3)), 0) + bytes(8))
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
        start = header.packed(
            returns, np.array([np.min(bounds, 0), np.max(bounds, 0)]), file.tell()
        )
        finish_laz(file, header, start, table_byte)
    return flags


def finish_laz(file: BinaryIO, header: LasHeader, start: bytes, table_byte: int) -> None:
    """After the table of chunks: the extended records, then the header's final bytes, `start`."""
    file.write(header.packed_extended())
    file.seek(0)
    file.write(start + table_byte.to_bytes(8, "little"))


def laszip_of(header: LasHeader, *, variable: bool = False) -> Any:
    """lazrs's record of the compression, with chunks of one size or of `variable` ones."""
    return lazrs.LazVlr.new_for_compression(header.format, header.extra_size, variable)


def compressed_chunk(laszip: Any, records: np.ndarray | bytearray) -> bytes:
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
