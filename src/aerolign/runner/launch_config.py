"""The config that `aerolign run` keeps in its results folder, where Snakemake reads it.

A path inside that folder is stored from there, so it still holds after the folder has moved.
"""

from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

from aerolign.io.atomic import read_json

LAUNCH_CONFIG = ".snakemake/config.json"
_PATH_KEYS = (
    *("lidar.files", "lidar.intensity", "lidar.pdal_pipeline", "image.files", "image.orientations"),
    *("checks", "control_points", "exclude", "cache_dir"),
)


def seen_from(folder: Path, config: dict[str, Any]) -> dict[str, Any]:
    """The config with paths that hold in `folder`: from there if they lie in it, else absolute."""

    def moved(name: str) -> str:
        path = Path(name).expanduser().absolute()
        if not path.is_relative_to(folder.absolute()):
            return str(path)
        inner = path.relative_to(folder.absolute())
        return str(path if ".." in inner.parts or str(inner).startswith("~") else inner)

    return _with_paths(config, moved)


def read_launch_config(folder: Path) -> dict[str, Any]:
    """That of the last run in `folder`, with absolute paths. Empty if `snakemake` made it."""
    if not (folder / LAUNCH_CONFIG).is_file():
        return {}
    return _with_paths(
        read_json(folder / LAUNCH_CONFIG), lambda name: str(folder.absolute() / name)
    )


def _with_paths(config: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    config = deepcopy(config)
    for key in _PATH_KEYS:
        group, _, last = key.rpartition(".")
        owner = config.get(group, {}) if group else config
        if value := owner.get(last):
            owner[last] = list(map(change, value)) if isinstance(value, list) else change(value)
    return config
