"""registration.json and the two rasters beside it (docs/formats.md)."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aerolign.core.cloud import CloudMetadata
from aerolign.core.frame import Frame
from aerolign.core.grid import Sampled
from aerolign.errors import InputError
from aerolign.io.archives import container_of, require_utf8
from aerolign.io.atomic import StrPath, read_json
from aerolign.io.results.folders import image_folder
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.records import typed
from aerolign.models.adjusted import AdjustedSensor
from aerolign.models.correction import Correction
from aerolign.models.fields import ShiftLeanField
from aerolign.models.image import ImageMetadata
from aerolign.models.poses import PoseField
from aerolign.models.sensor import Sensor
from aerolign.models.solution import Solution

FORMAT_VERSION = 2  # the newest
CORRECTIONS: dict[str, type[Correction]] = {
    "shift_lean": ShiftLeanField,
    "poses": PoseField,
    "sensor": AdjustedSensor,
}
FIELD_FILE, TERRAIN_FILE = "model/field.tif", "model/terrain.tif"


def solution_record(
    cloud: CloudMetadata, image: ImageMetadata, coarse: Sensor, fine: Correction
) -> dict[str, Any]:
    """Build registration.json, less what publishing adds: the verdict and the settings."""
    version = max(part.format_version for part in (image.sensor, coarse, fine))
    keys = ("width", "height", "kind", "crs", "transform", "pixel_m", "transformation")
    described = {"files": _on_disk(image.files)} | {key: getattr(image, key) for key in keys}
    record = _of_cloud(cloud, version) | {"image": described, "before": image.sensor}
    rasters = {"field": FIELD_FILE, "terrain": TERRAIN_FILE}
    return record | {"coarse": coarse, "fine": fine.save() | rasters}


def block_record(cloud: CloudMetadata, images: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Build a block's registration.json from each image's record and verdict, by stem."""
    entries = {}
    for stem, record in images.items():
        entries[stem] = entry = {key: record[key] for key in ("image", "before", "coarse")}
        entry["fine"] = record["fine"] | {
            key: image_folder(stem) + record["fine"][key] for key in ("field", "terrain")
        }
        if not record["verdict"]["registered"]:
            entry["coarse"] = record["before"]
        if record["verdict"]["correction"] in (None, "physical"):  # it needs no rasters
            entry["fine"] = {"kind": "sensor"}
    return _of_cloud(cloud, AdjustedSensor.format_version) | {"images": entries}


def _of_cloud(cloud: CloudMetadata, version: int) -> dict[str, Any]:
    files = _on_disk(file.path for file in cloud.files)
    described = {"files": files, "box_m": list(cloud.box)}
    return {"format_version": version, "cloud": described, "frame": cloud.frame}


def _on_disk(paths: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(str(container_of(path)) for path in paths))


def read_solution(
    path: StrPath,
    folder: Path | None = None,
    wrap: Callable[[Any], Sampled] = lambda file: file,
    stem: str | None = None,
) -> Solution:
    """Read a registration from a results folder or a file; of a block, that of the image `stem`.

    Rasters are sought from `folder`, by default the file's, and each goes through `wrap`. Raises
    InputError if it is missing, damaged or too new, or has no such image.
    """
    return solution_of(*_read(path), stem, folder, wrap)


def is_block_registration(path: StrPath) -> bool:
    """Whether a results folder or a file holds several images.

    Raises InputError if the registration is missing or damaged.
    """
    return isinstance(record := _read(path)[0], dict) and "images" in record


def _read(path: StrPath) -> tuple[dict[str, Any], Path]:
    path = Path(path) / "registration.json" if Path(path).is_dir() else Path(path)
    require_utf8(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Name the folder of a run that registered.")
    with _whole(path):
        return read_json(path), path


def solution_of(
    record: dict[str, Any],
    path: Path,
    stem: str | None,
    folder: Path | None = None,
    wrap: Callable[[Any], Sampled] = lambda file: file,
) -> Solution:
    """Do as `read_solution`, with the `record` that was already read at `path`."""
    with _whole(path):
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {record['format_version']}, and this aerolign reads "
                f"up to {FORMAT_VERSION}. Upgrade aerolign."
            )
        record = _for_image(record, path, stem)
        frame, fine = typed(Frame, record["frame"]), record["fine"]
        before, coarse = typed(Sensor, record["before"]), typed(Sensor, record["coarse"])

        def opened(name: str) -> Sampled:
            return wrap(RasterFile((folder or path.parent).absolute() / name, frame))

        correction = CORRECTIONS[fine["kind"]].load(fine, coarse, opened)
        return Solution(frame, before, coarse, correction, record)


def _for_image(record: dict[str, Any], path: Path, stem: str | None) -> dict[str, Any]:
    """The record as if its image had been registered alone. A file's name serves as its stem."""
    if "images" not in record:
        own = Path(record["image"]["files"][0]) if stem else Path()
        if stem and stem not in (own.stem, own.name):
            raise InputError(f"{path}: has the one image {own.stem}, and no {stem}.")
        return record
    images, verdicts = record["images"], record.get("verdict", {}).get("images", {})
    if stem and stem not in images and stem not in verdicts:
        stem = Path(stem).stem
    if stem in images:
        return record | images[stem] | {"verdict": verdicts.get(stem)}
    if stem in verdicts:
        raise InputError(f"{path}: has no orientation of {stem}. {verdicts[stem]['reason']}")
    listed = ", ".join(list(images)[:8]) + (", ..." if len(images) > 8 else "")
    cause = f"has no image {stem}" if stem else f"holds {len(images)} images"
    raise InputError(f"{path}: {cause}. Name one of {listed} with --image, or with image=.")


@contextmanager
def _whole(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: is no whole registration ({type(error).__name__}: {error}). Copy it again "
            "with the model folder beside it, or repeat the run."
        ) from None
