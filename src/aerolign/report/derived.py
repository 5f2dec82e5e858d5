"""Figures that the report derives from a run, alike for every method and kind of image."""

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Raster
from aerolign.edges.records import TYPICAL_ROOF_M
from aerolign.evaluate.checks import MeasuredFeature, points_among
from aerolign.quality.uncertainty import UNRELIABLE
from aerolign.report.scene import ReportedScene

_SECTORS = (
    ("south-west", "south", "south-east"),
    ("west", "centre", "east"),
    ("north-west", "north", "north-east"),
)


def shift_and_lean(scene: ReportedScene, xy_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the whole correction at (n, 2) local positions.

    Returns the (n, 2) shift on the ground in metres, and its (n, 2) growth per metre of height.
    """
    solution, z_m = scene.solution, scene.ground_at(*xy_m.T)
    ground_m, roof_m = (
        solution.before.to_ground(solution.project(np.column_stack([xy_m, z])), z) - xy_m
        for z in (z_m, z_m + TYPICAL_ROOF_M)
    )
    return ground_m, (roof_m - ground_m) / TYPICAL_ROOF_M


def tie_residuals(scene: ReportedScene) -> dict[str, np.ndarray]:
    """(n, 2) metres from the model to each tie, by stage; never of a fit that used the tie."""
    ties, solution = scene.ties, scene.solution
    found_m = solution.before.to_ground(scene.tie_pixels, ties["z"])
    before_m = after_m = found_m - xy_of(ties)
    if not scene.verdict["already_aligned"]:
        after_m = ties["held_out"]
    return {"before": before_m, "fine": after_m}


def worst_first(scene: ReportedScene) -> np.ndarray:
    """Rows of the patch table: rejected, weak, measured by falling residual, and empty."""
    status = scene.patches["status"]
    rank = np.select([status == "rejected", status == "weak", status == "measured"], [0, 1, 2], 3)
    residuals_m = np.nan_to_num(scene.patches["held_out_m"])
    return np.lexsort((scene.patches["evidence"], -residuals_m, rank))


def check_errors(scene: ReportedScene, stage: str) -> np.ndarray:
    """(n, 2) offsets of the check points; lines have none that means anything."""
    return np.reshape([row["offset_m"][stage] for row in check_points(scene)], (-1, 2))


def check_points(scene: ReportedScene) -> list[MeasuredFeature]:
    return points_among(scene.evaluation["features"])


def unreliable_sectors(reliability: Raster, box: Box) -> list[str]:
    """The ninths of the scene that together hold most of what is unreliable, largest first."""
    xy_m = reliability.grid.xy(*np.nonzero(reliability.values == UNRELIABLE))
    col, row = np.clip((xy_m - box[:2]) / box.size * 3, 0, 2).astype(int).T
    counts = np.bincount(row * 3 + col, minlength=9)
    order = np.argsort(-counts, kind="stable")
    needed = np.cumsum(counts[order]) - counts[order] < 0.7 * counts.sum()
    return [_SECTORS[index // 3][index % 3] for index in order[needed]]
