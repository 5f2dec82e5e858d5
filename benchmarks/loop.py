"""The quick experiment loop: the default fine stage in one process, from a run's prepared files.

    python benchmarks/loop.py RESULTS... [--without INGREDIENT...]

Each folder must come from a run with checks. Prints the mean check-point error in metres, with
everything and then without each ingredient in turn; `--without all` gives the docs' table.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from measuring import print_table

from aerolign.core.edges import MARK, RIDGE
from aerolign.core.grid import Raster
from aerolign.edges import correlation, evidence, initial, smoothing
from aerolign.edges.records import POSE, TIE
from aerolign.io.atomic import read_json
from aerolign.io.results.arrays import read_gathered, write_array, write_tables
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import FIELD_FILE, TERRAIN_FILE
from aerolign.prepare.layout import Layout
from aerolign.settings.stages import FineSettings
from aerolign.stages.calling import call
from aerolign.stages.evaluate.evaluation import evaluate
from aerolign.stages.fine.initial import estimate_tile
from aerolign.stages.fine.join import join_patches
from aerolign.stages.fine.patches import register_patches
from aerolign.stages.fine.smoothing import fit_window


class Experiment:
    """The workflow's own stages on a finished run, with their outputs in `scratch`."""

    def __init__(self, results: Path, scratch: Path) -> None:
        self.scratch, prepared = scratch, results / "prepare"
        self.layout = read_record(prepared / "layout.json", Layout)
        names = ("cloud", "image", "layout", "start", "checks")
        self.given: dict[str, Any] = {name: prepared / f"{name}.json" for name in names} | {
            "model": results / "coarse/model.json",
            "chunks": list(prepared.glob("image/*.npy")),
            "parts": [prepared / f"points/{n}.bin" for n in range(len(self.layout.parts))],
            "grounds": [prepared / f"terrain/{n}.tif" for n in range(len(self.layout.tiles))],
            "samples": list(results.glob("coarse/tiles/*.samples.npy")),
            "folder": scratch,
            "above_terrain": True,
            **vars(FineSettings()),
        }
        self.edges = [np.load(path) for path in sorted(results.glob("coarse/tiles/*.edges.npy"))]

    def measure(
        self, change: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[list[list[Raster]], np.ndarray]:
        """Each tile's initial estimate and partition, and all the ties, from changed edges."""
        edges, records = self.scratch / "edges.npy", self.scratch / "ties.json"
        write_array(edges, change(np.concatenate(self.edges)))
        fields, expected = [], []
        for number, core in enumerate(self.layout.tiles):
            expected.append(self.scratch / f"{number}.npy")
            outputs = {name: self.scratch / f"{name}.npz" for name in ("field", "partition")}
            outputs["expected"] = expected[-1]
            call(estimate_tile, self.given | outputs | {"edges": [edges], "core": core})
            fields.append([read_record(outputs[name], Raster) for name in ("field", "partition")])
        patches = dict(enumerate(self.layout.patches))
        call(
            register_patches,
            self.given | {"edges": expected, "patches": patches, "records": records},
        )
        return fields, read_gathered([records], "ties", TIE)

    def error_m(self, tiles: list[list[Raster]], ties: np.ndarray) -> float:
        """At the check points; NaN if the result is refused."""
        batch, windows = self.scratch / "ties.json", []
        fields, partitions = map(list, zip(*tiles, strict=True))
        write_tables(batch, ties=ties, poses=np.zeros(0, POSE))
        for number in range(len(self.layout.windows)):
            windows.append(self.scratch / f"window_{number}.npz")
            fitting = {"batches": [batch], "fields": fields, "partitions": partitions}
            call(fit_window, self.given | fitting | {"window": number, "smoothed": windows[-1]})
        names = {"field": FIELD_FILE, "terrain": TERRAIN_FILE, "reliability": "reliability.tif"}
        names |= {name: f"{name}.json" for name in ("candidate", "verdict", "evaluation")}
        names |= {name: f"{name}.gpkg" for name in ("table", "changes", "residuals")}
        values = self.given | {key: self.scratch / name for key, name in names.items()}
        call(join_patches, values | {"windows": windows, "partitions": partitions})
        call(evaluate, values)
        return read_json(values["evaluation"])["check_points"].get("fine", {}).get("mean_m", np.nan)


def replaced(records: np.ndarray, **fields: Any) -> np.ndarray:
    records = records.copy()
    for name, values in fields.items():
        records[name] = values
    return records


def isotropic(measured: np.ndarray) -> np.ndarray:
    mean = np.trace(measured["information"], axis1=1, axis2=2) / 2
    return replaced(measured, information=mean[:, None, None] * np.eye(2))


# What leaving an ingredient out changes: the edges, the code that measures, the ties, the fit.
WITHOUT: dict[str, tuple[str, Callable[..., Any]]] = {
    "lean": ("edges", lambda e: replaced(e, height=0, relief=0)),
    "ground-marks": ("edges", lambda e: e[e["kind"] != MARK]),
    "ridges": ("edges", lambda e: e[e["kind"] != RIDGE]),
    "log-brightness": (
        "measuring",
        lambda: patch.object(correlation, "_BRIGHTNESS", np.linspace(0, 2, 256, dtype=np.float32)),
    ),
    "initial-estimate": (
        "measuring",
        lambda: patch.object(initial, "peaks", lambda s: np.zeros((len(s), 2))),
    ),
    "leaning-relief": ("ties", lambda t: replaced(t, height=t["height"] - t["relief"], relief=0)),
    "direction": ("ties", isotropic),
    "seams": ("fitting", lambda: patch.object(smoothing, "_SEAM", 1e3)),
    "outlier-weights": ("fitting", lambda: patch.object(smoothing, "_OUTLIER", 1e3)),
    "neighbourhood-support": (
        "fitting",
        lambda: patch.object(evidence, "_CERTAIN_STRENGTH", -np.inf),
    ),
    "patch-test": ("fitting", lambda: patch.object(evidence, "LEAST_EVIDENCE", -np.inf)),
}


def errors_m(results: Path, ingredients: list[str]) -> Iterator[float]:
    """With everything, and then without each."""
    with tempfile.TemporaryDirectory() as scratch:
        experiment = Experiment(results, Path(scratch))
        usual = experiment.measure(np.copy)
        for step, change in [("", nullcontext), *(WITHOUT[name] for name in ingredients)]:
            with change() if step in ("measuring", "fitting") else nullcontext():
                fields, ties = usual
                if step in ("edges", "measuring"):
                    fields, ties = experiment.measure(change if step == "edges" else np.copy)
                yield experiment.error_m(fields, change(ties) if step == "ties" else ties)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="+", type=Path)
    parser.add_argument("--without", nargs="+", choices=[*WITHOUT, "all"], default=[])
    args = parser.parse_args()
    names = list(WITHOUT) if "all" in args.without else args.without
    columns = [[f"{error:.2f}" for error in errors_m(folder, names)] for folder in args.results]
    header = ["Without", *(folder.name for folder in args.results)]
    print_table(header, zip(["nothing", *names], *columns, strict=True))


if __name__ == "__main__":
    main()
