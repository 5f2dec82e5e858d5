"""One dataset's files and settings, as the rules need them."""

import hashlib
import json
import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from aerolign.errors import InputError
from aerolign.io.archives import plain_name, rough_size_of
from aerolign.io.results.folders import image_folder
from aerolign.io.sources import (
    CLOUD_SUFFIXES,
    find_clouds,
    find_images,
    find_intensity,
    is_raster,
    lens_files,
    unpacked,
)
from aerolign.io.stamps import datum_grids, fingerprint
from aerolign.nguyen2020.own_measure import checked_source
from aerolign.runner.digests import stage_param
from aerolign.settings.products import PRODUCTS, distinct_stems, possible_products
from aerolign.settings.root import Settings
from aerolign.stages.estimators import ESTIMATORS, Estimator

PART_POINTS = 3e6  # a job that sorts or colours them needs about half a gigabyte
# The keys of `Dataset.files` behind each group of settings.
_FILE_KEYS = {
    "lidar": ("lidar", "intensity"),
    "image": ("image", "image.orientations"),
    "checks": ("checks",),
    "control_points": ("control_points",),
    "exclude": ("exclude",),
}


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Dataset:
    """Users' files reach the rules as stamps of their names, sizes and times.

    Snakemake would read braces in a name as wildcards, fail on a camera's time in the future, and
    overlook a file that is replaced by an older one. A survey writes its stamp into its record,
    which is a declared input of every job that opens those files.
    """

    def __init__(self, name: str, settings: Settings, folder: str) -> None:
        self.name, self.settings, self.folder = name, settings, folder  # "" or ends with a slash
        self.values = settings.model_dump(mode="json")
        self._stamps: dict[str, str] = {}
        town = self.values["generate"]
        self.town = f"resources/town-{digest_of(town)[:8]}" if town else ""
        if self.town:
            self.values["lidar"]["files"] = [f"{self.town}/lidar"]
            self.values["image"]["files"] = [f"{self.town}/image.tif"]
            self.values["checks"] = settings.checks or f"{self.town}/checks.csv"
        if settings.lidar.pdal_pipeline:
            self.values["lidar"]["files"] = [f"{folder}prepare/cloud.laz"]

    @cached_property
    def files(self) -> dict[str, list[Path]]:
        """The user's files under each setting. Raises InputError if one is missing."""
        given = self.settings
        named: dict[str, list[Any]] = {
            "checks": [given.checks],
            "control_points": [given.control_points],
            "exclude": list(given.exclude),
            "image.orientations": [given.image.orientations],
        }
        files = {key: [Path(path) for path in paths if path] for key, paths in named.items()}
        for table in list(files["image.orientations"]):
            files["image.orientations"] += lens_files(table)
        lidar = given.lidar
        files["lidar"] = find_clouds(lidar.files, lidar.intensity) if lidar.files else []
        files["intensity"] = find_intensity(lidar.intensity)
        files["image"] = find_images(given.image.files) if given.image.files else []
        if given.lidar.pdal_pipeline:
            from aerolign.io.clouds.pdal import pipeline_inputs

            files["lidar"] = pipeline_inputs(given.lidar.pdal_pipeline)
        for key, paths in files.items():
            for path in paths:
                if not path.exists():
                    raise InputError(f"{path}: no such file. Check {key}.")
        return files

    @property
    def inputs(self) -> list[Path]:
        """All the user's files."""
        return [path for paths in self.files.values() for path in paths]

    def stamp(self, group: str) -> str:
        """A digest of all that is read for one group of settings, such as `lidar`."""
        if group not in self._stamps:
            paths = [path for key in _FILE_KEYS[group] for path in self.files[key]]
            self._stamps[group] = digest_of([fingerprint(paths), self._shared_stamp])
        return self._stamps[group]

    @cached_property
    def _shared_stamp(self) -> list[object]:
        """What no file of the user's shows: PROJ's grids, and the code that generates a town."""
        lidar, image = self.settings.lidar, self.settings.image
        grids = datum_grids(filter(None, (lidar.crs, image.crs, image.orientations_crs)))
        return [*grids, stage_param("prepare.town.generate_town") if self.town else None]

    @cached_property
    def is_surface_model(self) -> bool:
        """The first file tells, since a mix of rasters and points is refused."""
        return bool(self.settings.lidar.files) and is_raster(self.files["lidar"][0])

    @cached_property
    def block(self) -> dict[str, tuple[str, Path]]:
        """For several raw images, each one's stem and file by its folder; else empty."""
        files, settings = self.files["image"], self.settings
        if len(files) < 2:
            return {}
        from aerolign.io.images.raw import is_block  # slow to import

        if not is_block(files, settings.image):
            return {}
        for key in ("control_points", "image.pose"):
            if self.value(key):
                raise InputError(f"{key}: belongs to one image, and image.files has {len(files)}.")
        if settings.fine.measure != "edges" or not settings.coarse.search:
            raise InputError(
                "image.files: several raw images are registered by the default method only. "
                "Give each its own dataset, or unset method, fine.measure and coarse.search."
            )
        stems = distinct_stems(files)
        return {image_folder(stem): (stem, path) for stem, path in zip(stems, files, strict=True)}

    @property
    def stems(self) -> list[str]:
        """Those of a block's images."""
        return [stem for stem, _ in self.block.values()]

    @property
    def products(self) -> tuple[list[str], list[str]]:
        """Those that are written, and a note on each that is left out."""
        names = self.settings.products
        if self.block and "products" not in self.settings.model_fields_set:
            names = [name for name in names if not PRODUCTS[name].is_heavy]
        return possible_products(names, self.is_surface_model)

    def product_targets(self, is_per_image: bool) -> list[str]:
        """The files of the products that each image of a block has, or of all the others."""
        products = (PRODUCTS[name] for name in self.products[0])
        chosen = (p for p in products if is_per_image == bool(self.block and p.is_per_image))
        return [path for product in chosen for path in product.targets()]

    def registration_settings(self, place: str | None = None) -> dict[str, Any]:
        """The settings that can change the registration of the dataset, or of one image."""
        idle = ("products", "colorized", "rasters", "patches_per_job", "checks")
        used = {key: value for key, value in self.values.items() if key not in idle}
        return used | {"image": self.subset(["image"], place)["image"]} if place else used

    @property
    def estimator(self) -> Estimator:
        """That of `fine.measure`. A measure of the user's own is imported and tried first."""
        checked_source(self.settings.fine.measure)
        return ESTIMATORS[self.settings.fine.measure]

    def value(self, key: str) -> Any:
        """The plain value of a dotted key."""
        group, _, name = key.partition(".")
        return self.values[group][name] if name else self.values[group]

    def subset(self, keys: Iterable[str], place: str = "") -> dict[str, Any]:
        """The settings by the last word of their dotted `keys`, and the stamps of their files.

        For the image of a block that has the folder `place`, no other image has a part in them.
        """
        chosen: dict[str, Any] = {"stamps": {}}
        for key in keys:
            group, _, name = key.partition(".")
            chosen[name or group] = self.value(key)
            if place and key == "image":
                stem, path = self.block[place]
                chosen |= {"image": chosen["image"] | {"files": [str(path)]}, "stem": stem}
                own = fingerprint([path, *self.files["image.orientations"]])
                chosen["stamps"][group] = digest_of(own)
            elif group in _FILE_KEYS and name in ("", "files", "pdal_pipeline"):
                chosen["stamps"][group] = self.stamp(group)
        return chosen

    @cached_property
    def part_count(self) -> int:
        """How many jobs read the cloud. File sizes must do, since every start of Snakemake asks."""
        if town := self.settings.generate:
            points = town.size_m[0] * town.size_m[1] * town.density_per_m2
        elif self.settings.lidar.pdal_pipeline:
            return 16
        elif self.is_surface_model:
            points = self._cells_a_tile() * len(self._tiles)
        else:
            points = sum(
                rough_size_of(path) / (4 if plain_name(path).suffix.lower() == ".laz" else 20)
                for path in self._tiles
            )
        return max(math.ceil(points / PART_POINTS), 1)

    @cached_property
    def _tiles(self) -> list[Path]:
        return unpacked(self.files["lidar"], CLOUD_SUFFIXES)

    def _cells_a_tile(self) -> int:
        """From the largest file's header: a raster's size says little of its cells."""
        from aerolign.io.clouds.surface_models import read_raster_format

        largest = max(self._tiles, key=rough_size_of)
        try:
            layout = read_raster_format(largest, self.settings.lidar)
        except InputError:
            return 0  # the first job refuses it, in plain words
        return layout.cols * layout.rows
