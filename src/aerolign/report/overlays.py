"""Close-ups in which the image stays still, and the LiDAR is drawn where each stage puts it."""

import cv2
import numpy as np

from aerolign.core.edges import MARK, OUTLINE, ends_of
from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import fill_nearest, square
from aerolign.core.points import xyz_of
from aerolign.evaluate.checks import MeasuredFeature
from aerolign.nguyen2020.superres import History, datum_of, history_of, propagate, transfer
from aerolign.report.places import Place
from aerolign.report.scene import PicturedScene
from aerolign.settings.stages import SuperResolutionSettings

ROOF, GROUND, CHECK = (255, 226, 0), (60, 225, 255), (255, 70, 200)
NO_DATA = (226, 228, 230)
MOST_ITERATIONS = 1000  # so that no setting makes the report slow
_LEAN_M = 40.0  # how far outside a picture a roof may stand and still show in it
_BITS = 4  # of a fraction, in OpenCV's drawing


class Picture:
    """The image about a place, north up, `width_px` wide."""

    def __init__(self, scene: PicturedScene, place: Place, width_px: int) -> None:
        self.scene, self.place = scene, place
        self.plane_m = float(scene.ground_at(*place.centre_m[:, None])[0])
        middle_m = np.append(place.centre_m, self.plane_m + self._roof_height_m())[None]
        self._seen_m = {
            stage: self._on_plane(scene.solution.project(middle_m, stage))[0]
            for stage in scene.stages.values()
        }
        seen_m = self._seen_m[scene.last_stage]
        if place.check:
            seen_m = self._on_plane(np.array(place.check["pixels"])).mean(0)
        west_m, north_m = seen_m + place.size_m * [-0.5, 0.5]
        cell_m = place.size_m[0] / width_px
        self.grid = Grid(west_m, north_m, cell_m, round(place.size_m[1] / cell_m), width_px)
        rgba = scene.view_of(self.grid.box).rectified(self.grid, self.plane_m).values
        self.valid = rgba[..., 3] > 0
        self.rgb = np.where(self.valid[..., None], rgba[..., :3], NO_DATA).astype(np.uint8)

    def with_edges(self, stage: str) -> np.ndarray:
        """RGB, with the LiDAR's roof outlines and its clearest marks on the ground."""
        rgb, edges = self.rgb.copy(), self.scene.edges_in(self._lidar_box(stage))
        marks = edges[edges["kind"] == MARK]
        outlines = edges[edges["kind"] == OUTLINE]
        if len(marks):
            marks = marks[marks["weight"] >= np.percentile(marks["weight"], 75)]
        for part, colour, width in ((marks, GROUND, 1), (outlines, ROOF, 2)):
            _draw(rgb, self._cells(ends_of(part), stage).reshape(-1, 2, 2), colour, width)
        if self.place.check:
            self._draw_check(rgb, self.place.check, stage)
        return rgb

    def before_and_after(self) -> np.ndarray:
        """Draw the LiDAR's edges at each stage, as captioned RGB pictures side by side."""
        stages, cell_m = self.scene.stages.items(), self.grid.cell_m
        return side_by_side([captioned(self.with_edges(s), cell_m, word) for word, s in stages])

    def checkerboard(self, stage: str, settings: SuperResolutionSettings) -> np.ndarray:
        """RGB squares of the image and the i-image, or the z-image where there is no intensity."""
        cells, points, shape = self._seen_points(stage)
        values = points["intensity"] if points["intensity"].any() else points["z"]
        # By rank, so that a few bright returns do not leave the rest black.
        grey = 30 + 210 * np.searchsorted(np.sort(values), values) / max(len(values), 1)
        sparse, known = transfer(cells, grey, points["z"], shape)
        dense = propagate(sparse, known, _bounded(settings))
        spacing = (known.size / max(known.sum(), 1)) ** 0.5
        dense[fill_nearest(sparse, known)[1] > min(4 * spacing, 30)] = NO_DATA[0]
        lidar = cv2.resize(np.clip(dense, 0, 255).astype(np.uint8), self.grid.shape[::-1])
        row, col = np.indices(self.grid.shape) // -(-self.grid.cols // 8)
        return np.where((row + col)[..., None] % 2, lidar[..., None], self.rgb)

    def convergence(self, stage: str, settings: SuperResolutionSettings) -> History | None:
        """Of the z-image in the middle of the picture; None where no point falls there."""
        cells, points, shape = self._seen_points(stage)
        heights_m = points["z"] - datum_of(points["z"])
        middle = tuple(slice(max(n // 2 - 80, 0), n // 2 + 80) for n in shape)
        sparse, known = (a[middle] for a in transfer(cells, heights_m, points["z"], shape))
        return history_of(sparse, known, _bounded(settings)) if known.any() else None

    def _roof_height_m(self) -> float:
        edges = self.scene.edges_in(self.place.box)
        heights_m = edges["z"][edges["kind"] == OUTLINE] - self.plane_m
        return float(np.median(heights_m)) if len(heights_m) else 0.0

    def _on_plane(self, pixels: np.ndarray) -> np.ndarray:
        return self.scene.solution.before.to_ground(pixels, self.plane_m)

    def _lidar_box(self, stage: str) -> Box:
        """Holds the LiDAR that a stage puts in the picture."""
        back_m = self.place.centre_m - self._seen_m[stage]
        return Box.around(self.grid.box.corners + back_m).grown(_LEAN_M)

    def _cells_of(self, pixels: np.ndarray) -> np.ndarray:
        return np.column_stack(self.grid.position(*self._on_plane(pixels).T)[::-1])

    def _cells(self, xyz_m: np.ndarray, stage: str) -> np.ndarray:
        """(n, 2) col and row in the picture, whole at the centres of its pixels."""
        return self._cells_of(self.scene.solution.project(xyz_m, stage))

    def _seen_points(self, stage: str) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
        """The pixels of the points that no roof hides, those points, and the raster's shape."""
        scale = min(self.grid.cell_m / max(self.scene.layout.start.pixel_m, 0.25), 1)
        rows, cols = (max(round(length * scale), 1) for length in self.grid.shape)
        points = self.scene.points_in(self._lidar_box(stage))
        points = points[:: len(points) // 300_000 + 1]
        cells = (self._cells(xyz_of(points), stage) + 0.5) * [cols, rows] / self.grid.shape[::-1]
        inside = Box(0, 0, cols, rows).holds(*cells.T)
        cells, points = cells[inside], points[inside]
        above_m = points["z"] - points["z"].min(initial=np.inf)
        top_m, known = transfer(cells, above_m, points["z"], (rows, cols))
        gap = int(np.clip((known.size / max(known.sum(), 1)) ** 0.5, 1, 8))
        top_m = cv2.morphologyEx(top_m, cv2.MORPH_CLOSE, square(gap))
        seen = above_m > top_m[*cells.astype(int).T[::-1]] - 2.0
        return cells[seen], points[seen], (rows, cols)

    def _draw_check(self, rgb: np.ndarray, check: MeasuredFeature, stage: str) -> None:
        """A ring where each point was marked, and a line to where the stage puts it."""
        marked = self._cells_of(np.array(check["pixels"]))
        placed = self._cells(np.array(check["xyz_m"]), stage)
        angles = np.linspace(0, 2 * np.pi, 17)
        ring = np.column_stack([np.cos(angles), np.sin(angles)])
        _draw(rgb, np.stack([marked, placed], 1), CHECK, 2)
        _draw(rgb, marked[:, None] + 7 * ring, CHECK, 2)
        _draw(rgb, placed[:, None] + 1.5 * ring, CHECK, 3)


def captioned(rgb: np.ndarray, cell_m: float, word: str, right: bool = False) -> np.ndarray:
    """With a word in a top corner, and a scale bar below it in the bottom corner."""
    rgb = np.ascontiguousarray(rgb)
    rows, cols = rgb.shape[:2]
    length_m = max(m for m in (1e-3, 1, 2, 5, 10, 20, 50) if m <= max(cols * cell_m / 4, 1e-3))
    bar = round(length_m / cell_m)
    size = 0.5 if cols < 600 else 0.65
    for text, top, extra in (
        (word.replace("given", "as given").capitalize(), 8, 0),
        (f"{length_m:g} m", rows - 34, bar + 8),
    ):
        width = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, size, 1)[0][0] + 14 + extra
        left = max(cols - 8 - width, 0) if right else 8
        rgb[max(top, 0) : top + 26, left : left + width] //= 4
        origin = left + 7 + extra, top + 19
        cv2.putText(rgb, text, origin, cv2.FONT_HERSHEY_SIMPLEX, size, (255,) * 3, 1, cv2.LINE_AA)
        if extra:
            rgb[top + 12 : top + 15, left + 7 : left + 7 + bar] = 255
    return rgb


def side_by_side(pictures: list[np.ndarray]) -> np.ndarray:
    """Join RGB pictures of one height from left to right, with a white gap between them."""
    padded = [np.pad(rgb, ((0, 0), (6, 0), (0, 0)), constant_values=255) for rgb in pictures]
    return np.hstack(padded)[:, 6:]


def as_jpeg(rgb: np.ndarray, quality: int = 82) -> bytes:
    """Encode a (rows, cols, 3) uint8 RGB picture as a JPEG.

    Colour is kept at every pixel, or thin lines would fade.
    """
    sampling = cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
    options = cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1, *sampling
    return bytes(cv2.imencode(".jpg", cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), options)[1])


def _bounded(settings: SuperResolutionSettings) -> SuperResolutionSettings:
    return settings.model_copy(update={"iterations": min(settings.iterations, MOST_ITERATIONS)})


def _draw(rgb: np.ndarray, lines: np.ndarray, colour: tuple[int, int, int], width: int) -> None:
    """(n, k, 2) lines through cells, over a shadow that shows them on any ground."""
    lines = lines[(np.abs(lines) < 1e6).all((1, 2))]
    lines = lines[(lines.max(1) > -3).all(1) & (lines.min(1) < rgb.shape[1::-1]).all(1)]
    mask = np.zeros(rgb.shape[:2], np.uint8)
    fixed = list(np.rint(lines * 2**_BITS).astype(np.int32))
    cv2.polylines(mask, fixed, False, 255, 1, cv2.LINE_AA, _BITS)
    if width > 2:
        mask = cv2.dilate(mask, square(1))
    cover = cv2.convertScaleAbs(mask, alpha=1.3 * width)
    shade = cv2.dilate(cover, square(1))
    at = np.nonzero(shade)
    under = rgb[at] * (1 - shade[at][:, None] / 255 * (0.3 if width > 1 else 0.12))
    rgb[at] = under + (np.array(colour) - under) * (cover[at][:, None] / 255)
