"""The descriptors of a LAS file's extra bytes: 192 bytes each, which are kept as they are."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

FLAG, VIEW = "visibility", "view"
DESCRIPTOR_BYTES = 192
_TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")  # numbered from 1
_MEANING = "0 seen 1 out 2 hidden 3 foliage"
_VIEW_MEANING = "image in summary.json, 0 none"
_RANGE_BITS = 0b110  # of the options: it states its least and greatest value


class ExtraField(NamedTuple):
    """One descriptor."""

    data: bytes

    @classmethod
    def new(cls, name: str, dtype: str, meaning: str = "") -> "ExtraField":
        head = bytes([0, 0, _TYPES.index(dtype) + 1, 0])
        return cls(head.ljust(160, b"\0") + _padded(meaning)).named(name)

    @classmethod
    def untyped(cls, name: str, size: int) -> "ExtraField":
        return cls(bytes([0, 0, 0, size]).ljust(DESCRIPTOR_BYTES, b"\0")).named(name)

    @property
    def name(self) -> str:
        return self.data[4:36].split(b"\0")[0].decode("utf-8", "replace")

    @property
    def size(self) -> int:
        """In bytes; 0 for a type that LAS does not know. Types 11 to 30 are pairs and triples."""
        kind, options = self.data[2:4]
        if not 0 < kind <= 30:
            return 0 if kind else options
        count, index = divmod(kind - 1, 10)
        return (count + 1) * np.dtype(_TYPES[index]).itemsize

    @property
    def is_flag(self) -> bool:
        """Whether aerolign wrote it, unlike a field that only shares its name."""
        is_byte = self.name == FLAG and self.data[2] == 1
        return is_byte and self.data[160:].startswith(_MEANING.encode())

    @property
    def is_view(self) -> bool:
        """As `is_flag`, for the number of the image that gave the colour."""
        is_short = self.name == VIEW and self.data[2] == 3
        return is_short and self.data[160:].startswith(_VIEW_MEANING.encode())

    def named(self, name: str) -> "ExtraField":
        return ExtraField(self.data[:4] + _padded(name) + self.data[36:])


def described(records: Iterable[bytes], size: int) -> list[ExtraField]:
    """The fields of all the records in turn, as far as they fit into `size` extra bytes."""
    fields = [
        ExtraField(data[start : start + DESCRIPTOR_BYTES])
        for data in records
        for start in range(0, len(data) - DESCRIPTOR_BYTES + 1, DESCRIPTOR_BYTES)
    ]
    if sum(field.size for field in fields) > size:  # some writers repeat or restate them
        fields = list({field.name: field for field in fields}.values())
    kept = []
    for field in fields:
        if not 0 < field.size <= size:
            break
        kept.append(field)
        size -= field.size
    return kept


def with_flag(fields: list[ExtraField], size: int, taken: Collection[str]) -> list[ExtraField]:
    """Fields for all of `size` bytes, and the flag unless it is among them.

    No two share a name, and none has a `taken` one.
    """
    rest = size - sum(field.size for field in fields)
    step = 7 if rest < 700 else 255  # laspy mistakes most greater sizes for a scale
    fields = fields + [
        ExtraField.untyped("ExtraBytes", min(step, rest - start)) for start in range(0, rest, step)
    ]
    flag = next((index for index, field in enumerate(fields) if field.is_flag), None)
    result, seen = [], {FLAG}
    for index, field in enumerate(fields):
        name = field.name
        if index == flag:  # its range is about to change
            options = field.data[3] & ~_RANGE_BITS
            field = ExtraField(field.data[:3] + bytes([options]) + field.data[4:])
        elif name in seen or name in taken:
            is_reserved = name == FLAG or name in taken
            field = field.named(_free(name, is_reserved, seen | {each.name for each in fields}))
        seen.add(field.name)
        result.append(field)
    return [*result, ExtraField.new(FLAG, "u1", _MEANING)] if flag is None else result


def with_view(fields: list[ExtraField]) -> list[ExtraField]:
    """The fields of `with_flag`, and the view's number unless it is among them."""
    new = ExtraField.new(VIEW, "u2", _VIEW_MEANING)
    if any(field.is_view for field in fields):  # any range that it states is about to change
        return [new if field.is_view else field for field in fields]
    free = _free(VIEW, True, {field.name for field in fields})
    return [*(field.named(free) if field.name == VIEW else field for field in fields), new]


def _free(name: str, is_reserved: bool, used: set[str]) -> str:
    stem = name.encode()[:20].decode("utf-8", "ignore") + ("_input" if is_reserved else "")
    names = (f"{stem}_{number}" for number in range(2, len(used) + 3))
    return stem if is_reserved and stem not in used else next(n for n in names if n not in used)


def _padded(text: str) -> bytes:
    return text.encode()[:32].decode("utf-8", "ignore").encode().ljust(32, b"\0")
