"""Figures that the report derives from a run, alike for every method and kind of image."""

import numpy as np

from aerolign.fine import trust
from aerolign.fine.join import UNRELIABLE
from aerolign.fine.records import TYPICAL_ROOF_M
from aerolign.geometry.edges import xy_of
from aerolign.geometry.fields import ShiftLeanField
from aerolign.geometry.grid import Box, Grid, Raster
from aerolign.geometry.gridding import groups_of
from aerolign.geometry.points import xyz_of
from aerolign.report.scene import Scene

_SECTORS = (
    ("south-west", "south", "south-east"),
    ("west", "centre", "east"),
    ("north-west", "north", "north-east"),
)


def shift_and_lean(scene: Scene, xy_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2) each: the whole correction on the ground, and its growth per metre of height."""
    model, before = scene.solution.fine, scene.solution.before
    if isinstance(model, ShiftLeanField):  # level ground gives the same, and reads no terrain
        z_m = np.full(len(xy_m), scene.layout.start.ground_m)
        model = model._replace(terrain=Raster(Grid(0, 0, 1, 1, 1), z_m[:1, None]))
    else:
        z_m = scene.ground_at(*xy_m.T)
    ground_m, roof_m = (
        before.to_ground(model.project(np.column_stack([xy_m, z])), z) - xy_m
        for z in (z_m, z_m + TYPICAL_ROOF_M)
    )
    return ground_m, (roof_m - ground_m) / TYPICAL_ROOF_M


def tie_misses(scene: Scene) -> dict[str, np.ndarray]:
    """(n, 2) metres from the model to each tie, by stage; never of a fit that used the tie."""
    ties, solution = scene.ties, scene.solution
    found_m = solution.before.to_ground(scene.tie_pixels, ties["z"])
    before_m = after_m = found_m - xy_of(ties)
    if not isinstance(solution.fine, ShiftLeanField):
        after_m = found_m - solution.before.to_ground(solution.project(xyz_of(ties)), ties["z"])
    elif not scene.verdict["already_aligned"]:
        after_m = ties["held_out"]
    return {"before": before_m, "fine": after_m}


def patch_misses(scene: Scene) -> np.ndarray:
    """The mean miss of each patch's clear ties, in metres; NaN where it has none."""
    if isinstance(scene.solution.fine, ShiftLeanField):
        return scene.patches["held_out_m"]
    # That column is of the fields, which the poses replace.
    misses_m, means_m = tie_misses(scene)["fine"], {}
    for own in groups_of(scene.ties["patch"]):
        if len(along_m := trust.components(scene.ties[own], misses_m[own])[0]):
            means_m[scene.ties["patch"][own[0]]] = trust.mean_miss_m(along_m)
    return np.array([means_m.get(number, np.nan) for number in scene.patches["patch"]])


def worst_first(scene: Scene) -> np.ndarray:
    """Rows of the patch table: rejected, weak, measured by falling miss, and empty."""
    status = scene.patches["status"]
    rank = np.select([status == "rejected", status == "weak", status == "measured"], [0, 1, 2], 3)
    misses_m = np.nan_to_num(patch_misses(scene))
    return np.lexsort((scene.patches["evidence"], -misses_m, rank))


def check_errors(scene: Scene, stage: str) -> np.ndarray:
    """(n, 2) offsets of the check points; lines have none that means anything."""
    return np.reshape([row["offset_m"][stage] for row in check_points(scene)], (-1, 2))


def check_points(scene: Scene) -> list[dict]:
    return [row for row in scene.evaluation["features"] if row["kind"] != "line"]


def untrusted_sectors(reliability: Raster, box: Box) -> list[str]:
    """The ninths of the scene that together hold most of what is unreliable, largest first."""
    xy_m = reliability.grid.xy(*np.nonzero(reliability.values == UNRELIABLE))
    col, row = np.clip((xy_m - box[:2]) / box.size * 3, 0, 2).astype(int).T
    counts = np.bincount(row * 3 + col, minlength=9)
    order = np.argsort(-counts, kind="stable")
    needed = np.cumsum(counts[order]) - counts[order] < 0.7 * counts.sum()
    return [_SECTORS[index // 3][index % 3] for index in order[needed]]
