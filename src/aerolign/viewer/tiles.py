"""Square RGBA pictures of the image's pixels, or of the LiDAR seen from above."""

from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.edges import OUTLINE, ends_of
from aerolign.core.grid import Box, even_places
from aerolign.core.gridding import blur, fill_nearest, square
from aerolign.core.points import xyz_of
from aerolign.viewer.scene import ViewedImage, ViewedRun

TILE_PX = 256
MOST_POINTS = 200_000  # three to a pixel
_PAD = 24  # pixels drawn around a tile, so that its neighbours join without a seam
_ROOF, _GROUND = (255, 226, 0, 255), (60, 225, 255, 255)
_CLASSES = np.array([(213, 60, 40, 130), (240, 170, 0, 110), (0, 158, 115, 70), (0,) * 4], np.uint8)
_TIE_COLOURS = (0, 220, 140, 255), (255, 170, 0, 255), (255, 60, 40, 255)
_TIE_LIMITS_M = 0.5, 1.0
_MARKS_FROM_M = 0.7  # in larger pixels, marks on the ground would cover the image
_BITS = 4  # of a fraction, in OpenCV's drawing


class MapTile(NamedTuple):
    """At zoom 0 its pixels are the image's, and each step up halves them."""

    zoom: int
    x: int
    y: int

    @property
    def scale(self) -> float:
        """The image's pixels in one of its own."""
        return 2.0**-self.zoom

    @property
    def window(self) -> Box:
        """In the image's pixels, with rows for y."""
        side = TILE_PX * self.scale
        return Box(self.x * side, self.y * side, (self.x + 1) * side, (self.y + 1) * side)

    def own(self, pixels: np.ndarray) -> np.ndarray:
        """(..., 2) pixels of the image as its own."""
        return (pixels - self.window[:2]) / self.scale


def image_tile(image: ViewedImage, tile: MapTile) -> np.ndarray:
    """For a zoom up to 0; the page enlarges those, so that single pixels show."""
    rgba = image.read(tile.x * TILE_PX, tile.y * TILE_PX, TILE_PX, round(tile.scale))
    return cv2.cvtColor(rgba, cv2.COLOR_mRGBA2RGBA)


def outline_tile(run: ViewedRun, image: ViewedImage, stage: str, tile: MapTile) -> np.ndarray:
    """Roof outlines in yellow and, close up, marks on the ground in cyan."""
    rgba, cell_m = _blank(), tile.scale * image.metadata.pixel_m
    edges = run.edges_in(image.ground_under(tile.window, stage, run.layout))
    if cell_m > _MARKS_FROM_M:
        edges = edges[edges["kind"] == OUTLINE]
    lines = tile.own(image.solution.project(ends_of(edges), stage)).reshape(-1, 2, 2)
    is_roof = edges["kind"] == OUTLINE
    _stroke(rgba, lines[~is_roof], _GROUND, 1)
    _stroke(rgba, lines[is_roof], _ROOF, 2 if cell_m < 0.2 else 1)
    return cv2.cvtColor(rgba, cv2.COLOR_mRGBA2RGBA)


def point_tile(
    run: ViewedRun, image: ViewedImage, field: str, stage: str, tile: MapTile
) -> np.ndarray:
    """The points' z or intensity, where a stage puts them in the image."""
    window = tile.window.grown(_PAD * tile.scale)
    points = run.points_in(image.ground_under(window, stage, run.layout), MOST_POINTS)
    places = tile.own(image.solution.project(xyz_of(points), stage))
    return _surface(run, points, places, field, tile.scale * image.metadata.pixel_m)


def plan_tile(run: ViewedRun, field: str, tile: MapTile) -> np.ndarray:
    """The same from above. Its pixels at zoom 0 are `spacing_m` wide, from the local origin."""
    left, top, right, bottom = np.multiply(tile.window.grown(_PAD * tile.scale), run.spacing_m)
    points = run.points_in(Box(left, -bottom, right, -top).clipped(run.layout.box), MOST_POINTS)
    places = tile.own(np.column_stack([points["x"], -points["y"]]) / run.spacing_m)
    return _surface(run, points, places, field, tile.scale * run.spacing_m)


def reliability_tile(run: ViewedRun, image: ViewedImage, tile: MapTile) -> np.ndarray:
    """The classes of reliability.tif, at ground level."""
    assert run.reliability
    raster, side = run.reliability(), TILE_PX // 4
    pixels = even_places(tile.window, side)
    inside = np.flatnonzero(Box(0, 0, *image.metadata.size).holds(*pixels.T))
    x, y, _ = image.on_ground(pixels[inside], image.stages[-1]).T
    classes, known = np.full(side**2, len(_CLASSES) - 1), raster.grid.box.holds(x, y)
    classes[inside[known]] = np.nan_to_num(raster.nearest(x[known], y[known]), nan=classes[0])
    return _CLASSES[classes].reshape(side, side, 4).repeat(4, 0).repeat(4, 1)


def tie_tile(run: ViewedRun, image: ViewedImage, stage: str, tile: MapTile) -> np.ndarray:
    """A dot where each tie was found, and a line to where the stage puts its point."""
    rgba, window = _blank(), tile.window.grown(_PAD * tile.scale)
    xyz_m, pixels = image.ties_in(image.ground_under(window, image.stages[-1], run.layout))
    placed = image.solution.project(xyz_m, stage)
    grades = np.digitize(np.hypot(*(placed - pixels).T) * image.metadata.pixel_m, _TIE_LIMITS_M)
    lines = tile.own(np.stack([pixels, placed], 1))
    width = 7 if tile.scale * image.metadata.pixel_m < _MARKS_FROM_M else 3
    _stroke(rgba, lines[:, [0, 0]], (0, 0, 0, 255), width + 2)
    for grade, colour in enumerate(_TIE_COLOURS):
        _stroke(rgba, lines[grades == grade], colour, 1)
        _stroke(rgba, lines[grades == grade][:, [0, 0]], colour, width)
    return cv2.cvtColor(rgba, cv2.COLOR_mRGBA2RGBA)


def cut_to_image(rgba: np.ndarray, image: ViewedImage, tile: MapTile) -> np.ndarray:
    """Clear beyond the image's borders, where only a part of the LiDAR was read."""
    cols, rows = np.ceil(tile.own(np.array(image.metadata.size))).clip(0, TILE_PX).astype(int)
    return np.pad(rgba[:rows, :cols], ((0, TILE_PX - rows), (0, TILE_PX - cols), (0, 0)))


def png_of_tile(rgba: np.ndarray) -> bytes:
    """Without loss, so that a pixel on the screen is the image's."""
    return bytes(cv2.imencode(".png", cv2.cvtColor(rgba, cv2.COLOR_RGBA2BGRA))[1])


def _blank() -> np.ndarray:
    return np.zeros((TILE_PX, TILE_PX, 4), np.uint8)


def _stroke(rgba: np.ndarray, lines: np.ndarray, colour: tuple[int, ...], width: int) -> None:
    lines = lines[(np.abs(lines) < 1e6).all((1, 2))]
    lines = lines[(lines.max(1) > -_PAD).all(1) & (lines.min(1) < TILE_PX + _PAD).all(1)]
    fixed = list(np.rint((lines - 0.5) * 2**_BITS).astype(np.int32))
    cv2.polylines(rgba, fixed, False, colour, width, cv2.LINE_AA, _BITS)


def _surface(
    run: ViewedRun, points: np.ndarray, places: np.ndarray, field: str, cell_m: float
) -> np.ndarray:
    """Each pixel shows the nearest of the points that no roof hides."""
    side = TILE_PX + 2 * _PAD
    inside = np.flatnonzero(Box(0, 0, side, side).holds(*(places + _PAD).T))
    if not len(inside):
        return _blank()
    order = inside[np.argsort(points["z"][inside])]
    at = tuple((places[order] + _PAD).astype(int).T[::-1])
    top_m, values = np.full((2, side, side), -1e9, np.float32)
    top_m[at], values[at] = points["z"][order], points[field][order]
    gap = int(np.clip(round(run.spacing_m / cell_m), 1, _PAD // 3))
    closed_m = cv2.morphologyEx(top_m, cv2.MORPH_CLOSE, square(gap))
    values, away = fill_nearest(values, (top_m > -1e9) & (top_m > closed_m - 2))
    low, high = run.ranges[field]
    share = np.clip((values - low) / max(high - low, 1e-6), 0, 1)
    rgb = np.repeat(255 * share[..., None], 3, -1)
    if field == "z":
        rgb = cv2.applyColorMap((40 + 200 * share**0.7).astype(np.uint8), cv2.COLORMAP_TURBO)
        down, across = np.gradient(blur(values, 0.5 * gap), cell_m)
        light = 0.85 + 0.15 * np.tanh(down + across) - 0.4 * np.tanh(np.hypot(down, across) / 4)
        rgb = rgb[..., ::-1] * light[..., None]
    rgba = np.dstack([rgb, np.where(away <= 3 * gap, 255, 0)]).astype(np.uint8)
    return rgba[_PAD:-_PAD, _PAD:-_PAD]
