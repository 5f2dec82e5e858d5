"""Opens a results folder for the viewer. Nothing large is read until a tile asks for it."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from threading import Lock

import numpy as np

from aerolign.core.checks import CheckFeature
from aerolign.core.cloud import CloudMetadata
from aerolign.core.edges import EDGE, MARK, OUTLINE
from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Raster
from aerolign.core.points import joined, xyz_of
from aerolign.edges.records import FITTED_TIE
from aerolign.errors import InputError
from aerolign.io.archives import require_utf8
from aerolign.io.atomic import read_json
from aerolign.io.results.arrays import read_arrays, read_gathered
from aerolign.io.results.folders import image_folder
from aerolign.io.results.geotiff import RasterFile
from aerolign.io.results.previews import thinned_copy, thinned_image, thinned_points
from aerolign.io.results.records import read_record, typed
from aerolign.io.results.solution import solution_of
from aerolign.models.global_model import GlobalModel
from aerolign.models.image import ImageMetadata
from aerolign.models.solution import STAGES
from aerolign.prepare.layout import Layout
from aerolign.viewer.scene import FlaggedPlace, ViewedImage, ViewedRun

_MOST_TILES, _MOST_WINDOWS = 6, 24  # whose edges or ties one picture reads in full
_MOST_CELLS = 4000  # a side of the reliability in memory
_MOST_PATCHES = {"rejected": 5, "weak": 3, "measured": 8}
_HELD_PX = 1024  # a JPEG is decoded from its top for each reading, so neighbours share one
_GROUND_M = 10.0  # reaches past most roofs
_NO_TIES = np.zeros((0, 3)), np.zeros((0, 2))


def version_of(folder: Path) -> str:
    """Return a text that changes whenever the run comes to a verdict or measures checks.

    Raises InputError if the folder holds no verdict.
    """
    if not (folder / "verdict.json").is_file():
        raise InputError(
            f"{folder}: holds no verdict.json. Name the folder of one dataset's finished or "
            "refused run."
        )
    paths = folder / "verdict.json", folder / "evaluation.json"
    return "-".join(str(path.stat().st_mtime_ns) for path in paths if path.is_file())


def open_run(folder: Path) -> tuple[ViewedRun, CloudMetadata]:
    """Open a results folder, of this version or of 0.2, and describe its cloud.

    Raises InputError if the run's working files are gone or damaged.
    """
    require_utf8(folder)
    version = version_of(folder)
    try:
        files = _RunFiles(folder)
        has_patches = files.verdict["registered"] and not files.is_block
        run = ViewedRun(
            name=folder.resolve().name,
            version=version,
            registered=files.verdict["registered"],
            is_block=files.is_block,
            stems=files.stems,
            image=lru_cache(4)(files.image),
            layout=files.layout,
            spacing_m=max(files.layout.density_per_m2**-0.5, 0.05),
            reliability=cache(files.reliability) if has_patches else None,
            flagged_places=cache(files.flagged_places) if has_patches else list,
            edges_in=files.edges_in,
            points_in=files.points_in,
        )
        if not run.stems:
            raise InputError(f"{folder}: none of its images can be shown. See verdict.json.")
        run.image(0)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: the viewer needs the run's working files, and one is missing or damaged "
            f"({error}). Repeat the run in a new folder, with keep_working_files=true."
        ) from None
    return run, files.cloud


class _RunFiles:
    """The readers behind a ViewedRun."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.verdict = folder, read_json(folder / "verdict.json")
        self.is_block = "images" in self.verdict
        self.cloud = read_record(folder / "prepare/cloud.json", CloudMetadata)
        self.frame: Frame = self.cloud.frame
        layout = read_json(folder / ("block" if self.is_block else "prepare") / "layout.json")
        self.layout: Layout = typed(Layout, {"windows": layout.get("blocks")} | layout)  # as in 0.2
        self.candidate = folder / ("block" if self.is_block else "fine") / "candidate.json"
        self.record = read_json(self.candidate)
        names = self.record.get("images")
        self.stems = [*names] if self.is_block else [Path(self.record["image"]["files"][0]).stem]
        for part in self.layout.near("parts", self.layout.box):
            (folder / f"prepare/points/{part}.bin").stat()
        self._edges = lru_cache(256)(self._read_edges)
        self._ties = lru_cache(4 * _MOST_WINDOWS)(self._read_ties)

    def image(self, number: int) -> ViewedImage:
        stem = self.stems[number]
        solution = solution_of(
            self.record, self.candidate, stem if self.is_block else None, self.folder
        )
        verdict = self.verdict["images"][stem] if self.is_block else self.verdict
        summary, stages = self.verdict["summary"], STAGES if verdict["registered"] else STAGES[:1]
        if self.is_block:
            own = self.folder / image_folder(stem)
            survey, ties = own / "prepare/image.json", own / "coarse/ties.npz"
            if not survey.exists():  # as in version 0.2
                own = self.folder / "block" / image_folder(stem)
                survey, ties = own / "image.json", own / "ties.npz"
            metadata = typed(ImageMetadata, (plain := read_json(survey)).get("metadata", plain))
            found = read_arrays(ties)["reference"]
            summary = [f"This image is {verdict['status']}. {verdict['reason']}", *summary[:1]]
            # A tie on one straight edge says nothing along it.
            axes = np.linalg.svd(found["whitening"], compute_uv=False)
            found = found[axes[:, 1] > axes[:, 0] / 3]
            ground_at: Callable[..., np.ndarray] = partial(self._low_points, verdict["ground_m"])
            ties_in = lambda box: (found["xyz"], found["pixel"])  # noqa: E731
        else:
            metadata = read_record(self.folder / "prepare/image.json", ImageMetadata)
            ground_at = RasterFile(self.folder / "model/terrain.tif", self.frame).at
            ties_in = self.ties_in
        ties_in = ties_in if verdict["registered"] else lambda box: _NO_TIES
        checks, read = self._checks(stem), self._reader(metadata)
        return ViewedImage(
            stem, metadata, solution, stages, summary, checks, ground_at, read, ties_in
        )

    def points_in(self, box: Box, most: int) -> np.ndarray:
        parts = (self.folder / f"prepare/points/{n}.bin" for n in self.layout.near("parts", box))
        return thinned_points(parts, box, most)

    def edges_in(self, box: Box) -> np.ndarray:
        tiles = self.layout.near("tiles", box) if box.area else []
        step = 1 << (max(len(tiles) - 1, 0) // _MOST_TILES).bit_length()
        found = (self._edges(tile, step) for tile in tiles)
        return joined([each.compress(box.holds(each["x"], each["y"])) for each in found], EDGE)

    def ties_in(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        near = self.layout.near("windows", box)
        found = map(self._ties, near[:: len(near) // _MOST_WINDOWS + 1])
        xyz_m, pixels = map(np.vstack, zip(_NO_TIES, *found, strict=True))
        inside = box.holds(*xyz_m[:, :2].T)
        return xyz_m[inside], pixels[inside]

    def reliability(self) -> Raster:
        return RasterFile(self.folder / "reliability.tif", self.frame).thinned(_MOST_CELLS)

    def flagged_places(self) -> list[FlaggedPlace]:
        from aerolign.io.results.geopackage import query  # slow to import

        found = []
        for status, most in _MOST_PATCHES.items():
            for patch, residual_m in query(
                self.folder / "patches.gpkg",
                f"SELECT patch, coalesce(held_out_m, 0.0) FROM patches WHERE status = '{status}' "
                f"ORDER BY held_out_m DESC, evidence LIMIT {most}",
            ):
                note = f"ties off by {residual_m:.2f} m" if status == "measured" else status
                centre_m = Box(*self.layout.patches[patch]).centre
                found.append(FlaggedPlace(f"Patch {patch}: {note}", centre_m))
        return found

    def _low_points(self, default_m: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The ground at a few places, since a block has no model of the terrain."""
        boxes = (Box(*place, *place).grown(_GROUND_M) for place in zip(x, y, strict=True))
        near = (self.points_in(box, 5000)["z"] for box in boxes)
        return np.array([np.percentile(z, 20) if len(z) else default_m for z in near])

    def _read_edges(self, tile: int, step: int) -> np.ndarray:
        """Outlines, and the clearest quarter of the marks."""
        if not (path := self.folder / f"coarse/tiles/{tile}.edges.npy").is_file():
            return np.zeros(0, EDGE)  # a block prepares only the tiles that an image shows
        edges = np.load(path, mmap_mode="r")[::step]
        is_mark, weights = edges["kind"] == MARK, edges["weight"]
        least = np.percentile(weights[is_mark], 75) if is_mark.any() else 0
        return np.asarray(edges[(edges["kind"] == OUTLINE) | (is_mark & (weights >= least))])

    def _read_ties(self, window: int) -> tuple[np.ndarray, np.ndarray]:
        from aerolign.edges.join import tie_pixels  # both are slow to import
        from aerolign.products.control import is_reliable

        ties = read_gathered([self.folder / f"fine/blocks/{window}.npz"], "ties", FITTED_TIE)
        ties = ties[is_reliable(ties)]
        model = read_record(self.folder / "coarse/model.json", GlobalModel)
        return xyz_of(ties), tie_pixels(ties, model.sensor)

    def _checks(self, stem: str) -> list[CheckFeature]:
        path = self.folder / "evaluation.json"
        evaluation = read_json(path) if path.is_file() else {}
        own = evaluation.get("images", {}).get(stem, {}) if self.is_block else evaluation
        rows = [{"kind": "point"} | row for row in own.get("features", [])]  # as in version 0.2
        return list(typed(list[CheckFeature], rows))

    def _reader(self, image: ImageMetadata) -> Callable[[int, int, int, int], np.ndarray]:
        """The working copy is quicker than the image's files, where it has the detail."""
        copy, decimation = self.folder / "prepare/image", self.layout.start.decimation
        has_copy = not self.is_block and decimation.bit_count() == 1
        size, lock = (-(-image.width // decimation), -(-image.height // decimation)), Lock()

        @lru_cache(12)
        def held(x: int, y: int, shrink: int) -> np.ndarray:
            return thinned_image(image, x * _HELD_PX, y * _HELD_PX, _HELD_PX, shrink)

        def read(col: int, row: int, side: int, shrink: int) -> np.ndarray:
            if has_copy and shrink >= decimation:
                rgba = thinned_copy(copy, size, col, row, side, shrink // decimation)
                if rgba is not None:
                    return rgba
            (x, left), (y, top) = divmod(col, _HELD_PX), divmod(row, _HELD_PX)
            with lock:
                return held(x, y, shrink)[top : top + side, left : left + side]

        return read
