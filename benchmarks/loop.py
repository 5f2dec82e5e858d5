"""The quick experiment loop: the default method in one process, from a run's prepared files.

    python benchmarks/loop.py RESULTS... [--without INGREDIENT...]

Each folder must come from a run with checks. Prints the mean check-point error in metres, with
everything and then without each ingredient in turn; `--without all` gives the docs' table.
"""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from aerolign.coarse import tile
from aerolign.evaluate.checks import measure_feature
from aerolign.fine import block, guess, smoothing, ties, trust
from aerolign.fine.records import RELIEF, TIE
from aerolign.geometry import agreement
from aerolign.geometry.edges import EDGE, MARK, RIDGE
from aerolign.geometry.fields import displacement
from aerolign.geometry.grid import Box, Grid, Raster, mosaic
from aerolign.io import artifacts, stores
from aerolign.io.geotiff import RasterFile
from aerolign.prepare.layout import TILE_MARGIN_M
from aerolign.prepare.surface import cell_for_density
from aerolign.settings.stages import BuildingSettings, FineSettings


class Scene:
    """A finished run, small enough for one block of the smoothing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.layout = artifacts.read_layout(folder / "prepare/layout.json")
        self.frame = artifacts.read_cloud(folder / "prepare/cloud.json").frame
        self.sensor = artifacts.read_model(folder / "coarse/model.json").sensor
        blocks = folder.glob("prepare/image/*.npy")
        self.view = stores.stored_view(list(blocks), self.layout.start, self.sensor)
        self.tiles = [Box(*sides) for sides in self.layout.tiles.tolist()]
        self.terrains = [
            RasterFile(folder / f"prepare/terrain/{number}.tif", self.frame).read()
            for number in range(len(self.tiles))
        ]

    @cached_property
    def edges(self) -> np.ndarray:
        density = artifacts.read_coverage(self.folder / "prepare/coverage.npz").density_per_m2
        parts, found = sorted(self.folder.glob("prepare/points/*.bin")), []
        for box, terrain in zip(self.tiles, self.terrains, strict=True):
            points = stores.read_stored_points(parts, box.grown(tile.MARGIN_M))
            options = (
                cell_for_density(density),
                BuildingSettings(),
                lambda g: np.zeros(g.shape, bool),
            )
            found.append(tile.extract_tile(points, terrain, box, *options)[1])
        return stores.joined(found, EDGE)

    def measure(self, edges: np.ndarray) -> tuple[np.ndarray, Raster]:
        pixel_m, guesses, measured = self.layout.start.pixel_m, [], []
        for box in self.tiles:
            wide = box.grown(TILE_MARGIN_M)
            field = guess.guess_field(
                self.view, inside(edges, wide), wide, pixel_m, FineSettings().max_lean
            )
            guesses.append(field.cropped(box))
        guessed = mosaic(guesses, Grid.covering(self.layout.box, guess.CELL_M), 4)
        edges = guess.with_expectation(edges, guessed)
        for number, sides in enumerate(self.layout.patches):
            box = Box(*sides)
            measured.append(ties.measure_ties(self.view, inside(edges, box), box, pixel_m))
            measured[-1]["patch"] = number
        return stores.joined(measured, TIE), guessed

    def smooth(self, measured: np.ndarray, guessed: Raster) -> block.Block:
        own = list(range(len(self.layout.patches)))
        return block.smooth_block(measured, own, self.layout.box, guessed)

    def misses_m(self, bands: Raster) -> np.ndarray:
        """(n, 2), for each check feature."""
        cores = (t.cropped(box) for t, box in zip(self.terrains, self.tiles, strict=True))
        terrain = mosaic(cores, Grid.covering(self.layout.box, self.terrains[0].grid.cell_m), 2)

        def project(xyz_m: np.ndarray) -> np.ndarray:
            x, y, z = xyz_m.T
            values, (ground_m, base_m) = bands.at(x, y), terrain.at(x, y).T
            moves_m = displacement(values, z - ground_m + values[:, RELIEF] * (ground_m - base_m))
            return self.sensor.to_pixels(xyz_m + np.pad(moves_m, ((0, 0), (0, 1))))

        features = artifacts.read_features(self.folder / "prepare/checks.json")
        return np.array(
            [measure_feature(f, project(f.xyz_m), self.sensor).offset_m for f in features]
        )


def inside(edges: np.ndarray, box: Box) -> np.ndarray:
    return edges.compress(box.holds(edges["x"], edges["y"]))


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
        lambda: patch.object(agreement, "_BRIGHTNESS", np.linspace(0, 2, 256, dtype=np.float32)),
    ),
    "first-pass": (
        "measuring",
        lambda: patch.object(guess, "peaks", lambda s: np.zeros((len(s), 2))),
    ),
    "leaning-relief": ("ties", lambda t: replaced(t, height=t["height"] - t["relief"], relief=0)),
    "direction": ("ties", isotropic),
    "seams": ("fitting", lambda: patch.object(smoothing, "_SEAM", 1e3)),
    "outlier-weights": ("fitting", lambda: patch.object(smoothing, "_OUTLIER", 1e3)),
    "company-test": ("fitting", lambda: patch.object(trust, "_CERTAIN_STRENGTH", -np.inf)),
    "patch-test": ("fitting", lambda: patch.object(trust, "LEAST_EVIDENCE", -np.inf)),
}


def error_m(scene: Scene, measured: tuple[np.ndarray, Raster], without: str | None) -> float:
    step, change = WITHOUT[without] if without else ("", nullcontext)
    with change() if step in ("measuring", "fitting") else nullcontext():
        if step in ("edges", "measuring"):
            measured = scene.measure(change(scene.edges) if step == "edges" else scene.edges)
        found = change(measured[0]) if step == "ties" else measured[0]
        return float(np.hypot(*scene.misses_m(scene.smooth(found, measured[1]).bands).T).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="+", type=Path)
    parser.add_argument("--without", nargs="+", choices=[*WITHOUT, "all"], default=[])
    args = parser.parse_args()
    scenes = [Scene(folder) for folder in args.results]
    measured = [scene.measure(scene.edges) for scene in scenes]
    print("| Without |", *(f"{folder.name} |" for folder in args.results))
    print("|---" * (len(scenes) + 1) + "|")
    for without in [None, *(WITHOUT if "all" in args.without else args.without)]:
        errors = (error_m(*pair, without) for pair in zip(scenes, measured, strict=True))
        print(f"| {without or 'nothing'} |", *(f"{error:.2f} |" for error in errors), flush=True)


if __name__ == "__main__":
    main()
