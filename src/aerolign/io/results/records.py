"""The small values that stages hand each other, as JSON or NumPy archives, typed on reading."""

from collections.abc import Sequence
from dataclasses import is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from aerolign.io.atomic import StrPath, read_json
from aerolign.io.results.arrays import read_arrays
from aerolign.models.frame_camera import FrameCamera
from aerolign.models.rational import RationalSensor
from aerolign.models.sensor import Sensor

T = TypeVar("T")
# By the `kind` that each stores.
SENSORS: dict[str, type[Sensor]] = {"rational": RationalSensor, "frame": FrameCamera}


def read_record(path: StrPath, kind: type[T]) -> T:
    """Read a file of `write_json` or `write_arrays` as the type `kind` that was written."""
    return cast(T, typed(kind, Path(path)))


def typed(kind: Any, value: Any) -> Any:
    """Convert plain data, or the file at a Path, to what the annotation `kind` describes.

    A record takes the keys that it has fields for, and settings are validated.
    """
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if value is None or type(value) is kind:
        return value
    if origin in (UnionType, Union):  # with None
        return typed(parts[0], value)
    if kind is Path or kind is int or kind is float:
        return kind(value)
    if isinstance(value, Path):
        value = read_arrays(value) if value.suffix == ".npz" else read_json(value)
    if kind is Sensor:
        return typed(SENSORS[value.get("kind", "rational")], value)
    if kind is np.ndarray:
        return np.array(value, float)
    if origin in (list, tuple, Sequence):  # the items of a tuple are of one type here
        return (tuple if origin is tuple else list)(typed(parts[0], item) for item in value)
    if origin is dict:
        return {key: typed(parts[1], item) for key, item in value.items()}
    if is_dataclass(kind) or hasattr(kind, "_fields"):
        fields = get_type_hints(kind)
        items = value.items() if isinstance(value, dict) else zip(fields, value, strict=True)
        return kind(**{key: typed(fields[key], item) for key, item in items if key in fields})
    return kind.model_validate(value) if hasattr(kind, "model_validate") else value
