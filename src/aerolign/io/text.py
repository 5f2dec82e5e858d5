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
    """The encoding of a file that begins with these bytes. A byte-order mark beats `encoding`."""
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
    """One spelling for names that look alike, however their accents and blanks are stored."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def read_text(path: StrPath, encoding: str | None = None) -> str:
    """The file's text, with every line ending as a line feed."""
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
