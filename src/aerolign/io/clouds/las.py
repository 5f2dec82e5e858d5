"""Any run of records of a LAS, LAZ or COPC file, with the file's claims checked first."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import laspy
import lazrs
import numpy as np
from laspy import DecompressionSelection as Fields

from aerolign.errors import InputError
from aerolign.io.archives import open_bytes, size_of
from aerolign.io.atomic import StrPath
from aerolign.io.clouds.las_header import LASZIP, LasHeader

CHUNK_POINTS = 250_000  # about 10 MB of records
MAX_LAZ_CHUNK_POINTS = 5_000_000  # larger chunks are streamed, not held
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
    """Open a LAS, LAZ or COPC file, which may be packed, to read runs of its records.

    With `fields`, the others of a LAZ file in format 6 to 10 are not decompressed. Opening and
    reading raise InputError if the file is truncated or corrupt.
    """
    with open_bytes(path) as file:
        with _named_failures(path):
            las = LasFile(path, file, fields or Fields.all())
        yield las


@contextmanager
def _named_failures(path: StrPath) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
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
    """An open file, with its `header` and its `count` of points."""

    def __init__(self, path: StrPath, file: BinaryIO, fields: Fields) -> None:
        self.path, self._file, self._fields = path, file, fields.to_lazrs()
        self._size = size_of(path)
        header = LasHeader.read(file, self._size)
        self.header, self.count = header.without(LASZIP), header.point_count
        self._record_size, self._first_byte = header["point_size"], header["first_byte"]
        self._chunks: np.ndarray | None = None  # (chunks + 1, 2): first point, first byte
        if header.is_compressed:
            if not header.data_of(LASZIP):
                raise ValueError("its compression record is missing")
            self._laszip = header.data_of(LASZIP)[0]
            self._chunks = self._read_chunk_table() if self.count else None
        elif self._first_byte + self.count * self._record_size > self._size:
            raise ValueError(f"its header claims {self.count:,} points in {self._size:,} bytes")

    def read(self, start: int, stop: int) -> Iterator[laspy.ScaleAwarePointRecord]:
        """Records `start` to `stop`, in chunks of bounded size."""
        if self._chunks is not None:
            reader = self._chunked
        else:
            reader = self._streamed if self.header.is_compressed else self._plain
        with _named_failures(self.path):
            for data in reader(start, stop):
                yield self.header.scaled(np.frombuffer(data, self.header.dtype))

    def sample(self, budget: int, runs: int) -> Iterator[laspy.ScaleAwarePointRecord]:
        """About `budget` records, in runs spread over the file; all if there are no more."""
        if self.count <= budget or (self.header.is_compressed and self._chunks is None):
            yield from self.read(0, min(self.count, budget))
            return
        starts = np.linspace(0, self.count - budget // runs, runs).astype(np.int64)
        if self._chunks is not None:  # a run is cheap only from the start of a chunk
            firsts = self._chunks[:, 0]
            starts = np.unique(firsts[np.searchsorted(firsts, starts, "right") - 1])
        else:  # at even steps, the runs could all fall on one side of the scan lines
            room = np.maximum(np.diff(starts) - budget // runs, 0)
            starts[1:-1] += (np.random.default_rng(0).random(len(room)) * room).astype(int)[1:]
        for start, limit in zip(starts.tolist(), [*starts[1:].tolist(), self.count], strict=True):
            yield from self.read(start, min(start + budget // len(starts), limit))

    def _read_chunk_table(self) -> np.ndarray | None:
        laszip, first_byte = lazrs.LazVlr(self._laszip), self._first_byte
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
            self._file.seek(self._first_byte + first * self._record_size)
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
            self._file.seek(first_byte)
            chunk, table = self._file.read(size), [(end - first, size)]
            self._check_layers(chunk)
            lazrs.decompress_points_with_chunk_table(chunk, self._laszip, data, table, self._fields)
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
        sizes = struct.unpack_from(f"<{layers}I", chunk, self._record_size + 4) if layers else ()
        if sum(sizes) > len(chunk):
            raise ValueError("a chunk is smaller than its layers")

    def _streamed(self, start: int, stop: int) -> Iterator[bytearray]:
        if start >= stop:
            return
        self._file.seek(self._first_byte)
        stream = lazrs.LasZipDecompressor(self._file, self._laszip, self._fields)
        for first in range(0, stop, CHUNK_POINTS):
            data = bytearray(min(CHUNK_POINTS, stop - first) * self._record_size)
            stream.decompress_many(data)
            if wanted := data[max(start - first, 0) * self._record_size :]:
                yield wanted
