"""Error against height, and the convergence of the super-resolution."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aerolign.edges.evidence import is_sharp
from aerolign.nguyen2020.superres import History
from aerolign.report.canvas import BLUE, ORANGE, new_figure
from aerolign.report.derived import check_errors, check_points, tie_residuals
from aerolign.report.scene import ReportedScene


def checks_by_height(scene: ReportedScene) -> Figure:
    heights_m = np.array([row["height_m"] for row in check_points(scene)], float)
    errors_m = {word: np.hypot(*check_errors(scene, s).T) for word, s in scene.stages.items()}
    return _by_height(heights_m, errors_m, "Error at check points (m)")


def ties_by_height(scene: ReportedScene) -> Figure:
    """Only a tie that fixes both axes has a distance."""
    residuals_m, sharp = tie_residuals(scene), is_sharp(scene.ties)
    errors_m = {
        word: np.hypot(*residuals_m[stage][sharp].T) for word, stage in scene.stages.items()
    }
    return _by_height(scene.ties["height"][sharp], errors_m, "Residual of ties (m)")


def convergence_plot(history: History) -> Figure:
    figure = new_figure(10.6, 2.8)
    figure.subplots_adjust(0.085, 0.18, 0.98, 0.95, wspace=0.2)
    curves = {"Cost (m²)": history.cost, "Change per iteration, L2 norm (m)": history.change}
    for axes, (label, values) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        axes.plot(np.arange(len(values)) + 1, values, color=BLUE, lw=1.2)
        axes.set(xlabel="Iteration", ylabel=label, xlim=0)
        if values.min() > 0 and values.max() > 20 * values.min():
            axes.set_yscale("log")
            axes.minorticks_off()
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        _tidy(axes)
    return figure


def _by_height(heights_m: np.ndarray, errors_m: dict[str, np.ndarray], label: str) -> Figure:
    figure = new_figure(5.3, 3.6)
    axes = figure.add_axes((0.12, 0.14, 0.85, 0.77))
    size, alpha = (4, 0.85) if len(heights_m) < 200 else (2.6, 0.6)
    for (word, values_m), colour in zip(errors_m.items(), (ORANGE, BLUE), strict=False):
        style: Any = {"color": colour, "ms": size, "mew": 0, "alpha": alpha, "clip_on": False}
        axes.plot(heights_m, values_m, "o", label=word.capitalize(), **style)
    axes.set(xlabel="Height above the ground (m)", ylabel=label, ylim=0)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, markerscale=6 / size)
    _tidy(axes)
    return figure


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e7ea", lw=0.6)
