"""How wrong? The one model of uncertainty, which gives the map and the headline.

    error² = the fit's own² + what held-out ties show² + the spread between kinds of edge²

Errors are mean distances in metres. A map of them is (rows, cols, 2), on the ground and on a roof.
"""

from typing import NamedTuple

import numpy as np

from aerolign.core.edges import xy_of
from aerolign.core.grid import Grid, Raster
from aerolign.core.gridding import blur, cell_sums, fill_nearest, grow
from aerolign.core.robust import MEAN_LENGTH
from aerolign.edges.evidence import components, mean_residual_m
from aerolign.edges.records import CHANGE_ODDS, NODE_M, TYPICAL_ROOF_M, UNCERTAINTY
from aerolign.models.fields import LEAN, ShiftLeanField
from aerolign.models.global_model import GlobalModel
from aerolign.quality.discrepancy import discrepancy_m
from aerolign.quality.selection import FIELDS, Model

RELIABILITY_BANDS = ("reliability", "error_on_ground_m", "error_on_10_m_roof_m")
CLASS, ERRORS = 0, slice(1, 3)  # among those bands
UNRELIABLE, FILLED, RELIABLE = range(3)
# What a rigid correction leaves of an orthophoto's usual warp, and of its usual lean.
UNRESOLVED_M = np.array([1.0, 0.2 * TYPICAL_ROOF_M])
_UNKNOWN_M = 11.0  # the reach of the initial estimate; the fields' uncertainty without any tie
_EVIDENCE_REACH_M = 50.0  # of a clear tie
_LEAN_HOLDS_M = 25.0, 125.0  # from a tie on a roof: surely, and no better than any other's
_WARP_HOLDS_M = 75.0  # the standard deviation of the ground over which a tie shows warp and lean
_FOLLOWED = 0.5  # of the held-out residuals' variance; the rest is the noise of the ties themselves
_TOLERABLE_M = 0.75  # on top of the scene's usual error
_SCENE_TIES = 10  # as many ties count in the headline as much as the scene's whole area


class Places(NamedTuple):
    """Where the headline is taken: at the clear ties, and at half a roof's height in each cell."""

    xyz_m: np.ndarray  # (n, 3)
    height_m: np.ndarray  # (n,) above the terrain
    weight: np.ndarray  # (n,)

    @classmethod
    def of(cls, fields: ShiftLeanField, shown: Raster, ties: np.ndarray) -> "Places":
        """Take the cells of the mask `shown`, each by its share of the image's pixels."""
        xy_m = shown.grid.centres()[shown.values]
        height_m = np.full(len(xy_m), TYPICAL_ROOF_M / 2)
        xyz_m = np.column_stack([xy_m, fields.terrain.at(*xy_m.T) + height_m])
        # A photograph's far distance is much of its ground, and few of its pixels.
        pixels = np.abs(np.linalg.det(np.nan_to_num(fields.sensor.jacobian(xyz_m)[..., :2])))
        return cls(
            np.vstack([xyz_m, np.column_stack([xy_of(ties), ties["z"]])]),
            np.append(height_m, np.where(ties["roof"], ties["height"], 0)),
            np.append(_SCENE_TIES * pixels / (pixels.sum() or 1), ties["weight"]),
        )

    def errors_m(self, mapped_m: Raster) -> np.ndarray:
        """Read a map of errors at each place and its height."""
        ground_m, roof_m = mapped_m.nearest(*self.xyz_m[:, :2].T).T
        return ground_m + (roof_m - ground_m) * np.clip(self.height_m / TYPICAL_ROOF_M, 0, 1)


def map_errors_m(
    selected: Model,
    model: GlobalModel,
    fields: ShiftLeanField,
    bands: Raster,
    ties: np.ndarray,
    spread_m: float,
) -> np.ndarray:
    """Map the errors of the `selected` correction, on the grid of the fields' `bands`.

    `ties` are the clear FITTED_TIEs, and `spread_m` is the error that all edges may share.
    """
    grid, (of_fields_m, held_out_m) = bands.grid, _by_ties(bands, ties)
    if selected.candidate.is_local:  # it follows its ties' errors, which any other averages out
        fit_m = np.sqrt(of_fields_m**2 + _FOLLOWED * held_out_m**2)
    elif model.physical:
        xy_m = grid.centres().reshape(-1, 2)
        xyz_m = np.column_stack([xy_m, fields.terrain.at(*xy_m.T)])
        fit_m = model.physical.errors_m(model.sensor, xyz_m).reshape(*grid.shape, 1)
    else:
        fit_m = _unresolved_m(grid, ties, selected.held_out_m)
    squares_m2 = np.zeros((*grid.shape, 2)) + fit_m**2 + spread_m**2
    if selected.candidate is not FIELDS:  # they are held-out evidence too, as far as they are sure
        apart_m = discrepancy_m(selected.project, fields, grid, ties)
        squares_m2 += np.maximum(apart_m**2 - of_fields_m**2, 0)
    return np.sqrt(squares_m2)


def classify(
    errors_m: np.ndarray, usual_m: float, statuses: np.ndarray, is_near_ties: np.ndarray
) -> np.ndarray:
    """Give each cell of a map of errors its class, against the scene's usual error.

    `statuses` are those of the cells' patches. They and the mask are (rows, cols).
    """
    tolerable = (errors_m[..., 0] < np.hypot(usual_m, _TOLERABLE_M)) & (statuses != "rejected")
    has_evidence = is_near_ties & (statuses == "measured")
    return np.select([tolerable & has_evidence, tolerable], [RELIABLE, FILLED])


def is_extrapolated(bands: Raster, ties: np.ndarray) -> np.ndarray:
    """Mask the cells so far from the clear FITTED_TIEs that the image may lie anywhere there."""
    ground_m = Raster(bands.grid, np.minimum(bands.values[..., UNCERTAINTY][..., 0], _UNKNOWN_M))
    usual_m = np.median(ground_m.nearest(ties["x"], ties["y"])) if len(ties) else _UNKNOWN_M
    return ground_m.values > np.hypot(usual_m, _TOLERABLE_M)


def statuses_on(grid: Grid, patches: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Give each cell the status of its PATCH record, or none. Their numbers index the `boxes`."""
    statuses = np.zeros(grid.shape, "U8")
    for patch, box in zip(patches, boxes[patches["patch"]], strict=True):
        (bottom, top), (left, right) = np.floor(grid.position(box[::2], box[1::2])).astype(int)
        statuses[top + 1 : bottom + 1, left + 1 : right + 1] = patch["status"]
    return statuses


def near_ties(bands: Raster, ties: np.ndarray) -> np.ndarray:
    """Mask the cells near a clear FITTED_TIE, unless the ties around it speak for a change."""
    tied = _tied(bands.grid, ties) & (bands.values[..., CHANGE_ODDS] <= 0)
    return grow(tied, round(_EVIDENCE_REACH_M / NODE_M))


def _by_ties(bands: Raster, ties: np.ndarray) -> tuple[np.ndarray, float]:
    """The map of the fields' own errors, and the held-out ties' mean residual."""
    errors_m = np.minimum(bands.values[..., UNCERTAINTY], _UNKNOWN_M)
    along_m, sigmas_m = components(ties, ties["held_out"])
    if not len(along_m):
        return errors_m, 0.0
    held_out_m = mean_residual_m(along_m)
    # Where ties fix the fields, the variance of unit weight scales their covariance.
    factor = held_out_m**2 / (MEAN_LENGTH**2 * np.mean(sigmas_m**2))
    usual_m = np.median(Raster(bands.grid, errors_m).nearest(ties["x"], ties["y"]), 0)
    squares_m2 = errors_m**2 + (factor - 1) * np.minimum(errors_m, usual_m) ** 2
    squares_m2[..., 1] += (TYPICAL_ROOF_M * _lean_uncertainty(bands, ties[ties["roof"]])) ** 2
    return np.sqrt(squares_m2), held_out_m


def _unresolved_m(grid: Grid, ties: np.ndarray, residuals_m: np.ndarray) -> np.ndarray:
    """The map of the warp and the lean that the ties around each cell would not have shown."""
    along_m, sigmas_m = components(ties, residuals_m)
    noise_m2 = MEAN_LENGTH**2 * np.mean(along_m**2 + sigmas_m**2) if len(along_m) else np.inf
    count = cell_sums(grid, grid.flat_index(ties["x"], ties["y"]), ties["weight"])
    sigma = _WARP_HOLDS_M / grid.cell_m
    near = blur(count, sigma) * 2 * np.pi * sigma**2
    return (UNRESOLVED_M**-2 + near[..., None] / noise_m2) ** -0.5


def _lean_uncertainty(bands: Raster, roofs: np.ndarray) -> np.ndarray | float:
    """Beside a jump a roof may have either lean, and far from ties any that the scene has."""
    if not len(roofs):
        return 0.0
    grid, lean, tied = bands.grid, bands.values[..., LEAN], _tied(bands.grid, roofs)
    jump = np.linalg.norm(lean - blur(lean, 2.0), axis=-1)
    scatter = np.linalg.norm(Raster(grid, lean).nearest(roofs["x"], roofs["y"]).std(0))
    share = np.interp(fill_nearest(tied, tied)[1] * grid.cell_m, _LEAN_HOLDS_M, (0, 1))
    return np.hypot(jump, share * scatter)


def _tied(grid: Grid, ties: np.ndarray) -> np.ndarray:
    return cell_sums(grid, grid.flat_index(ties["x"], ties["y"]), ties["weight"]) > 0.5
