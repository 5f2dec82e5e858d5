"""Gzipped files and the members of zip files, read in place.

A member's path is its name under that of the zip file, as if that were a folder.
"""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import BinaryIO, cast

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath

# Real data shrinks some twenty times at most. Below the first size, nothing is worth refusing.
FREE_BYTES, MAX_RATIO = 100_000_000, 200
_UNREAD = (".7z", ".rar", ".tar", ".tgz", ".tar.gz", ".bz2", ".xz", ".zst")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the others take any memory they ask for
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError)


def is_zip(path: Path) -> bool:
    """Whether the path is named as a zip file. The file is not opened."""
    return path.suffix.lower() == ".zip"


def plain_name(path: Path) -> Path:
    """The path without the ending `.gz`, if it has that."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def container_of(path: StrPath) -> Path:
    """The file on disk that holds `path`: the zip file of a member, or else `path` itself."""
    path = Path(path)
    return next((up for up in path.parents if is_zip(up) and up.is_file()), path)


def is_packed(path: StrPath) -> bool:
    """Whether a file is gzipped, or a member of a zip file."""
    return container_of(path) != plain_name(Path(path))


def members_of(archive: Path) -> list[Path]:
    """List the files in a zip file, as sorted paths under its own.

    Raises InputError if it is damaged or cannot be read.
    """
    with _named_damage(archive), _opened_zip(archive) as file:
        return [archive / name for name in sorted(_members(file))]


def refuse_other_archives(path: Path) -> None:
    """Raises InputError for an archive that is neither zip nor gzip."""
    if path.name.lower().endswith(_UNREAD):
        raise InputError(f"{path}: is an archive, and only .zip and .gz are read. Unpack it.")


def require_utf8(path: StrPath) -> None:
    """Check that the absolute path is UTF-8, as GDAL and Snakemake need. Raises InputError."""
    try:
        str(Path(path).absolute()).encode()
    except UnicodeError:
        raise InputError(
            f"{Path(path).absolute()}: has a name in another encoding than UTF-8. Rename it."
        ) from None


def gdal_name(path: StrPath) -> str:
    """The name by which GDAL opens a file: its path, under /vsigzip or /vsizip if it is packed.

    Raises InputError for a name that is not UTF-8.
    """
    require_utf8(path)
    if str(path).startswith("/vsi") or not is_packed(path):
        return str(path)
    return f"/vsi{'gzip' if container_of(path) == Path(path) else 'zip'}/{Path(path).absolute()}"


@contextmanager
def open_bytes(path: StrPath) -> Iterator[BinaryIO]:
    """Open a plain, gzipped or zipped file to read its unpacked bytes.

    Raises InputError if it is missing, encrypted or damaged, also where that shows only in reading.
    """
    path, archive = Path(path), container_of(path)
    with _named_damage(path), ExitStack() as stack:
        if archive == path:
            opener = gzip.open if is_packed(path) else open
            yield cast(BinaryIO, stack.enter_context(opener(path, "rb")))
            return
        whole = stack.enter_context(_opened_zip(archive))
        member = _member(whole, path)
        if member.compress_type not in _METHODS or member.flag_bits & 1:
            raise InputError(f"{path}: has a password or a rare kind of compression. Unpack it.")
        try:
            file = whole.open(member)
        except ValueError as error:  # as of a name that is not the UTF-8 that it claims to be
            raise zipfile.BadZipFile(error) from None
        yield cast(BinaryIO, stack.enter_context(file))


def size_of(path: StrPath) -> int:
    """The size of a file in bytes, once unpacked. A gzipped file is read through to find it.

    Raises InputError if it cannot be read, or unpacks to over FREE_BYTES and MAX_RATIO times its
    size.
    """
    path, archive = Path(path), container_of(path)
    with _named_damage(path):
        status = archive.stat()
        if not is_packed(path):
            return status.st_size
        if archive == path:
            packed, size = status.st_size, _gunzipped_size(path, status.st_size, status.st_mtime_ns)
        else:
            with _opened_zip(archive) as file:
                member = _member(file, path)
            packed, size = min(member.compress_size, status.st_size), member.file_size
    if size > _most_bytes(packed):
        raise InputError(
            f"{path}: unpacks to over {MAX_RATIO} times its size, which is the limit. "
            "If it is sound, unpack it."
        )
    return size


def rough_size_of(path: Path) -> int:
    """Estimate `size_of` in bytes, without unpacking the file.

    Only that of a gzipped file is inexact, as gzip states just the last 32 bits of the size.
    """
    if plain_name(path) == path:
        return size_of(path)
    packed = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(packed - 4, 0))
        stated = int.from_bytes(file.read(), "little")
    return min(max(stated, packed), 20 * packed) if packed < 2**28 else 4 * packed


def _most_bytes(packed: int) -> int:
    return max(FREE_BYTES, MAX_RATIO * packed)


@lru_cache(64)
def _gunzipped_size(path: Path, packed: int, _changed_ns: int) -> int:
    size = 0
    with gzip.open(path) as file:
        while size <= _most_bytes(packed) and (block := file.read(1 << 20)):
            size += len(block)
    return size


def _opened_zip(archive: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(archive)
    except ValueError as error:
        raise zipfile.BadZipFile(error) from None


def _members(file: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    files = (info for info in file.infolist() if not info.filename.endswith("/"))
    named = {PurePosixPath(info.filename): info for info in files}
    return {
        name: info
        for name, info in named.items()
        if name.name and not (name.is_absolute() or ".." in name.parts)
    }


def _member(file: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    with suppress(KeyError):
        return _members(file)[PurePosixPath(path.relative_to(container_of(path)))]
    raise InputError(f"{path}: is not in its archive. Repeat the run.")


@contextmanager
def _named_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{path}: is a damaged archive ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
