"""Text files as Windows, spreadsheets and editors save them."""

import codecs
import unicodedata

from aerolign.errors import InputError
from aerolign.io.archives import open_bytes, size_of
from aerolign.io.atomic import StrPath

MAX_TEXT_BYTES = 500_000_000  # a table is held in memory whole
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts as the next does, so it is tried first
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def detect_encoding(start: bytes, encoding: str | None = None) -> str:
    """Name the encoding of a file that begins with the bytes `start`.

    A byte-order mark comes first, then the user's `encoding`, then a guess among UTF-16, UTF-8 and
    Windows-1252.
    """
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if encoding:
        return encoding
    head = start[:4096]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return name
    try:
        start.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def tidy_name(name: str) -> str:
    """Normalise a name's accents and blanks, so that names that look alike are equal."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def read_text(path: StrPath, encoding: str | None = None) -> str:
    """Read a whole text file, which may be packed, with every line ending as a line feed.

    Raises InputError if it cannot be read, is over MAX_TEXT_BYTES, or is not text in the encoding
    that `detect_encoding` gives.
    """
    if size_of(path) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_TEXT_BYTES // 10**6} MB. Split it.")
    with open_bytes(path) as file:
        data = file.read()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive, not text. Save it as CSV.")
    encoding = detect_encoding(data, encoding)
    try:
        text = data.decode(encoding).rstrip("\0\x1a")  # padding, and the end mark of DOS
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path}: is not {encoding} text. Save it as UTF-8 or, for a table, "
            "set tables.encoding."
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
