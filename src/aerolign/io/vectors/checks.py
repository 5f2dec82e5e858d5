"""Check features and control points: places marked on both the cloud and the image."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from aerolign.core.checks import CheckFeature, CheckKind
from aerolign.core.cloud import MAX_SIDE_M, CloudMetadata
from aerolign.core.frame import Frame
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io.atomic import StrPath
from aerolign.io.sources import VECTOR_SUFFIXES
from aerolign.io.tables import Table, read_table
from aerolign.io.text import tidy_name
from aerolign.models.image import ImageMetadata
from aerolign.settings.inputs import TableSettings

_FEWEST_POINTS = {"roof": 3, "ground": 1, "line": 2}
_COLUMNS = "feature", "kind", "x", "y", "col", "row"


def read_checks(
    path: StrPath, cloud: CloudMetadata, image: ImageMetadata, tables: TableSettings
) -> list[CheckFeature]:
    """Read one image's check features from a table or from GIS layers.

    Raises InputError if the file is malformed, a feature has too few points, or none lies on the
    cloud or on the image.
    """
    if Path(path).suffix.lower() in VECTOR_SUFFIXES:
        from aerolign.io.vectors.drawn_checks import read_drawn  # pyogrio is slow to import

        features = read_drawn(path, cloud, image)
    else:
        table = read_table(path, _COLUMNS, tables)
        features = _features(table, range(len(table.rows)), cloud.frame)
    if not features:
        raise InputError(f"{path}: holds no features. Add some, or unset checks.")
    _require_points(path, features)
    whole_image = Box(0, 0, *image.size)
    if not any(whole_image.holds(*feature.pixels.T).any() for feature in features):
        raise InputError(
            f"{path}: no feature lies on the image. Count col and row from its top-left corner, "
            "rightwards and downwards; for layers, check their CRS."
        )
    if not any(
        f.z_image_pixels is not None or cloud.box.holds(*f.xyz_m[:, :2].T).any() for f in features
    ):
        raise InputError(
            f"{path}: no feature lies on the cloud. Give x and y in the cloud's CRS and units "
            f"({cloud.crs_name}); for layers, check their CRS."
        )
    return features


def read_block_checks(
    path: StrPath, frame: Frame, stems: Sequence[str], tables: TableSettings
) -> dict[str, list[CheckFeature]]:
    """Read the check features of each image that a table's column `image` names, by stem.

    Without the columns `feature` and `kind`, each row is a point of no kind. Raises InputError if
    the table is malformed or names none of the `stems`.
    """
    table = read_table(path, ("image", "x", "y", "col", "row"), tables)
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.texts("image")):
        rows.setdefault(name if name in stems else Path(name).stem, []).append(row)
    if not (named := [stem for stem in stems if stem in rows]):
        raise InputError(
            f"{path}: its column `image` names none of the images, such as {stems[0]}."
        )
    if {"feature", "kind"} <= {title.strip().lower() for title in table.header}:
        table = read_table(path, _COLUMNS, tables)
        found = {stem: _features(table, rows[stem], frame) for stem in named}
        _require_points(path, [feature for features in found.values() for feature in features])
        return found
    values = table.numbers("x", "y", "z", "col", "row")
    xyz_m = _to_local(table, values[:, :3], frame)
    return {
        stem: [
            CheckFeature(str(number), "point", xyz_m[[row]], values[[row], 3:])
            for number, row in enumerate(rows[stem], 1)
        ]
        for stem in named
    }


def _require_points(path: StrPath, features: list[CheckFeature]) -> None:
    for feature in features:
        if len(feature.pixels) < _FEWEST_POINTS[feature.kind]:
            raise InputError(
                f"{path}: the {feature.kind} {feature.name!r} has {len(feature.pixels)} points "
                f"and needs {_FEWEST_POINTS[feature.kind]}. Mark the rest, or remove it."
            )


def _features(table: Table, chosen: Sequence[int], frame: Frame) -> list[CheckFeature]:
    if not chosen:
        return []
    values = table.numbers("x", "y", "z", "col", "row", optional=["z"])
    xyz_m = _to_local(table, values[:, :3], frame)
    kinds = [kind.lower() for kind in table.texts("kind")]
    members: dict[str, list[int]] = {}
    names = table.texts("feature")
    for row in chosen:
        name = tidy_name(names[row])
        rows = members.setdefault(name, [])
        rows.append(row)
        place = f"{table.path}, line {table.lines[row]}"
        if not name:
            raise InputError(f"{place}: names no feature. Fill the column in on every row.")
        if kinds[row] not in _FEWEST_POINTS or kinds[row] != kinds[rows[0]]:
            raise InputError(
                f"{place}: the kind is {kinds[row]!r}. Give all points of a feature one of roof, "
                "ground and line."
            )
    features = []
    for name, rows in members.items():
        kind = cast(CheckKind, kinds[rows[0]])
        if kind == "roof" and len(rows) > 1 and (values[rows[0], :2] == values[rows[-1], :2]).all():
            rows.pop()  # a closed ring would count its first corner twice
        features.append(CheckFeature(name, kind, xyz_m[rows], values[rows, 3:]))
    return features


def _to_local(table: Table, cloud_xyz: np.ndarray, frame: Frame) -> np.ndarray:
    xyz_m = frame.to_local(cloud_xyz)
    for row in np.flatnonzero(~(np.abs(xyz_m[:, :2]) < MAX_SIDE_M).all(1)):
        raise InputError(
            f"{table.path}, line {table.lines[row]}: the point is far from the cloud. "
            "Give x and y in the cloud's CRS and units."
        )
    return xyz_m
