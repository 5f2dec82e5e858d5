"""The small files that stages hand each other, as typed values."""

from typing import Any

import numpy as np

from aerolign.geometry.grid import Box
from aerolign.geometry.model import GlobalModel
from aerolign.io.arrays import read_arrays
from aerolign.io.atomic import StrPath, read_json
from aerolign.io.checks import Feature
from aerolign.io.surveys import CloudSurvey, ImageSurvey
from aerolign.prepare.cells import Coverage
from aerolign.prepare.layout import Layout, Start


def read_cloud(path: StrPath) -> CloudSurvey:
    return CloudSurvey.from_json(read_json(path))


def read_image(path: StrPath) -> ImageSurvey:
    return ImageSurvey.from_json(read_json(path))


def read_start(path: StrPath) -> Start:
    return Start.from_json(read_json(path))


def read_layout(path: StrPath) -> Layout:
    return Layout.from_json(read_json(path))


def read_model(path: StrPath) -> GlobalModel:
    return GlobalModel.from_json(read_json(path))


def read_features(path: StrPath) -> list[Feature]:
    def typed(value: Any) -> Any:
        return np.array(value, float) if isinstance(value, list) else value

    return [Feature(**{key: typed(v) for key, v in row.items()}) for row in read_json(path)]


def read_coverage(path: StrPath) -> Coverage:
    values = read_values(path)
    return Coverage(**values)._replace(box=Box(*values["box"].tolist()))


def read_values(path: StrPath) -> dict[str, Any]:
    """An archive of `write_arrays`, with its single numbers as Python's own."""
    arrays = read_arrays(path)
    return {name: array if np.ndim(array) else array.item() for name, array in arrays.items()}
