"""Maps of the whole scene, over a pale copy of the image."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import cv2
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from aerolign.core.frame import Frame
from aerolign.core.grid import Box, Grid
from aerolign.quality.uncertainty import FILLED, RELIABLE, UNRELIABLE
from aerolign.report.canvas import BLUE, GREY, INK, ORANGE, RED, new_figure
from aerolign.report.derived import check_errors, check_points, shift_and_lean
from aerolign.report.places import Place
from aerolign.report.scene import MatchSummary, ReportedScene

_CLASSES = {
    RELIABLE: ("Own evidence", "#6fb3d9"),
    FILLED: ("Filled in", "#f5c04a"),
    UNRELIABLE: ("Not to be trusted", RED),
}
_STATUSES = {"measured": "#6fb3d9", "weak": "#f5c04a", "rejected": RED, "empty": GREY}
_BLUES = ListedColormap(colormaps["YlGnBu"](np.linspace(0.03, 0.75, 256)))  # arrows show on all
_ARROWS = 16  # along the longer side


def reliability_map(scene: ReportedScene) -> Figure:
    classes = scene.reliability.nearest_on(scene.overview.grid)
    tint = np.full((*classes.shape, 3), np.nan, np.float32)
    for value, (_, colour) in _CLASSES.items():
        tint[classes == value] = to_rgb(colour)
    axes = _scene_axes(scene, tint)
    handles: list[Any] = [Patch(color=colour, label=label) for label, colour in _CLASSES.values()]
    for label, lines, style in (
        ("Seamline", scene.seamlines_m, "-"),
        ("Changed", scene.changed_m, ":"),
    ):
        if lines:
            axes.add_collection(LineCollection(lines, colors=INK, lw=1.3, ls=style))
            handles.append(Line2D([], [], color=INK, ls=style, label=label))
    add_legend(axes, handles)
    return figure_of(axes)


def patch_map(scene: ReportedScene, window: Place, chips: Sequence[Place]) -> Figure:
    """Each patch's status, and where the close-ups are."""
    colours = {status: to_rgb(c) for status, c in (_STATUSES | {"skipped": GREY}).items()}
    if scene.tried_patches:
        axes = _patch_axes(scene, np.array([colours[s] for s in scene.patches["status"]]))
        add_legend(axes, [Patch(color=c, label=s.capitalize()) for s, c in _STATUSES.items()])
    else:
        axes = _scene_axes(scene)
    axes.add_collection(PolyCollection([window.box.corners], fc="none", ec=INK, lw=1.2))
    for letter, place in zip(ascii_uppercase, chips, strict=False):
        paper, ink = (INK, "white") if place.is_worst else ("white", INK)
        disc = {"boxstyle": "circle,pad=0.2", "fc": paper, "ec": INK, "lw": 0.6}
        x, y = place.centre_m
        axes.text(x, y, letter, ha="center", va="center", size=8, color=ink, bbox=disc)
    return figure_of(axes)


def field_maps(scene: ReportedScene) -> list[Figure]:
    """Shift and lean, as colour for the size and arrows for the direction."""
    box = scene.layout.box
    grid = Grid.covering(box, float(box.size.max()) / (5 * _ARROWS))
    xy_m = grid.centres()
    covered = np.isfinite(scene.reliability.nearest_on(grid))
    shift_m, lean = (v.reshape(xy_m.shape) for v in shift_and_lean(scene, xy_m.reshape(-1, 2)))
    outside = np.isnan(scene.reliability.nearest_on(scene.overview.grid))
    index = grid.cell_of(*np.moveaxis(scene.overview.grid.centres(), -1, 0))
    figures = []
    for vectors, label, least in ((shift_m, "Shift (m)", 0.5), (lean, "Lean (m per m)", 0.1)):
        size = np.linalg.norm(vectors, axis=-1)
        low, high = np.percentile(size[covered] if covered.any() else size, [0, 99])
        high = max(high, least)
        # A large common shift would hide how it varies.
        norm = Normalize(min(low, high - least) if low > high / 2 else 0, high)
        scale = ScalarMappable(norm, _BLUES)
        tint = scale.to_rgba(cv2.blur(size[index], (9, 9)))[..., :3].astype(np.float32)
        tint[outside] = np.nan
        axes = _scene_axes(scene, tint)
        shown = np.zeros(grid.shape, bool)
        shown[2::5, 2::5] = covered[2::5, 2::5]
        _arrows(axes, xy_m[shown], vectors[shown], 4.5 * grid.cell_m / high, INK)
        _colour_bar(axes, scale, label)
        figures.append(figure_of(axes))
    return figures


def residual_map(scene: ReportedScene) -> Figure:
    """The held-out residual of each patch's ties."""
    residuals_m = scene.patches["held_out_m"]
    scale = ScalarMappable(Normalize(0, max(np.nanpercentile(residuals_m, 99), 1)), "YlOrRd")
    colours = scale.to_rgba(residuals_m)[:, :3]
    axes = _patch_axes(scene, np.where(np.isnan(residuals_m)[:, None], np.nan, colours))
    _colour_bar(axes, scale, "Mean residual of a patch's ties (m)")
    return figure_of(axes)


def check_map(scene: ReportedScene) -> Figure:
    """The error at each check point, as an arrow."""
    xy_m = np.array([np.mean(row["xyz_m"], 0)[:2] for row in check_points(scene)])
    word, stage = [*scene.stages.items()][-1]
    last_m = check_errors(scene, stage)
    largest_m = max(np.hypot(*last_m.T).max(), 0.1)
    wanted = scene.layout.box.size.max() / 10 / largest_m
    times = max(t for t in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if t <= max(wanted, 1))
    axes = _scene_axes(scene)
    axes.plot(*xy_m.T, "o", color=INK, ms=2.5)
    _arrows(axes, xy_m, last_m, times, RED, "tail")
    label = f"Error ({word}), drawn {times} times as long"
    add_legend(axes, [Line2D([], [], color=RED, label=label)])
    return figure_of(axes)


def match_map(scene: ReportedScene, matching: MatchSummary, window: Place) -> Figure:
    axes, sample = _scene_axes(scene), matching.sample
    xy_m, size = sample.matches_m[:, 0], 4 if len(sample.kept) < 600 else 2
    handles = axes.plot(*xy_m[~sample.kept].T, "x", color=RED, ms=size, mew=0.9, label="Rejected")
    handles += axes.plot(*xy_m[sample.kept].T, "o", color=BLUE, ms=size, label="Kept pair")
    axes.add_collection(PolyCollection([window.box.corners], fc="none", ec=INK, lw=1.2))
    add_legend(axes, handles[::-1])
    return figure_of(axes)


def building_map(scene: ReportedScene, matching: MatchSummary, window: Place) -> Figure:
    """Both sets of outlines and their pairs, close up and before any correction."""
    box, start = window.box, scene.layout.start
    grid = Grid.covering(box, float(box.size.max()) / 800)
    view = scene.view_of(box)._replace(sensor=start.sensor)
    rgb = _pale(view.rectified(grid, start.ground_m).values, 0.5)
    axes = map_axes(scene.solution.frame, box, grid, rgb)
    found = matching.within(box)
    layers = (
        (found.image_m, ORANGE, 0.7, "Image segment"),
        (found.lidar_m, INK, 1.0, "LiDAR building"),
        (found.matches_m[found.kept], BLUE, 1.8, "Kept"),
        (found.matches_m[~found.kept], RED, 1.8, "Rejected"),
    )
    for lines, colour, width, _ in layers:
        axes.add_collection(LineCollection(list(lines), colors=colour, linewidths=width))
    for lines, colour, _, _ in layers[2:]:
        axes.plot(*np.asarray(lines)[:, 0].T, "o", color=colour, ms=4, mec="white", mew=0.5)
    add_legend(axes, [Line2D([], [], color=c, lw=w, label=label) for _, c, w, label in layers])
    return figure_of(axes)


def _pale(rgba: np.ndarray, contrast: float) -> np.ndarray:
    """Grey, and as light for a dark image as for a bright one."""
    grey, valid = cv2.cvtColor(rgba, cv2.COLOR_RGBA2GRAY).astype(np.float32), rgba[..., 3] > 0
    low, high = np.percentile(grey[valid][::7], [1, 90]).tolist() if valid.any() else (0, 1)
    dark = np.clip((high - grey) / max(high - low, 1), 0, 1)
    return np.where(valid, 1 - (0.04 + contrast * dark), 1)[..., None].repeat(3, -1)


def _scene_axes(scene: ReportedScene, tint: np.ndarray | None = None) -> Axes:
    """`tint` is RGB on the overview's grid, NaN where there is none."""
    rgb = _pale(scene.overview.values, 0.42)
    if tint is not None:
        rgb = np.where(np.isnan(tint), rgb, (0.2 + 0.8 * tint) * (0.2 + 0.8 * rgb))
    return map_axes(scene.solution.frame, scene.layout.box, scene.overview.grid, rgb)


def _patch_axes(scene: ReportedScene, colours: np.ndarray) -> Axes:
    """Painted into the pixels, which costs a city little; with borders where there is room."""
    grid, boxes = scene.overview.grid, scene.layout.patches[scene.patches["patch"]]
    tint = np.full((*grid.shape, 3), np.nan, np.float32)
    (bottom, top), (left, right) = grid.cell_of(boxes.T[::2], boxes.T[1::2])
    gap = int(np.median(right - left) > 12)
    for row, colour in enumerate(colours):
        down = slice(top[row] + gap, bottom[row] + 1 - gap)
        tint[down, left[row] + gap : right[row] + 1 - gap] = colour
    return _scene_axes(scene, tint)


def map_axes(frame: Frame, box: Box, grid: Grid, rgb: np.ndarray) -> Axes:
    """Drawn in local metres, and labelled in the map CRS."""
    width_in, left_in, below_in = 4.6, 0.55, 1.05
    height_in = float(np.clip(width_in * box.size[1] / box.size[0], 1.5, 5))
    figure = new_figure(width_in + left_in + 0.15, height_in + below_in + 0.1)
    size_in = np.tile(figure.get_size_inches(), 2)
    axes = figure.add_axes(tuple(np.array([left_in, below_in, width_in, height_in]) / size_in))
    west, south, east, north = grid.box
    pixels = (np.clip(rgb, 0, 1) * 255).astype(np.uint8)
    axes.imshow(pixels, extent=(west, east, south, north), interpolation="nearest")
    unit = "m" if frame.map_unit_m == 1 else f"units of {frame.map_unit_m:.4g} m"
    unit = "ft" if abs(frame.map_unit_m - 0.3048) < 1e-5 else unit
    low, high = frame.to_map(box.corners[::2])
    for i, (axis, name) in enumerate(((axes.xaxis, "Easting"), (axes.yaxis, "Northing"))):
        count = int(np.clip(6 * box.size[i] / box.size.max(), 1, 6))
        ticks = np.array(MaxNLocator(count, steps=[1, 2, 4, 5, 10]).tick_values(low[i], high[i]))
        ticks = ticks[np.abs((ticks - low[i]) / (high[i] - low[i]) - 0.5) < 0.43]  # labels fit
        axis.set_ticks((ticks - frame.origin[i]) * frame.map_unit_m, [f"{t:,.0f}" for t in ticks])
        axis.set_label_text(f"{name} ({unit})")
    for label in axes.get_yticklabels():
        label.set(rotation=90, va="center")
    axes.set(xlim=box[::2], ylim=box[1::2], anchor="S", autoscale_on=False)
    return axes


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _arrows(
    axes: Axes, xy_m: np.ndarray, vectors: np.ndarray, times: float, colour: str, pivot: Any = "mid"
) -> None:
    if len(xy_m):
        style: Any = {"color": colour, "ec": "white", "lw": 0.3, "width": 0.005, "pivot": pivot}
        axes.quiver(*xy_m.T, *vectors.T, angles="xy", scale_units="xy", scale=1 / times, **style)


def add_legend(axes: Axes, handles: Sequence[Any]) -> None:
    figure = figure_of(axes)
    below = 0.2 / figure.get_figheight()
    style = {"ncols": 4, "columnspacing": 1.2, "handlelength": 1.2, "handletextpad": 0.5}
    figure.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.54, below), **style)


def _colour_bar(axes: Axes, scale: ScalarMappable, label: str) -> None:
    """Paled as the tints are."""
    figure = figure_of(axes)
    bar = figure.add_axes((0.25, 0.42 / figure.get_figheight(), 0.58, 0.1 / figure.get_figheight()))
    figure.colorbar(scale, bar, orientation="horizontal", extend="max", label=label, alpha=0.8)
