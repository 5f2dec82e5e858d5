"""Finding input files. Runs at every parse, so it stays light."""

import glob
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from aerolign.errors import InputError
from aerolign.io import archives
from aerolign.io.atomic import StrPath

MAX_FILES = 20_000  # each is looked at whenever Snakemake starts
TEXT_SUFFIXES = (".xyz", ".xyzi", ".pts", ".txt", ".csv", ".asc")
VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".fgb", ".kml", ".gml")
# A folder yields its files of the first group that it has, so notes and previews are passed over.
GRID_SUFFIXES = (".tif", ".tiff", ".img", ".bil", ".flt", ".dem", ".jp2")
CLOUD_SUFFIXES = ((".las", ".laz"), TEXT_SUFFIXES[:3], TEXT_SUFFIXES[3:], GRID_SUFFIXES, (".vrt",))
IMAGE_SUFFIXES = (
    (".tif", ".tiff", ".jp2", ".j2k", ".img", ".ntf", ".nitf"),
    (".jpg", ".jpeg", ".png", ".webp", ".bmp"),
    (".vrt",),
)
INTENSITY_SUFFIXES = ((*GRID_SUFFIXES, ".asc"), *IMAGE_SUFFIXES[1:])
SIDE_FILE = re.compile(
    r"(\.(aux|aux\.xml|xml|ovr|msk|prj|wld|tab|hdr|rpb|rpc|imd|xmp|lax|dbf|shx|cpg|gpkg-wal"
    r"|tfw|tifw|tiffw|jgw|jpw|jpgw|jpegw|j2w|jp2w|pgw|pngw|bpw|blw|bilw|gfw|sdw|eww|wpw"
    r"|stx|sgrd|rdc|rrd|qpj|wdp|lasx)|_rpc\.txt)$",
    re.IGNORECASE,
)
# The rest of a delivery, which holds neither points nor a picture.
_PAPERS = (
    *(".shp", ".qix", ".sbn", ".sbx", ".geojson", ".json", ".kml", ".gml", ".qml", ".qmd", ".pdf"),
    *(".md5", ".sha1", ".sha256", ".html", ".htm", ".md", ".log", ".doc", ".docx", ".xlsx"),
)
_GRID_HEADER = re.compile(rb"\s*(ncols\s+\d|nrows\s+\d|north:)", re.IGNORECASE)  # ESRI's, GRASS's
_NUMBERS = re.compile(
    rb"""(?m)^(?:[^\s,;|]+[ \t,;|])?[ \t"]*([-+]?\d[\d.eE+-]*[ \t,;|"]+){2}[-+]?\d"""
)
Entries = StrPath | Iterable[StrPath]


def find_clouds(entries: Entries, intensity: Entries = ()) -> list[Path]:
    """Expand the files, folders and globs of `lidar.files` to sorted absolute paths.

    Side files, notes and the rasters that `intensity` names are left out. Raises InputError if an
    entry matches nothing, no file remains, or there are over MAX_FILES.
    """
    others = {path.resolve() for path in find_intensity(intensity)}
    paths = _find(entries, CLOUD_SUFFIXES, "lidar.files")
    if not (kept := [path for path in paths if not others or path.resolve() not in others]):
        raise InputError(f"{paths[0]}: is named as both heights and lidar.intensity. Name it once.")
    return kept


def find_intensity(entries: Entries) -> list[Path]:
    """Expand `lidar.intensity` as `find_clouds` does `lidar.files`, but allow it to be empty."""
    return _find(entries, INTENSITY_SUFFIXES, "lidar.intensity") if entries else []


def unpacked(paths: Iterable[StrPath], groups: tuple[tuple[str, ...], ...]) -> list[Path]:
    """Replace each zip file among `paths` by the paths of its members.

    `groups` lists suffixes by preference, and a zip file gives the members of the first group that
    it has. Raises InputError if it has none, for other kinds of archive, and for over MAX_FILES
    files.
    """
    files = []
    for path in map(Path, paths):
        archives.refuse_other_archives(path)
        if not (found := _members(path, groups) if archives.is_zip(path) else [path]):
            raise InputError(f"{path}: holds no file of these kinds: {_listed(groups)}. Unpack it.")
        files += found
    if len(files) > MAX_FILES:
        raise InputError(
            f"{archives.container_of(files[-1])}: makes {len(files)} files with the others; the "
            f"limit is {MAX_FILES}. Name fewer."
        )
    return files


def is_raster(path: Path) -> bool:
    """Whether a file of `lidar.files` is a surface model, and not a point cloud.

    GDAL, which is slow to import, is asked only if neither the suffix nor the first bytes tell.
    Raises InputError as `unpacked` does.
    """
    (path, *_) = unpacked([path], CLOUD_SUFFIXES)
    suffix, start = _suffix(path), _start_of(path)
    if start.startswith(b"LASF") or suffix in CLOUD_SUFFIXES[0]:
        return False
    if _GRID_HEADER.match(start) or suffix in (*GRID_SUFFIXES, ".vrt"):
        return True
    if suffix in TEXT_SUFFIXES:
        return False
    from aerolign.io.rasters import driver_of

    return driver_of(path) not in (None, "XYZ")


def find_images(entries: Entries) -> list[Path]:
    """Expand the files, folders and globs of `image.files` to sorted absolute paths.

    Side files and notes are left out. Raises InputError if there is no entry, one matches nothing,
    or there are over MAX_FILES files.
    """
    return _find(entries, IMAGE_SUFFIXES, "image.files")


def lens_files(table: Path) -> list[Path]:
    """The files beside a table of orientations that may describe the cameras that it names."""
    paths = (table.with_name(name) for name in ("cameras.json", "reconstruction.json"))
    return [path for path in paths if path != table and path.is_file()]


def _find(entries: Entries, groups: tuple[tuple[str, ...], ...], setting: str) -> list[Path]:
    found: dict[Path, Path] = {}  # by real path: a file named twice is read once
    for entry in [entries] if isinstance(entries, str | os.PathLike) else entries:
        path = Path(entry).expanduser().absolute()
        try:
            if path.is_dir():
                files = _first_group(path.iterdir(), groups)
            elif path.exists():
                files = [path]
            else:
                files = _matches(path, groups)
        except OSError as error:
            raise InputError(f"{entry}: {error.strerror}. Check {setting}.") from None
        if not files:
            cause = f"the folder has no file of these kinds: {_listed(groups)}"
            raise InputError(
                f"{entry}: {cause if path.is_dir() else 'no such file'}. Check {setting}."
            )
        for file in sorted(files):
            found.setdefault(file.resolve(), file)
    if not found:
        raise InputError(f"No file is given. Set {setting}.")
    if len(found) > MAX_FILES:
        raise InputError(f"{setting}: {len(found)} files; the limit is {MAX_FILES}. Name fewer.")
    return _without_companions(sorted(found.values()), groups)


def _without_companions(paths: list[Path], groups: tuple[tuple[str, ...], ...]) -> list[Path]:
    """A shell's glob also catches side files and notes, and the archive of what was unpacked."""
    named, kinds = set(paths), {suffix for group in groups for suffix in group} - {*TEXT_SUFFIXES}
    has_binary = any(_suffix(path) in kinds or archives.is_zip(path) for path in paths)

    def is_companion(path: Path) -> bool:
        if SIDE_FILE.search(path.name) or path.suffix.lower() in _PAPERS:
            return True
        if path.suffix.lower() in (".txt", ".csv") and has_binary:
            return groups is not CLOUD_SUFFIXES or not (_has_numbers(path) or is_raster(path))
        if archives.is_zip(path) and len(paths) > 1:
            return all(path.with_name(each.name) in named for each in _members(path, groups))
        return archives.plain_name(path) != path and archives.plain_name(path) in named

    return [path for path in paths if not is_companion(path)] or paths


def _listed(groups: tuple[tuple[str, ...], ...]) -> str:
    return ", ".join(suffix for group in groups for suffix in group)


def _suffix(path: Path) -> str:
    """That of what it holds, where an archive's name tells: .las for tile.las.zip."""
    is_archive = path.suffix.lower() in (".zip", ".gz")
    return (path.with_suffix("") if is_archive else path).suffix.lower()


def _members(archive: Path, groups: tuple[tuple[str, ...], ...]) -> list[Path]:
    members = archives.members_of(archive)
    return _chosen([path for path in members if _suffix(path) == path.suffix.lower()], groups)


def _matches(pattern: Path, groups: tuple[tuple[str, ...], ...]) -> list[Path]:
    root = next(folder for folder in pattern.parents if folder.is_dir())  # may hold [ or *
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    paths = [root / name for name in names if not SIDE_FILE.search(name)]
    files = _first_group(paths, groups) or [path for path in paths if path.is_file()]
    return files or _first_group(
        (file for path in paths if path.is_dir() for file in path.iterdir()), groups
    )


def _first_group(paths: Iterable[Path], groups: tuple[tuple[str, ...], ...]) -> list[Path]:
    """A zip file whose name does not tell its kind counts only where no such file lies."""
    files = [path for path in paths if not path.name.startswith(".") and path.is_file()]
    chosen = _chosen(files, groups)
    if chosen and (_suffix(chosen[0]) not in TEXT_SUFFIXES[3:5] or any(map(_has_numbers, chosen))):
        return chosen
    members = [each for path in files if archives.is_zip(path) for each in _members(path, groups)]
    return sorted(set(map(archives.container_of, _chosen(members, groups)))) or chosen


def _chosen(files: list[Path], groups: tuple[tuple[str, ...], ...]) -> list[Path]:
    files = [path for path in files if not path.name.startswith(".")]
    for suffixes in groups:
        if chosen := [path for path in files if _suffix(path) in suffixes]:
            return _among_notes(chosen, files) if ".txt" in suffixes else chosen
    return []


def _among_notes(texts: list[Path], files: list[Path]) -> list[Path]:
    """Text is a cloud, unless it is ASCII grids or only the notes that come with rasters."""
    if grids := [path for path in texts if is_raster(path)]:
        return grids
    with_numbers = any(map(_has_numbers, texts))
    return texts if with_numbers else _chosen(files, CLOUD_SUFFIXES[3:]) or texts


def _has_numbers(path: Path) -> bool:
    start = _start_of(path).replace(b"\0", b"").replace(b"\r", b"\n")
    return archives.is_zip(path) or bool(_NUMBERS.search(start))


def _start_of(path: Path) -> bytes:
    """Empty if it cannot be read; its reader says why."""
    with suppress(InputError), archives.open_bytes(path) as file:
        return file.read(4096)
    return b""
