"""Proof that aerolign wrote a file, without which it is neither replaced nor removed.

A results folder keeps a receipt for each path in `.aerolign/`. Each line holds the size, time and
checksum of one version. It is written before the file is moved into place, so a kill never leaves
a file without one.
"""

import hashlib
import os
import zlib
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from aerolign.errors import InputError

RECEIPTS = ".aerolign"
_ANY_CONTENT = "*"
_RASTER_SIDES = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_SIDES = {".tif": _RASTER_SIDES, ".vrt": _RASTER_SIDES, ".gpkg": ("-wal", "-shm", "-journal")}


def side_files(path: Path) -> list[Path]:
    """List the statistics, overviews, journals and indexes that other programs left for `path`."""
    sides = [Path(f"{path}{ending}") for ending in _SIDES.get(path.suffix, ())]
    sides += [path.with_suffix(".lax")] if path.suffix == ".laz" else []
    return [side for side in sides if side.is_file()]


class Receipts:
    """The receipts of the files under `folder`, which are kept in its subfolder `store`."""

    def __init__(self, folder: Path, store: str = RECEIPTS) -> None:
        self.folder, self.store = folder.absolute(), folder.absolute() / store

    @classmethod
    def covering(cls, path: Path) -> "Receipts | None":
        """Find the receipts of the nearest results folder above `path`; None outside any."""
        found = (cls(up) for up in path.absolute().parents if (up / RECEIPTS).is_dir())
        return next(found, None)

    def add(self, path: Path, content: Path | None) -> None:
        """Vouch for the file `content` at `path`. None vouches for a log that is still growing."""
        line = _ANY_CONTENT if content is None else f"{_stamp(content)} {_checksum(content)}"
        self.store.mkdir(parents=True, exist_ok=True)
        with self._receipt(path).open("a") as receipt:
            receipt.write(f"\n{line}")  # a full disk may have cut the last line short

    def is_outdated(self, path: Path) -> bool:
        """Whether a file is there whose size and time no receipt has, so it must be read."""
        known = {line.rpartition(" ")[0] or line for line in self._lines(path)}
        with suppress(OSError):
            return known.isdisjoint([_ANY_CONTENT, _stamp(path)])
        return False

    def vouch_for(self, path: Path) -> bool:
        """Whether `path` is a file that aerolign wrote, and unchanged. A copy of one counts."""
        with suppress(OSError):
            # Snakemake leaves an empty log for a job that was killed before it wrote its own.
            if path.match("logs/*/*.json") and not path.is_symlink() and not path.stat().st_size:
                return True
            if path.is_file() and (lines := self._lines(path)):
                return not self.is_outdated(path) or _checksum(path) in (x[-8:] for x in lines)
        return False

    def check(self, path: Path) -> None:
        """Raise InputError unless `path` and its side files are absent or aerolign's."""
        if os.path.lexists(path) and not self.vouch_for(path) and os.path.lexists(path):
            cause = "has changed since aerolign wrote it"
            raise in_the_way(path, cause if self._lines(path) else "was not written by aerolign")
        if not self._lines(path) and (sides := side_files(path)):
            raise in_the_way(sides[0], "belongs to no file that aerolign wrote")

    def _receipt(self, path: Path) -> Path:
        # No name ends as a product's does, so a search for *.tif finds no receipt.
        name = path.absolute().relative_to(self.folder).as_posix()
        return self.store / hashlib.sha256(os.fsencode(name)).hexdigest()[:32]

    def _lines(self, path: Path) -> list[str]:
        receipt = self._receipt(path)
        return receipt.read_text().split("\n")[1:] if receipt.is_file() else []


def in_the_way(path: Path, cause: str) -> InputError:
    """Build the error that refuses to replace a file. `cause` follows the file's name."""
    return InputError(
        f"{path}: {cause}, and this run would replace it. Move or delete it, or choose another "
        "results folder."
    )


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def _checksum(path: Path) -> str:
    if path.suffix == ".vrt":
        with suppress(ElementTree.ParseError, ValueError):
            return f"{zlib.crc32(repr(_meaning_of_vrt(path)).encode()):08x}"
    total = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            total = zlib.crc32(chunk, total)
    return f"{total:08x}"


def _meaning_of_vrt(path: Path) -> list[object]:
    """Its sources and georeferencing. GDAL rewrites the whole file just to store statistics."""
    root = ElementTree.parse(path)
    sources = {Path(part.text or "").name for part in root.iter("SourceFilename")}
    texts = [part.text or "" for tag in ("GeoTransform", "NoDataValue") for part in root.iter(tag)]
    texts += [gcp.get(key, "") for gcp in root.iter("GCP") for key in ("Pixel", "Line", "X", "Y")]
    texts += sorted(item.text or "" for item in root.iterfind("Metadata[@domain='RPC']/MDI"))
    numbers = " ".join(texts).replace(",", " ").split()
    return [sorted(sources), [f"{float(number):.12g}" for number in numbers]]
