"""A LAS file's header and records, byte for byte.

laspy reads one record of extra bytes only, and rewrites or shortens the others that it knows.
"""

import struct
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple

import laspy
import numpy as np
from numpy.typing import ArrayLike

from aerolign.io.clouds.extra_bytes import DESCRIPTOR_BYTES, FLAG, ExtraField, described

WKT_BIT = 0b10000  # of the global encoding
EXTRA_BYTES, LASZIP = (b"LASF_Spec", 4), (b"laszip encoded", 22204)
_BLOCK = np.dtype(
    [
        ("signature", "S4"),
        ("source", "<u2"),
        ("encoding", "<u2"),
        ("project", "V16"),
        ("major", "u1"),
        ("minor", "u1"),
        ("system", "S32"),
        ("software", "S32"),
        ("date", "<u2", 2),
        ("header_size", "<u2"),
        ("first_byte", "<u4"),
        ("record_count", "<u4"),
        ("format", "u1"),
        ("point_size", "<u2"),
        ("legacy_count", "<u4"),
        ("legacy_returns", "<u4", 5),
        ("scales", "<f8", 3),
        ("offsets", "<f8", 3),
        ("bounds", "<f8", (3, 2)),  # greatest and least of each axis
        ("waveform_byte", "<u8"),  # since LAS 1.3
        ("extended_byte", "<u8"),  # since LAS 1.4
        ("extended_count", "<u4"),
        ("count", "<u8"),
        ("returns", "<u8", 15),
    ]
)
_BLOCK_BYTES = (227, 227, 227, 235, 375, 375)  # by minor version
_COMPRESSED = 0x80
_MAX_EXTENDED_BYTES = 50_000_000  # larger records hold waveforms
_RECORD, _EXTENDED = struct.Struct("<2x16sHH32s"), struct.Struct("<2x16sHQ32s")


class Record(NamedTuple):
    """A variable-length record, extended or not."""

    key: tuple[bytes, int]  # user and record id
    data: bytes
    description: bytes = b""

    def packed(self, *, extended: bool = False) -> bytes:
        layout = _EXTENDED if extended else _RECORD
        return layout.pack(*self.key, len(self.data), self.description) + self.data


@dataclass(frozen=True)
class LasHeader:
    """Everything in a LAS file but its points: the public header block and the records.

    `header[name]` gives a whole number of the header block. Methods return changed copies.
    """

    block: np.ndarray  # one _BLOCK, with zeros for what its version lacks
    records: list[Record] = field(default_factory=list)
    extended: list[Record] = field(default_factory=list)
    after_block: bytes = b""
    after_records: bytes = b""

    @classmethod
    def new(cls, point_format: int, scales: ArrayLike, offsets: ArrayLike) -> "LasHeader":
        """Of LAS 1.4, and undated, so that the same input gives the same file."""
        header = cls(np.zeros((), _BLOCK)).changed(signature=b"LASF", major=1, minor=4)
        header = header.changed(encoding=WKT_BIT, system=b"OTHER", software=b"aerolign")
        return header.changed(scales=scales, offsets=offsets).with_points(point_format, [])

    @classmethod
    def read(cls, file: BinaryIO, size: int) -> "LasHeader":
        """From a file of `size` bytes. Raises ValueError."""
        head = file.read(_BLOCK.itemsize)
        if not head.startswith(b"LASF") or len(head) < _BLOCK_BYTES[0]:
            raise ValueError("it does not begin as a LAS file does")
        major, minor = head[24:26]
        if major != 1 or minor >= len(_BLOCK_BYTES):
            raise ValueError(f"it claims to be LAS {major}.{minor}")
        header_size, first_byte, count = struct.unpack_from("<HII", head, 94)
        if header_size < _BLOCK_BYTES[minor if minor > 3 else 0]:
            raise ValueError("its header is too short for its version")
        if not header_size + _RECORD.size * count <= first_byte <= size:
            raise ValueError("its header points past the end of the file")
        known = min(_BLOCK_BYTES[minor], header_size)
        block = np.frombuffer(head[:known].ljust(_BLOCK.itemsize, b"\0"), _BLOCK).reshape(())
        file.seek(known)
        after_block = file.read(header_size - known)
        records, after_records = _records_in(file.read(first_byte - header_size), count)
        extended = _extended(file, int(block["extended_byte"]), int(block["extended_count"]), size)
        header = cls(block, records, extended, after_block, after_records)
        scales, offsets = np.abs(header.scales), np.abs(header.offsets)
        if not (((scales > 0) & (scales < 1e6)).all() and (offsets < 1e12).all()):
            raise ValueError("its scales or offsets are not usable")
        if header.format > 10 or header.extra_size < 0:
            raise ValueError("its records are of no point format")
        return header

    def changed(self, **values: Any) -> "LasHeader":
        """With other values in the block."""
        block = self.block.copy()
        for name, value in values.items():
            block[name] = value
        return replace(self, block=block)

    def __getitem__(self, name: str) -> int:
        return int(self.block[name])

    @property
    def format(self) -> int:
        return self["format"] & 0x3F

    @property
    def is_compressed(self) -> bool:
        return bool(self["format"] & _COMPRESSED)

    @property
    def point_count(self) -> int:
        return self["count"] or self["legacy_count"]

    @property
    def scales(self) -> np.ndarray:
        return self.block["scales"].copy()

    @property
    def offsets(self) -> np.ndarray:
        return self.block["offsets"].copy()

    @property
    def bounds(self) -> np.ndarray:
        """(2, 3): the least and the greatest x, y and z."""
        return self.block["bounds"].T[::-1].copy()

    @cached_property
    def point_format(self) -> Any:
        """laspy's, without the extra bytes."""
        return laspy.PointFormat(self.format)

    @property
    def extra_size(self) -> int:
        return self["point_size"] - int(self.point_format.size)

    @property
    def extra_fields(self) -> list[ExtraField]:
        return described(self.data_of(EXTRA_BYTES), self.extra_size)

    @cached_property
    def dtype(self) -> np.dtype:
        """Of a point. Its extra bytes are `extra`, and after our own flag `later`."""
        fields = self.extra_fields
        flag = next((index for index, each in enumerate(fields) if each.is_flag), None)
        sizes = {"extra": self.extra_size}
        if flag is not None:
            before = sum(each.size for each in fields[:flag])
            sizes = {"extra": before, FLAG: 1, "later": self.extra_size - before - 1}
        parts = [(key, "u1" if key == FLAG else f"V{size}") for key, size in sizes.items() if size]
        return np.dtype(self.point_format.dtype().descr + parts)

    def scaled(self, points: np.ndarray) -> Any:
        """Records of `dtype` as laspy's, which know the bit fields and x, y and z."""
        return laspy.ScaleAwarePointRecord(points, self.point_format, self.scales, self.offsets)

    def data_of(self, key: tuple[bytes, int]) -> list[bytes]:
        """Of every record with this key, the extended ones last."""
        return [record.data for record in self.records + self.extended if record.key == key]

    def without(self, *keys: tuple[bytes, int]) -> "LasHeader":
        records, extended = (
            [record for record in group if record.key not in keys]
            for group in (self.records, self.extended)
        )
        return replace(self, records=records, extended=extended)

    def with_records(self, *records: Record) -> "LasHeader":
        return replace(self, records=[*self.records, *records])

    def with_points(self, point_format: int, fields: list[ExtraField]) -> "LasHeader":
        """Of another format and extra bytes, in the first version that has that format."""
        least = 4 if point_format > 5 else 3 if point_format > 3 else 2
        size = laspy.PointFormat(point_format).size + sum(each.size for each in fields)
        most = 0xFFFF // DESCRIPTOR_BYTES
        groups = (fields[start : start + most] for start in range(0, len(fields), most))
        records = (
            Record(EXTRA_BYTES, b"".join(each.data for each in group), b"Extra Bytes Record")
            for group in groups
        )
        header = self.changed(format=point_format, point_size=size, minor=max(self["minor"], least))
        return header.without(EXTRA_BYTES).with_records(*records)

    def packed(self, returns: np.ndarray, bounds: np.ndarray, end_byte: int) -> bytes:
        """What precedes compressed points that end at `end_byte`.

        `returns` counts the points by return number from 0 to 15, and `bounds` is (2, 3).
        """
        size, count = _BLOCK_BYTES[self["minor"]], int(returns.sum())
        records = b"".join(record.packed() for record in self.records)
        rest = self.after_block + records + self.after_records
        is_legacy = self.format < 6 and count < 2**32  # then older readers get their counts
        block = self.changed(
            header_size=size + len(self.after_block),
            first_byte=size + len(rest),
            record_count=len(self.records),
            format=self.format | _COMPRESSED,
            legacy_count=count if is_legacy else 0,
            legacy_returns=returns[1:6] if is_legacy else 0,
            bounds=np.transpose(bounds[::-1]),
            extended_byte=end_byte if self.extended else 0,
            extended_count=len(self.extended),
            count=count,
            returns=returns[1:],
        ).block
        return block.tobytes()[:size] + rest

    def packed_extended(self) -> bytes:
        """What follows the points."""
        return b"".join(record.packed(extended=True) for record in self.extended)


def _records_in(data: bytes, count: int) -> tuple[list[Record], bytes]:
    records: list[Record] = []
    position = 0
    while len(records) < count and position + _RECORD.size <= len(data):
        user, number, length, description = _RECORD.unpack_from(data, position)
        position += _RECORD.size + length
        key = user.split(b"\0")[0], number
        records.append(Record(key, data[position - length : position], description))
    if position > len(data):
        raise ValueError("a record runs into its points")
    return records, data[position:]


def _extended(file: BinaryIO, position: int, count: int, size: int) -> list[Record]:
    records = []
    for _ in range(count):
        file.seek(min(position, size))
        head = file.read(_EXTENDED.size).ljust(_EXTENDED.size, b"\0")
        user, number, length, description = _EXTENDED.unpack(head)
        position += _EXTENDED.size + length
        if position > size:
            raise ValueError("an extended record runs past the end of the file")
        if length <= _MAX_EXTENDED_BYTES:
            records.append(Record((user.split(b"\0")[0], number), file.read(length), description))
    return records
