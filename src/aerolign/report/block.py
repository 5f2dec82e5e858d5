"""What the report of a block shows: a row and a footprint for each image, and a few close-ups."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from aerolign.core.edges import MARK
from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import blur, cell_sums
from aerolign.models.block import CARRIED, NOT_REGISTERED, REGISTERED
from aerolign.models.image import ImageMetadata
from aerolign.models.sensor import Sensor
from aerolign.report.canvas import BLUE, INK, ORANGE, RED, jpeg_of, styled
from aerolign.report.maps import add_legend, figure_of, map_axes
from aerolign.report.overlays import Picture, as_jpeg
from aerolign.report.places import Place
from aerolign.report.scene import PicturedScene

MOST_CHIPS, MOST_ROWS = 12, 2000
_MOST_LABELS = 120  # more numbers would cover the map
_MAP_CELLS, _CHIP_PX = 800, 280
_COLOURS = {REGISTERED: BLUE, CARRIED: ORANGE, NOT_REGISTERED: RED}


class ImageRow(NamedTuple):
    """One image of the block, as the report's table and map show it."""

    number: int  # on the map
    stem: str
    verdict: dict[str, Any]
    checks: dict[str, Any] | None
    footprint_m: np.ndarray | None  # (n, 2), if it has a start

    @property
    def error_m(self) -> float:
        """The image's error as measured, or else as estimated; infinite unless registered."""
        if not self.verdict["registered"]:
            return np.inf
        return float((self.checks or {}).get("fine_m") or self.verdict["estimated_error_m"])


class Chip(NamedTuple):
    """A close-up of one image, before and after."""

    number: int
    stem: str
    status: str
    jpeg: bytes


class ReportedBlock(NamedTuple):
    """A finished run of many images."""

    verdict: dict[str, Any]
    evaluation: dict[str, Any]
    rows: list[ImageRow]
    chips: list[Chip]

    @property
    def listed(self) -> list[ImageRow]:
        """The rows in the order of the files; of very many, only the worst."""
        worst = sorted(self.rows, key=lambda row: -row.error_m)[:MOST_ROWS]
        return sorted(worst, key=lambda row: row.number)


def ground_ring(image: ImageMetadata, sensor: Sensor, ground_m: float, scene: Box) -> np.ndarray:
    """Outline what an image shows at the level `ground_m`, as far as it is near the scene.

    Returns an (n, 2) ring in local metres, which is empty if it shows nothing there.
    """
    near, pixels = scene.grown(scene.size.max() / 4), Box(0, 0, *image.size)
    if sensor.is_local:  # it cannot be inverted far from the cloud
        seen = sensor.to_pixels(np.insert(near.corners, 2, ground_m, axis=1))
        pixels = pixels.clipped(Box.around(seen))
    corners = pixels.corners
    rim = np.linspace(corners, np.roll(corners, -1, 0), 8, endpoint=False, axis=1).reshape(-1, 2)
    xy_m = sensor.to_ground(rim, ground_m) if pixels.area else rim[:0]
    if not np.isfinite(xy_m).all() and (box := sensor.ground_box(ground_m)):  # it sees the sky
        xy_m = np.vstack([xy_m[np.isfinite(xy_m).all(1)], box.corners])
    return shapely.get_coordinates(shapely.MultiPoint(xy_m).convex_hull & shapely.box(*near))


def edge_density(edges: Iterable[np.ndarray], slopes: Iterable[np.ndarray], scene: Box) -> Raster:
    """Sum the metres of roof edge in each cell of the map, from each tile's EDGE records."""
    grid = Grid.covering(scene, float(scene.size.max()) / _MAP_CELLS)
    total = np.zeros(grid.shape, np.float32)
    for tiles, worth in ((edges, 1), (slopes, 0.1)):  # slopes are mostly those of trees
        for roofs in (records[records["kind"] != MARK] for records in tiles):
            cells = grid.flat_index(roofs["x"], roofs["y"])
            total += worth * cell_sums(grid, cells, roofs["weight"])
    return Raster(grid, total)


def footprint_map(rows: Sequence[ImageRow], density: Raster, frame: Frame) -> bytes:
    """Draw the images' footprints over the reference's roof edges, as a JPEG."""
    drawn = [(row, ring) for row in rows if (ring := row.footprint_m) is not None and len(ring)]
    drawn.sort(key=lambda each: not each[0].verdict["registered"])  # failures go on top
    rings, grid = [ring for _, ring in drawn], density.grid
    colours = [_COLOURS[row.verdict["status"]] for row, _ in drawn]
    box = Box.around(np.vstack([grid.box.corners, *rings]))
    dark = blur(density.values, 0.7)
    dark = np.minimum(dark / max(float(np.percentile(dark, 99)), 1e-6), 1)
    with styled():
        rgb = (0.95 - 0.5 * dark)[..., None].repeat(3, -1)
        axes = map_axes(frame, box.grown(box.size.max() / 50), grid, rgb)
        axes.add_collection(PolyCollection(rings, fc=colours, ec="none", alpha=0.03))
        axes.add_collection(LineCollection(rings, colors=colours, lw=0.7, alpha=0.8))
        for (row, ring), colour in list(zip(drawn, colours, strict=True))[-_MOST_LABELS:]:
            if len(drawn) <= _MOST_LABELS or not row.verdict["registered"]:
                disc = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "lw": 0.9}
                x, y = shapely.MultiPoint(ring).convex_hull.centroid.coords[0]
                style: Any = {"ha": "center", "va": "center", "size": 7, "color": INK}
                axes.text(x, y, str(row.number), bbox=disc, **style)
        lines = [Line2D([], [], color=c, label=name.capitalize()) for name, c in _COLOURS.items()]
        add_legend(axes, lines)
        return jpeg_of(figure_of(axes))


def chosen_for_chips(rows: Sequence[ImageRow]) -> list[ImageRow]:
    """Pick the images that get a close-up.

    They are a few that are not registered, the worst that are, and some from all over the block.
    """
    placed = [row for row in rows if row.footprint_m is not None]
    failed = [row for row in placed if not row.verdict["registered"]]
    good = sorted((row for row in placed if row.verdict["registered"]), key=lambda r: -r.error_m)
    chosen = failed[: MOST_CHIPS // 3 if good else MOST_CHIPS] + good[:3]
    rest = sorted(good[3:], key=lambda row: row.number)
    count = min(MOST_CHIPS - len(chosen), len(rest))
    return chosen + [rest[n * len(rest) // count] for n in range(count)]


def draw_chip(
    row: ImageRow, scene: PicturedScene, image: ImageMetadata, density: Raster
) -> Chip | None:
    """Draw an image before and after, where its middle has the most roof edges.

    Returns None if the image shows none of the reference.
    """
    side_m = float(np.clip(200 * image.pixel_m, 40, 100))
    busy = blur(density.values, max(side_m / 4 / density.grid.cell_m, 0.5))[::4, ::4].ravel()
    xy_m = density.grid.centres()[::4, ::4].reshape(-1, 2)
    xyz_m = np.insert(xy_m, 2, row.verdict["ground_m"], axis=1)
    off = np.abs(2 * scene.solution.project(xyz_m) / image.size - 1).max(1)
    is_shown = (off < 1) & np.isfinite(scene.solution.project(xyz_m, "before")).all(1)
    if not is_shown.any():
        return None
    merit = (busy[is_shown] + 1e-6) * np.minimum(3 * (1 - off[is_shown]), 1) ** 2
    picture = Picture(scene, Place(xy_m[is_shown][merit.argmax()], np.full(2, side_m)), _CHIP_PX)
    return Chip(row.number, row.stem, row.verdict["status"], as_jpeg(picture.before_and_after()))
