"""Time the viewer's first picture in Chromium: python benchmarks/viewer.py RESULTS.

RESULTS is a run on an orthophoto. The larger scene is its working files, laid out 5 by 2.
"""

import argparse
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import psutil

from aerolign.core.cells import STORE_CELL_M, keys_of
from aerolign.core.pixels import CHUNK_PX
from aerolign.core.points import POINT
from aerolign.io.atomic import read_json, write_json
from aerolign.io.results.arrays import write_array
from aerolign.io.results.previews import thinned_copy
from aerolign.io.results.stores import read_cells

ACROSS, DOWN, REPEATS = 5, 2, 5
LOADED = (
    "(tiles => tiles.length && tiles.every(e => e.naturalWidth))"
    "([...document.querySelectorAll('#map img[src*=\"/{}/\"]')])"
)


def enlarge(source: Path, target: Path) -> None:
    shutil.copytree(source, target, ignore=shutil.ignore_patterns(".*", "*.bin", "*.npy", "*.laz"))
    layout, image = (read_json(source / f"prepare/{name}.json") for name in ("layout", "image"))
    size = np.array(layout["image_size"]) // layout["start"]["decimation"]
    cell_m = image["pixel_m"] * layout["start"]["decimation"]
    step_m = np.rint(size * cell_m / STORE_CELL_M) * STORE_CELL_M
    shifts_m = [step_m * (x, -y) for x in range(ACROSS) for y in range(DOWN)]
    for copy, (east_m, north_m) in enumerate(shifts_m):
        for kind, pattern in (
            ("parts", "prepare/points/{}.bin"),
            ("tiles", "coarse/tiles/{}.edges.npy"),
        ):
            for number in range(len(layout[kind])):
                path, heads = source / pattern.format(number), []
                if kind == "parts":
                    heads = [cells := read_cells(path)]
                    cells["key"] += keys_of(east_m, north_m) - keys_of(0, 0)
                    first = path.stat().st_size - cells["count"].sum() * POINT.itemsize
                records = np.fromfile(path, POINT, offset=first) if heads else np.load(path)
                records["x"] += east_m
                records["y"] += north_m
                write_array(
                    target / pattern.format(copy * len(layout[kind]) + number), *heads, records
                )
    period = np.rint(step_m / cell_m).astype(int)
    rgba = thinned_copy(source / "prepare/image", tuple(size), 0, 0, int(period.max()), 1)
    cols, rows = (
        np.arange(n * side) % side for n, side in zip((ACROSS, DOWN), period, strict=True)
    )
    for x, y in np.ndindex(-(-len(cols) // CHUNK_PX), -(-len(rows) // CHUNK_PX)):
        chunk = rgba[rows[y * CHUNK_PX :][:CHUNK_PX]].take(cols[x * CHUNK_PX :][:CHUNK_PX], 1)
        write_array(target / f"prepare/image/{x}_{y}.npy", chunk)
    for kind in ("parts", "tiles"):
        layout[kind] = np.vstack([layout[kind] + np.tile(each, 2) for each in shifts_m])
    layout["box"] = [*layout["tiles"].min(0)[:2], *layout["tiles"].max(0)[2:]]
    layout["image_size"] = [len(n) * layout["start"]["decimation"] for n in (cols, rows)]
    image["width"], image["height"] = layout["image_size"]
    write_json(target / "prepare/layout.json", layout)
    write_json(target / "prepare/image.json", image)


def first_picture(browser: Any, folder: Path) -> list[float]:
    """Seconds from the command to its address, the image and the outlines; and the server's CPU."""
    command = [sys.executable, "-m", "aerolign", "view", folder, "--no-browser"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            seconds = [time.perf_counter() - start]
            browser.call("Page.navigate", url=address)
            for layer in ("image", "outlines"):
                while not browser.value(LOADED.format(layer)):
                    if time.perf_counter() - start > 120:
                        raise TimeoutError(f"{folder}: the {layer} did not load")
                    time.sleep(0.03)
                seconds.append(time.perf_counter() - start)
            return [*seconds, sum(psutil.Process(server.pid).cpu_times()[:2])]
        finally:
            browser.call("Page.navigate", url="about:blank")
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    given = parser.parse_args().results
    driver = runpy.run_path(str(Path(__file__).parents[1] / "tests/report/conftest.py"))["browser"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        enlarge(given, larger := Path(scratch, "larger"))
        for browser in driver.__wrapped__(SimpleNamespace(mktemp=Path(scratch).joinpath)):
            times = [[first_picture(browser, f) for f in (given, larger)] for _ in range(REPEATS)]
    print(f"Median seconds of {REPEATS}: address, image, outlines, CPU of the server")
    for name, row in zip(("As given", "Ten times as large"), np.median(times, 0), strict=True):
        print(f"{name:20}", *(f"{value:6.2f}" for value in row))


if __name__ == "__main__":
    main()
