"""Every file that reading an input may open, and the stamps that tell when one has changed."""

import html
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath
from aerolign.io.sources import MAX_FILES, SIDE_FILE, TEXT_SUFFIXES, VECTOR_SUFFIXES

# Parts of vector formats and of OpenSfM's. Unlike a SIDE_FILE, some are rasters elsewhere.
_PART = re.compile(r"(?i)\.(csvt|gfs|xsd|dat|map|id|ind|mid|topocentric\.json)$")
_NO_RASTERS = {".las", ".laz", ".zip", *TEXT_SUFFIXES, *VECTOR_SUFFIXES} - {".gpkg", ".asc"}
_GRIDS = (".tif", ".gsb", ".gtx")
_VRT_SOURCE = re.compile(
    r"(?i)<(?:SourceFilename|SourceDataset|SrcDataSource|IndexDataset)([^>]*)>([^<]+)<"
)
_RELATIVE = re.compile(r"""(?i)relativeToVRT\s*=\s*["'](1|true)""")
# As in vrt://a.tif?bands=1, GTIFF_DIR:1:a.tif, NETCDF:"a.nc":z and /vsizip/{a.zip}/b.tif.
_DRIVER_SYNTAX = re.compile(
    r'^vrt://|\?\w+=.*$|^[A-Z][A-Z_\d]+:(\w+:)*"?|":.*$|"$|/vsi(zip|gzip|tar|7z|rar)/(\{(.*)\}.*)?'
)


def fingerprint(paths: Iterable[StrPath]) -> list[list[str | int]]:
    """The stamp of each of the `files_behind` these."""
    return [file_stamp(path) for path in files_behind(paths)]


def file_stamp(path: Path) -> list[str | int]:
    """Its name and that of a link's target, and its size and time if it can be read."""
    names: list[str | int] = [str(path), os.path.realpath(path)]
    with suppress(OSError):
        if os.access(path, os.R_OK):
            status = path.stat()
            return [*names, status.st_size, status.st_mtime_ns]
    return names


def files_behind(paths: Iterable[StrPath]) -> list[Path]:
    """All that reading these files may open: they, their side files, and the files they name."""
    pending = [Path(path).absolute() for path in paths]
    seen: set[tuple[str, str]] = set()
    side_files: dict[Path, dict[str, list[Path]]] = {}
    found: set[Path] = set()
    while pending:
        path = pending.pop()
        # A link has side files of its own, and a VRT may name itself by ever longer paths.
        if (key := (os.path.realpath(path.parent), path.name)) in seen:
            continue
        seen.add(key)
        if path.is_dir():  # as a File Geodatabase
            found.update(filter(Path.is_file, path.rglob("*")))
            continue
        if path.parent not in side_files:
            side_files[path.parent] = _side_files(path.parent)
        found.add(path)
        for owner in (path.name, path.stem, _first_stem(path)):
            found.update(side_files[path.parent].get(owner.lower(), []))
        for other in _vrt_sources(path) or _listed_by_gdal(path):
            if other not in found:
                pending.append(other)
    return sorted(found)


def indexed_files(index: Path) -> list[Path]:
    """The tiles that a tile index of GDAL or PDAL names, in any of its columns."""
    import pyogrio.raw  # slow to import
    from pyogrio.errors import DataLayerError, DataSourceError

    with suppress(DataLayerError, DataSourceError, UnicodeError):
        columns = pyogrio.raw.read(index, layer=0, read_geometry=False)[3]
        names = (name for column in columns for name in column if isinstance(name, str))
        return [index.parent / name for name in names if os.path.isfile(index.parent / name)]  # noqa: PTH113
    return []


def datum_grids(crs_texts: Iterable[str]) -> list[object]:
    """The names of PROJ's installed grids, and the stamps of those that a CRS names by path."""
    from pyproj import datadir

    folders = *datadir.get_data_dir().split(os.pathsep), datadir.get_user_data_dir()
    installed = {path.name for folder in folders for path in Path(folder).glob("*")}
    words = (word for text in crs_texts for word in re.split(r'[\s,="@]', text))
    named = [file_stamp(Path(word)) for word in words if word.endswith(_GRIDS)]
    return [*sorted(name for name in installed if name.endswith(_GRIDS)), *named]


def _first_stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() in (".zip", ".gz") else path.stem


def _side_files(folder: Path) -> dict[str, list[Path]]:
    """The folder's side files, under the lower-case name or stem of the file they describe."""
    owned: dict[str, list[Path]] = {}
    with suppress(OSError):
        for path in folder.iterdir():
            if match := SIDE_FILE.search(path.name) or _PART.search(path.name):
                owned.setdefault(path.name[: match.start()].lower(), []).append(path)
    return owned


def _vrt_sources(path: Path) -> list[Path]:
    """Also those that are missing, which GDAL would not list. It knows a VRT by how it begins."""
    try:
        with path.open("rb") as file:
            start = file.read(1024)
            is_vrt = re.search(rb"VRTData|<GDALTileIndex", start) or path.suffix.lower() == ".vrt"
            text = os.fsdecode(start + file.read()) if is_vrt else ""
    except OSError:
        return []
    sources = []
    for attributes, name in _VRT_SOURCE.findall(text):
        folder = path.resolve().parent if _RELATIVE.search(attributes) else Path.cwd()
        sources.append(_on_disk(folder, html.unescape(name)))
    if "<GDALTileIndex" in text:
        sources += [tile for index in sources for tile in indexed_files(index)]
    return sources


def _on_disk(folder: Path, gdal_name: str) -> Path:
    """The file that holds what GDAL opens by this name."""
    path = folder / _DRIVER_SYNTAX.sub(lambda match: match[4] or "", gdal_name.strip())
    return next((archive for archive in path.parents if archive.is_file()), path)


def _listed_by_gdal(path: Path) -> list[Path]:
    """A vendor's metadata need not share the image's stem: IMG_1_R1C1.TIF has RPC_1.XML."""
    if ".gti." in path.name.lower():
        return indexed_files(path)
    if path.suffix.lower() in _NO_RASTERS or not path.is_file():
        return []
    # Opening takes milliseconds. The answer holds until the file or its folder's list changes.
    return _ask_gdal(path, (*file_stamp(path), *file_stamp(path.parent)))


@lru_cache(MAX_FILES)
def _ask_gdal(path: Path, _stamps: tuple[str | int, ...]) -> list[Path]:
    from aerolign.io.rasters import GDAL_ERRORS, open_raster  # slow to import

    with suppress(InputError, *GDAL_ERRORS), open_raster(path) as dataset:
        return [_on_disk(Path.cwd(), name) for name in dataset.files]
    return []  # its reader says why
