"""Which view shows each point best."""

from collections.abc import Callable, Sequence

import numpy as np

from aerolign.products.lattice import box_of
from aerolign.products.scene import RegisteredView
from aerolign.products.visibility import BLOCKED, HIDDEN, OUTSIDE, VISIBILITY_BY_GRADE, Obstacles

# Is given a view, the indices of points and their (n, 2) pixels, and says which of them have data.
Take = Callable[[RegisteredView, np.ndarray, np.ndarray], np.ndarray]
_WORTH = np.array([0, 1e-4, 1e-2, 1], np.float32)  # by the grade of the ray
_LEAST_FACING = 0.05  # a storey then covers 15 cm across the ray
_BORDER = 0.1  # of an image, where a lens darkens and blurs, and a seam has no room to blend
_OFF_WALL_CELLS = 2.5  # clear of the outline's error and of an eave


def only_view(
    xyz_m: np.ndarray, view: RegisteredView, obstacles: Obstacles, take: Take
) -> np.ndarray:
    """(n,) visibilities of (n, 3) points, where there is no choice of view."""
    pixels, shown = view.project(xyz_m)
    grades = obstacles.grades(xyz_m, view.viewpoints(box_of(*xyz_m.T[:2])), on_top=False)
    if len(inside := np.flatnonzero(shown)):
        shown[inside] = take(view, inside, pixels if shown.all() else pixels[inside])
    return np.where(shown, VISIBILITY_BY_GRADE[grades], np.uint8(OUTSIDE))


def best_views(
    xyz_m: np.ndarray,
    normals: np.ndarray | None,
    views: Sequence[RegisteredView],
    obstacles: Obstacles,
    take: Take,
) -> tuple[np.ndarray, np.ndarray]:
    """(n,) numbers of the views, 0 for none, and (n,) flags of (n, 3) points.

    Best is the most pixels on a square metre of the surface, away from an image's border.
    Without `normals`, the points are those of the top surface, and count as level.
    A clear ray beats one that grazes a building, and that one beats a ray through foliage.
    An image that is not registered gets only the points that no other sees.
    """
    numbers, flags = np.zeros(len(xyz_m), np.uint16), np.full(len(xyz_m), OUTSIDE, np.uint8)
    best, is_open = np.zeros(len(xyz_m), np.float32), np.ones(len(xyz_m), bool)
    middle_m, starts_m = xyz_m.mean(0, float), xyz_m
    if normals is not None:
        off_m = _OFF_WALL_CELLS * obstacles.surface.grid.cell_m
        starts_m = xyz_m + off_m * normals * (normals[:, 2:] == 0)

    box = box_of(*xyz_m.T[:2])
    viewpoints = {view: view.viewpoints(box) for view in views}
    middles_m = {view: each.values.mean((0, 1)) for view, each in viewpoints.items()}
    pixels_rad = {view: view.solution.coarse.pixel_angle_rad(middle_m) for view in views}

    def likely_worst(view: RegisteredView) -> tuple[bool, float]:
        pixel_m = np.linalg.norm(middles_m[view] - middle_m) * pixels_rad[view]
        return not view.is_registered, float(pixel_m)

    for view in sorted(views, key=likely_worst):  # so that later ones have few points to try
        toward_m, pixel_rad = middles_m[view].astype(np.float32) - xyz_m, pixels_rad[view]
        range_m = np.sqrt(np.einsum("ij,ij->i", toward_m, toward_m))
        along_m = toward_m[:, 2] if normals is None else np.einsum("ij,ij->i", toward_m, normals)
        facing = along_m / range_m
        merit = facing * (facing > _LEAST_FACING) / (range_m * np.float32(pixel_rad)) ** 2
        may_win = (merit > best) & (is_open | view.is_registered)
        tried = np.flatnonzero(may_win | (flags == OUTSIDE))
        pixels, shown = view.project(xyz_m[tried])
        tried, pixels = tried[shown], pixels[shown]
        grades = obstacles.grades(starts_m[tried], viewpoints[view], on_top=normals is None)
        inward = np.minimum(pixels, view.image.size - pixels) / view.image.size
        taper = np.clip(inward / _BORDER, 0.1, 1).astype(np.float32)
        merit = merit[tried] * _WORTH[grades] * taper[:, 0] * taper[:, 1]
        is_hidden = (grades == BLOCKED) | (merit <= 0)
        flags[tried[is_hidden & (numbers[tried] == 0)]] = HIDDEN
        if len(better := np.flatnonzero(merit > best[tried])):
            better = better[take(view, tried[better], pixels[better])]
            won = tried[better]
            numbers[won], best[won] = view.number, merit[better]
            is_open[won] = not view.is_registered
            flags[won] = VISIBILITY_BY_GRADE[grades[better]]
    return numbers, flags
