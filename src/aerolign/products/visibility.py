"""Whether an image sees a point, by following the ray between them over the surface."""

from typing import NamedTuple

import cv2
import numpy as np

from aerolign.core.grid import Raster
from aerolign.core.gridding import square
from aerolign.core.kernels import njit
from aerolign.products.surface import SOLID, TOP

SEEN, OUTSIDE, HIDDEN, BEHIND_FOLIAGE = range(4)
VISIBILITIES = ("seen", "outside", "hidden", "behind_foliage")
BLOCKED, THROUGH_FOLIAGE, GRAZING, CLEAR = range(4)  # the grades of a ray
VISIBILITY_BY_GRADE = np.array([HIDDEN, BEHIND_FOLIAGE, SEEN, SEEN], np.uint8)
_LOW_M = 1.0  # what rises less above a point is its own surface, and hides nothing
_GRAZING_CELLS = 2  # about the error of an outline and a pixel's blur
_OWN_CELLS, _BESIDE_CELLS, _STEP_CELLS = 1.2, 2, 0.7
_SQUARE_CELLS, _STRIDES = 4, (4, 32)  # in cells; a ray takes the longest that meets nothing


class Obstacles(NamedTuple):
    """A surface, prepared for many rays. Nothing stands where it is NaN."""

    surface: Raster
    # By square, stride and band: the highest TOP and SOLID that a ray can meet in that stride.
    nearby_m: np.ndarray

    @classmethod
    def of(cls, surface: Raster) -> "Obstacles":
        highest_m = _highest_by_square(surface.values)
        reaches = (-(-(stride + _GRAZING_CELLS) // _SQUARE_CELLS) for stride in _STRIDES)
        return cls(surface, np.stack([cv2.dilate(highest_m, square(n)) for n in reaches], 2))

    def grades(
        self,
        xyz_m: np.ndarray,
        viewpoints: Raster,
        *,
        on_top: bool,
        between: tuple[int, int] = (BLOCKED, CLEAR),
    ) -> np.ndarray:
        """(n,) grades, from BLOCKED to CLEAR, of the rays from (n, 3) points to their viewpoints.

        A point that is known to be `on_top` of the surface is not hidden by its own cell. Grades
        are told apart only `between` these two, which saves time.
        """
        corners_m = np.array([self.surface.grid[:3], viewpoints.grid[:3]], float)
        return np.asarray(
            _follow(
                np.ascontiguousarray(xyz_m, np.float32),
                viewpoints.values,
                corners_m,
                self.surface.values,
                self.nearby_m,
                _OWN_CELLS if on_top else 0.0,
                *between,
            )
        )


@njit
def _highest_by_square(surface_m: np.ndarray) -> np.ndarray:
    rows, cols = surface_m.shape[:2]
    shape = rows // _SQUARE_CELLS + 1, cols // _SQUARE_CELLS + 1, 2
    highest_m = np.full(shape, -1e9, np.float32)
    for row in range(rows):
        for col in range(cols):
            for band in (TOP, SOLID):
                i, j = row // _SQUARE_CELLS, col // _SQUARE_CELLS
                if surface_m[row, col, band] > highest_m[i, j, band]:
                    highest_m[i, j, band] = surface_m[row, col, band]
    return highest_m


@njit
def _follow(
    xyz_m: np.ndarray,
    viewpoints_m: np.ndarray,
    corners_m: np.ndarray,
    surface_m: np.ndarray,
    nearby_m: np.ndarray,
    own_cells: float,
    worst: int,
    best: int,
) -> np.ndarray:
    """`corners_m` has the west, north and cell of the surface, and then of the viewpoints."""
    grades, highest_m = np.empty(len(xyz_m), np.uint8), nearby_m.max()
    (west_m, north_m, cell_m), (node_west_m, node_north_m, node_m) = corners_m
    rows, cols, wide = surface_m.shape[0], surface_m.shape[1], _GRAZING_CELLS
    for ray in range(len(xyz_m)):
        x_m, y_m, z_m = float(xyz_m[ray, 0]), float(xyz_m[ray, 1]), float(xyz_m[ray, 2])
        i = min(max(int((node_north_m - y_m) / node_m), 0), viewpoints_m.shape[0] - 1)
        j = min(max(int((x_m - node_west_m) / node_m), 0), viewpoints_m.shape[1] - 1)
        east_m, up_m = viewpoints_m[i, j, 0] - x_m, viewpoints_m[i, j, 2] - z_m
        south_m = y_m - viewpoints_m[i, j, 1]
        run_m = max(np.sqrt(east_m * east_m + south_m * south_m), 1e-6)
        across, down, rise_m = east_m / run_m, south_m / run_m, up_m / run_m * cell_m
        col, row = (x_m - west_m) / cell_m, (north_m - y_m) / cell_m
        least_m, gone, grade = z_m + _LOW_M, 0.0, best
        while gone * cell_m < run_m and z_m < highest_m and grade > worst:
            if not (wide <= col < cols - wide and wide <= row < rows - wide):
                break
            i, j, ray_m, step = int(row), int(col), max(z_m, least_m), _STEP_CELLS
            band = TOP if grade > THROUGH_FOLIAGE else SOLID
            square_i, square_j = i // _SQUARE_CELLS, j // _SQUARE_CELLS
            if rise_m >= 0 and nearby_m[square_i, square_j, 0, band] <= ray_m:
                step = (
                    _STRIDES[1] if nearby_m[square_i, square_j, 1, band] <= ray_m else _STRIDES[0]
                )
            else:
                if gone >= own_cells and surface_m[i, j, SOLID] > ray_m:
                    grade = BLOCKED
                elif gone >= own_cells and surface_m[i, j, TOP] > ray_m:
                    grade = THROUGH_FOLIAGE
                # An eave or a crown reaches past its last return.
                has_left = gone > _BESIDE_CELLS
                for di, dj in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                    far_i, far_j = i + wide * (di + dj), j + wide * (dj - di)
                    if has_left and surface_m[i + di, j + dj, SOLID] > ray_m:
                        grade = BLOCKED
                    elif grade <= THROUGH_FOLIAGE:
                        continue
                    elif surface_m[far_i, far_j, SOLID] > ray_m:
                        grade = GRAZING
                    elif has_left and surface_m[far_i, far_j, TOP] > ray_m:
                        grade = THROUGH_FOLIAGE
            col, row = col + across * step, row + down * step
            z_m, gone = z_m + rise_m * step, gone + step
        grades[ray] = max(grade, worst)
    return grades
