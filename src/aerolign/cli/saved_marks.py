"""The tables that the viewer saves. They are the user's files, so they get no receipt."""

import json
import os
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from aerolign.core.cloud import CloudMetadata
from aerolign.errors import InputError
from aerolign.io.atomic import scratch_in
from aerolign.io.tables import read_table, write_csv
from aerolign.runner.launch_config import LAUNCH_CONFIG, read_launch_config
from aerolign.settings.inputs import TableSettings
from aerolign.viewer.marks import Mark, Role
from aerolign.viewer.scene import ViewedRun

_KEYS = {"check": "checks", "control": "control_points"}
_NAME = re.compile(r"(?i)[^./\\\x00-\x1f][^/\\\x00-\x1f]{0,60}\.csv")
_COLUMNS = "x", "y", "z", "col", "row"


class SavedMarks:
    """A MarkStore for the CSV files at the top of a results folder."""

    def __init__(self, folder: Path, run: ViewedRun, cloud: CloudMetadata) -> None:
        self._folder, self._run, self._cloud = folder.absolute(), run, cloud
        self._config = read_launch_config(folder)

    def save(self, role: Role, name: str, rows: list[dict[str, Any]], replace: bool) -> str:
        path = self._path(role, name)
        with scratch_in(self._folder) as scratch:
            with (scratch / name).open("w", encoding="utf-8", newline="") as file:
                write_csv(file, list(rows[0]), (row.values() for row in rows))
            if not replace:
                path.touch(exist_ok=False)  # takes the name; not every disk has hard links
            (scratch / name).replace(path)
        return self._command(role, path)

    def load(self, role: Role, name: str) -> list[Mark]:
        if not (path := self._path(role, name)).is_file():
            raise InputError(f"{path}: no such file. Name a table in the results folder.")
        stems = self._run.stems
        named = "feature", "kind", *(["image"] if self._run.is_block else [])
        table = read_table(path, (*named, *_COLUMNS), TableSettings())
        values = table.numbers(*_COLUMNS)
        xyz_m = self._cloud.frame.to_local(values[:, :3])
        members: dict[tuple[str, ...], list[int]] = {}
        for row, key in enumerate(zip(*map(table.texts, named), strict=True)):
            members.setdefault(key, []).append(row)
        marks = []
        for (feature, kind, *stem), rows in members.items():
            if stem and stem[0] not in stems:
                raise InputError(f"{path}: the image {stem[0]} is not in this run. Correct it.")
            fields = {"name": re.sub(r"^'(?=[=+@-])", "", feature), "role": role, "kind": kind}
            places = {"xy_m": xyz_m[rows, :2], "z_m": xyz_m[rows, 2], "pixels": values[rows, 3:]}
            lists = {key: array.tolist() for key, array in places.items()}
            number = {"image": stems.index(stem[0]) if stem else 0}
            marks.append(Mark.model_validate(fields | lists | number))
        return marks

    def screen(self, xyz_m: np.ndarray, pixels: np.ndarray) -> list[str]:
        from aerolign.io.images.control.evidence import Evidence  # these are slow to import
        from aerolign.io.images.control.marks import Marks
        from aerolign.io.images.control.screening import screen_marks
        from aerolign.io.images.georeferencing.kinds import KINDS

        image, lines = self._run.image(0).metadata, np.arange(len(xyz_m)) + 2
        sensor = None if KINDS[image.kind].rough_sensor else image.sensor
        if len(lines) < (fewest := 4 if sensor else 6):
            return [f"Mark at least {fewest} points, far apart. You have {len(lines)}."]
        marks = Marks("The table", lines, self._cloud.frame.to_cloud(xyz_m), xyz_m, pixels)
        evidence = Evidence(self._cloud, image.size, sensor)
        kept = screen_marks(marks, evidence)
        away_m = evidence.misfits(kept)[0].max()
        return [f"{len(kept.lines)} points agree with each other to {away_m:.1f} m.", *kept.notes]

    def _path(self, role: Role, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise InputError(f"{name}: is no plain name of a CSV file. Use one like marks.csv.")
        path = self._folder / name
        if os.path.lexists(path) and (path.is_symlink() or not path.is_file()):
            raise InputError(f"{path}: is a link or a folder. Choose another name.")
        # So checks never turn into control points either.
        others = [self._config.get(key) for each, key in _KEYS.items() if each != role]
        others += [self._config.get("image", {}).get("orientations")]
        others += [file.path for file in self._cloud.files]
        if any(other and Path(other).resolve() == path.resolve() for other in others):
            raise InputError(f"{path}: is another input of this run. Choose another name.")
        return path

    def _command(self, role: Role, path: Path) -> str:
        is_plain = re.fullmatch(r"[\w./-]+", str(path))
        value = str(path) if is_plain else json.dumps(str(path), ensure_ascii=False)  # for YAML
        if not self._config:
            return (
                f"# Add to this dataset in your config:  {_KEYS[role]}: {value}\nsnakemake -c all"
            )
        given = ["--checks", str(path)] if role == "check" else ["--set", f"{_KEYS[role]}={value}"]
        config, folder = str(self._folder / LAUNCH_CONFIG), str(self._folder)
        return shlex.join(["aerolign", "run", "--config", config, *given, "-o", folder])
