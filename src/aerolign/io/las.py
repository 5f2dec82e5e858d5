"""Any run of records of a LAS, LAZ or COPC file, with the file's claims checked first."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import laspy
import lazrs
import numpy as np
from laspy import DecompressionSelection as Fields

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath

CHUNK_POINTS = 250_000  # about 10 MB of records
MAX_LAZ_CHUNK_POINTS = 5_000_000  # larger chunks are streamed, not held
_MAX_EVLR_BYTES = 50_000_000  # larger ones hold waveforms
_LAYERS = {10: 9, 11: 1, 12: 2, 13: 1}  # by kind of LAZ item; kind 14 has one for each extra byte
REGISTRATION_FIELDS = (
    Fields.base()
    | Fields.Z
    | Fields.CLASSIFICATION
    | Fields.FLAGS
    | Fields.INTENSITY
    | Fields.POINT_SOURCE_ID
)


@contextmanager
def open_las(path: StrPath, fields: Fields | None = None) -> Iterator["LasFile"]:
    """With `fields`, the others of a LAZ file in format 6 to 10 are not decompressed."""
    with _named_failures(path):
        file = Path(path).open("rb")  # noqa: SIM115
    with file:
        with _named_failures(path):
            las = LasFile(path, file, fields or Fields.all())
        yield las


@contextmanager
def _named_failures(path: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error}). Check lidar.files.") from None
    except BaseException as error:
        # A panic in lazrs is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path}: is truncated or corrupt ({error}). "
            "Copy it again, or leave it out of lidar.files."
        ) from None


class LasFile:
    def __init__(self, path: StrPath, file: BinaryIO, fields: Fields) -> None:
        self.path, self._file, self._fields = path, file, fields.to_lazrs()
        self._size = Path(path).stat().st_size
        self.header = header = self._read_header()
        self.count: int = header.point_count
        self._dtype, self._record_size = header.point_format.dtype(), header.point_format.size
        if self._dtype.itemsize != self._record_size:
            raise ValueError("its extra bytes do not fit its records")
        self._chunks: np.ndarray | None = None  # (chunks + 1, 2): first point, first byte
        if header.are_points_compressed:
            self._laszip = header.vlrs.pop(header.vlrs.index("LasZipVlr")).record_data
            self._chunks = self._read_chunk_table() if self.count else None
        elif header.offset_to_point_data + self.count * self._record_size > self._size:
            raise ValueError(f"its header claims {self.count:,} points in {self._size:,} bytes")

    def crs_records(self) -> tuple[tuple[bytes, ...], bytes, bytes, bytes]:
        """The WKT records, standard one first, and the three GeoTIFF records."""
        with _named_failures(self.path):
            found = {
                (record.user_id, record.record_id): bytes(record.record_data_bytes())
                for record in [*self.header.vlrs, *(self.header.evlrs or [])]
                if record.user_id in ("LASF_Projection", "liblas")
            }
        wkts = tuple(found.get((user, 2112), b"") for user in ("LASF_Projection", "liblas"))
        keys, doubles, text = (found.get(("LASF_Projection", 34735 + i), b"") for i in range(3))
        return wkts, keys, doubles, text

    def read(self, start: int, stop: int) -> Iterator[laspy.ScaleAwarePointRecord]:
        """Records `start` to `stop`, in chunks of bounded size."""
        header = self.header
        blocks = self._plain if not header.are_points_compressed else self._streamed
        for data in (blocks if self._chunks is None else self._chunked)(start, stop):
            array = np.frombuffer(data, self._dtype)
            yield laspy.ScaleAwarePointRecord(
                array, header.point_format, header.scales, header.offsets
            )

    def sample(self, budget: int, runs: int) -> Iterator[laspy.ScaleAwarePointRecord]:
        """About `budget` records, in runs spread over the file; all if there are no more."""
        if self.count <= budget or (self.header.are_points_compressed and self._chunks is None):
            yield from self.read(0, min(self.count, budget))
            return
        starts = np.linspace(0, self.count - budget // runs, runs).astype(np.int64)
        if self._chunks is not None:  # a run is cheap only from the start of a chunk
            firsts = self._chunks[:, 0]
            starts = np.unique(firsts[np.searchsorted(firsts, starts, "right") - 1])
        for start, limit in zip(starts.tolist(), [*starts[1:].tolist(), self.count], strict=True):
            yield from self.read(start, min(start + budget // len(starts), limit))

    def _read_header(self) -> laspy.LasHeader:
        head = self._file.read(227)
        if not head.startswith(b"LASF"):
            raise ValueError("it does not begin as a LAS file does")
        # laspy allocates and loops as these numbers say.
        first_byte, vlr_count = struct.unpack_from("<II", head, 96)
        if not 227 + 54 * vlr_count <= first_byte <= self._size:
            raise ValueError("its header points past the end of the file")
        self._file.seek(0)
        header = laspy.LasHeader.read_from(self._file)
        scales, offsets = np.abs(header.scales), np.abs(header.offsets)
        if not (((scales > 0) & (scales < 1e6)).all() and (offsets < 1e12).all()):
            raise ValueError("its scales or offsets are not usable")
        if header.version.minor >= 4:
            header.evlrs = self._read_evlrs(header.start_of_first_evlr, header.number_of_evlrs)
            header.point_count = header.point_count or struct.unpack_from("<I", head, 107)[0]
        return header

    def _read_evlrs(self, position: int, count: int) -> laspy.vlrs.vlrlist.VLRList:
        records = laspy.vlrs.vlrlist.VLRList()
        for _ in range(count):
            self._file.seek(min(position, self._size))
            length = int.from_bytes(self._file.read(60)[20:28], "little")
            if position + 60 + length > self._size:
                raise ValueError("an extended record runs past the end of the file")
            if length <= _MAX_EVLR_BYTES:
                self._file.seek(position)
                records.extend(records.read_from(self._file, 1, extended=True))
            position += 60 + length
        return records

    def _read_chunk_table(self) -> np.ndarray | None:
        laszip, first_byte = lazrs.LazVlr(self._laszip), self.header.offset_to_point_data
        if laszip.item_size() != self._record_size:
            raise ValueError("its compression record does not fit its point format")
        if self._laszip[0] == 1:  # the oldest LAZ has no chunks
            return None
        table_byte = self._integer_at(first_byte, 8)
        if table_byte == -1:  # written to a pipe
            table_byte = self._integer_at(self._size - 8, 8)
        if not first_byte < table_byte <= self._size - 8:
            raise ValueError("its table of chunks is missing")
        # lazrs aborts the process when it cannot allocate the table.
        if not 0 < self._integer_at(table_byte + 4, 4) * self._record_size < 2 * self._size:
            raise ValueError("its table of chunks is damaged")
        self._file.seek(first_byte)
        table = np.array([(0, first_byte + 8), *lazrs.read_chunk_table(self._file, laszip)], float)
        ends = np.cumsum(table, 0)
        if ends[-1, 0] < self.count or ends[-1, 1] > table_byte:
            raise ValueError(f"its chunks do not hold the {self.count:,} points that it claims")
        ends[:, 0] = np.minimum(ends[:, 0], self.count)
        return ends.astype(np.int64) if np.diff(ends[:, 0]).max() <= MAX_LAZ_CHUNK_POINTS else None

    def _integer_at(self, position: int, size: int) -> int:
        self._file.seek(position)
        return int.from_bytes(self._file.read(size), "little", signed=True)

    def _plain(self, start: int, stop: int) -> Iterator[bytearray]:
        for first in range(start, stop, CHUNK_POINTS):
            data = bytearray(min(CHUNK_POINTS, stop - first) * self._record_size)
            with _named_failures(self.path):
                self._file.seek(self.header.offset_to_point_data + first * self._record_size)
                if self._file.readinto(data) < len(data):  # type: ignore[attr-defined]
                    raise ValueError("it ends before its last point")
            yield data

    def _chunked(self, start: int, stop: int) -> Iterator[bytearray]:
        """Chunk by chunk, which keeps to one core and seeks rightly where their sizes vary."""
        assert self._chunks is not None
        batch = bytearray()
        while start < stop:
            index = np.searchsorted(self._chunks[:, 0], start, "right")
            (first, first_byte), (end, end_byte) = self._chunks[index - 1 : index + 1].tolist()
            end, size = min(end, stop), end_byte - first_byte
            data = bytearray((end - first) * self._record_size)
            with _named_failures(self.path):
                self._file.seek(first_byte)
                chunk = self._file.read(size)
                self._check_layers(chunk)
                lazrs.decompress_points_with_chunk_table(
                    chunk, self._laszip, data, [(end - first, size)], self._fields
                )
            batch += memoryview(data)[(start - first) * self._record_size :]
            start = end
            if start == stop or len(batch) >= CHUNK_POINTS * self._record_size:
                yield batch
                batch = bytearray()

    def _check_layers(self, chunk: bytes) -> None:
        """lazrs allocates whatever a chunk claims for its layers, or aborts the process."""
        items = np.frombuffer(self._laszip, "<u2", 3 * self._laszip[32], 34).reshape(-1, 3)
        layers = sum(
            size if kind == 14 else _LAYERS.get(kind, 0) for kind, size, _ in items.tolist()
        )
        if layers and sum(struct.unpack_from(f"<{layers}I", chunk, self._record_size + 4)) > len(
            chunk
        ):
            raise ValueError("a chunk is smaller than its layers")

    def _streamed(self, start: int, stop: int) -> Iterator[bytearray]:
        if start >= stop:
            return
        with _named_failures(self.path):
            self._file.seek(self.header.offset_to_point_data)
            stream = lazrs.LasZipDecompressor(self._file, self._laszip, self._fields)
        for first in range(0, stop, CHUNK_POINTS):
            data = bytearray(min(CHUNK_POINTS, stop - first) * self._record_size)
            with _named_failures(self.path):
                stream.decompress_many(data)
            if wanted := data[max(start - first, 0) * self._record_size :]:
                yield wanted
