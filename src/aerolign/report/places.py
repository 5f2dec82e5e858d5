"""Which places the report shows close up."""

from typing import NamedTuple

import numpy as np

from aerolign.core.edges import OUTLINE, xy_of
from aerolign.core.grid import Box, Grid
from aerolign.core.gridding import blur, cell_sums
from aerolign.edges.records import TYPICAL_ROOF_M
from aerolign.evaluate.checks import MeasuredFeature
from aerolign.report.derived import check_errors, check_points, shift_and_lean, worst_first
from aerolign.report.scene import Buildings, ReportedScene

CHIPS, WORST = 12, 3  # about a screenful
_CANDIDATES = 40  # patches tried for the main window; each is read


class Place(NamedTuple):
    centre_m: np.ndarray  # (2,)
    size_m: np.ndarray  # (2,)
    title: str = ""
    note: str = ""
    check: MeasuredFeature | None = None
    is_worst: bool = False

    @property
    def box(self) -> Box:
        return Box(*(self.centre_m - self.size_m / 2), *(self.centre_m + self.size_m / 2))


def main_window(scene: ReportedScene) -> Place:
    """Many roof edges and a large correction, whether or not the correction fits them."""
    layout = scene.layout
    width_m = np.clip(500 * layout.start.pixel_m, 140, 220)
    size_m = np.minimum(width_m * np.array([1, 0.5]), layout.box.size)
    ties = scene.patches["ties"]
    rows = np.flatnonzero(ties >= ties.max() / 2)
    found = [_busiest(scene, row, size_m[1]) for row in rows[:: len(rows) // _CANDIDATES + 1]]
    centres_m, merit = (np.array(part) for part in zip(*found, strict=True))
    if scene.registered:
        shift_m, lean = shift_and_lean(scene, centres_m)
        merit *= np.sqrt(1 + np.hypot(*(shift_m + TYPICAL_ROOF_M * lean).T))
    return _inside(scene, centres_m[merit.argmax()], size_m)


def matching_window(scene: ReportedScene, matches: Buildings, fallback: Place) -> Place:
    """About the pair with the most kept pairs around it."""
    xy_m, size_m = matches.matches_m[:, 0], np.minimum([240, 160], scene.layout.box.size)
    if not len(xy_m):
        return fallback
    tried_m = xy_m[:: len(xy_m) // 300 + 1]
    near = (np.abs(tried_m[:, None] - xy_m) < 0.45 * size_m).all(-1)
    return _inside(scene, tried_m[(near @ (matches.kept + 0.2)).argmax()], size_m)


def chip_places(scene: ReportedScene) -> list[Place]:
    """The worst checks and patches, then patches as far from those and each other as can be."""
    side_m = float(np.clip(160 * scene.layout.start.pixel_m, 40, 66))
    residuals_m, status = scene.patches["held_out_m"], scene.patches["status"]

    def patch(row: int, title: str, is_worst: bool = False) -> Place:
        note = f"Patch {scene.patches['patch'][row]}"
        note += f", {status[row]}" if scene.tried_patches else ""
        if scene.rests_on_ties and np.isfinite(residuals_m[row]):
            note += f"; its ties have residuals of {residuals_m[row]:.2f} m"
        centre_m = _busiest(scene, row, side_m)[0]
        return Place(centre_m, np.full(2, side_m), title, f"{note}.", None, is_worst)

    places, order = _worst_checks(scene, side_m), worst_first(scene)
    free = (status != "empty") | (not scene.tried_patches)
    if scene.rests_on_ties:
        flagged = order[np.isin(status[order], ["rejected", "weak"])][:1]
        measured = order[(status[order] == "measured") & np.isfinite(residuals_m[order])]
        measured = measured[: max(WORST + 1 - len(places) - len(flagged), 1)]
        places += [patch(row, "Largest residual of ties", True) for row in measured[:1]]
        places += [patch(row, "Next largest residual", True) for row in measured[1:]]
        places += [patch(row, f"{status[row].capitalize()} patch", True) for row in flagged]
        free[[*measured, *flagged]] = False
    if not (places or free.any()):
        free[:] = True
    centres_m = scene.layout.patch_centres_m[scene.patches["patch"]]
    # The farthest patches are those at the rim, where a sliver with few edges shows nothing.
    ties = scene.patches["clear_ties" if scene.rests_on_ties else "ties"]
    merit = np.minimum(ties / max(np.percentile(ties, 75), 1), 1) + 1e-3
    while len(places) < CHIPS and free.any():
        taken_m = np.array([place.centre_m for place in places] or [scene.layout.box.centre])
        apart_m = np.linalg.norm(centres_m[:, None] - taken_m, axis=-1).min(1)
        row = int(np.where(free, apart_m * merit, -1).argmax())
        places.append(patch(row, "Across the scene"))
        free[row] = False
    return places


def _inside(scene: ReportedScene, centre_m: np.ndarray, size_m: np.ndarray) -> Place:
    low_m, high_m = scene.layout.box.corners[::2]
    return Place(np.clip(centre_m, low_m + size_m / 2, high_m - size_m / 2), size_m)


def _worst_checks(scene: ReportedScene, side_m: float) -> list[Place]:
    features = check_points(scene)
    before_m = np.hypot(*check_errors(scene, "before").T)
    last_m = np.hypot(*check_errors(scene, scene.last_stage).T)
    places = []
    for rank, index in enumerate(np.argsort(-last_m, kind="stable")[:WORST]):
        feature = features[index]
        box = Box.around(np.array(feature["xyz_m"]))
        note = f"{feature['name']}: {before_m[index]:.2f} m"
        note += f" before, {last_m[index]:.2f} m after." if scene.registered else "."
        title = ("Worst check", "Second worst check", "Third worst check")[rank]
        size_m = np.full(2, np.clip(1.3 * box.size.max() + 10, side_m, 200))
        places.append(Place(box.centre, size_m, title, note, feature, True))
    return places


def _busiest(scene: ReportedScene, row: int, side_m: float) -> tuple[np.ndarray, float]:
    """Where a square holds the most edge of a patch, roof outlines above all, and how much."""
    box = Box(*scene.layout.patches[scene.patches["patch"][row]])
    edges = scene.edges_in(box)
    ground_m = np.full(len(edges), scene.layout.start.ground_m)
    pixels = scene.solution.coarse.to_pixels(np.column_stack([xy_of(edges), ground_m]))
    edges = edges[Box(0, 0, *scene.layout.image_size).holds(*pixels.T)]
    if not len(edges):
        return box.centre, 0.0
    grid = Grid.covering(box.grown(side_m), side_m / 8)
    weights = edges["weight"] * np.where(edges["kind"] == OUTLINE, 1, 0.02)
    amount = blur(cell_sums(grid, grid.flat_index(edges["x"], edges["y"]), weights), 2.5)
    peak = np.array(np.unravel_index(amount.argmax(), grid.shape))
    return grid.xy(*peak), float(amount.max())
