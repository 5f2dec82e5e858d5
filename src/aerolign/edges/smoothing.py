"""Fields of shift and lean that fit the ties, by robust least squares on a grid of nodes.

The shift bends as a thin plate. The lean is level in pieces, so it may jump at a mosaic seam.
Both are bilinear between nodes. Nothing links the shifts of different mosaic segments.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from aerolign.core.grid import Box, Grid, Raster, bilinear_shares
from aerolign.core.robust import cauchy_weight
from aerolign.edges.initial import regularisation_weight
from aerolign.edges.records import NODE_M
from aerolign.edges.seamlines import segments_on
from aerolign.models.fields import BANDS, LEAN

# Each is the inverse of the change that is usual from one node to the next.
_SHIFT_BEND, _SHIFT_STRETCH, _LEAN_STRETCH = 6.0, 1.0, 25.0
_SEAM = 0.025  # a larger step in lean is soon hardly resisted
_LEAST_STIFFNESS = 0.007  # keeps a lone node from flying off after one false tie
_OUTLIER = 3.0  # standard deviations at which a tie's weight is halved
_ROUNDS = 4  # of reweighting; each costs a factorisation
_SAMPLES = 64  # give the uncertainty to about 7 %


class Fit(NamedTuple):
    """The fields that fit a window's ties."""

    field: Raster  # shift east and north, lean east and north
    residuals_m: np.ndarray  # (n, 2), tie minus field
    weight: np.ndarray  # (n,) from 0, an outlier, to 1
    stiffness: np.ndarray  # of the lean, between each pair of nodes
    cost: float


class Smoother:
    """The least-squares problem of the fields over `box`, for (n,) TIE records.

    `height_m` (n,) is the height by which each tie leans. `partition` gives the mosaic segments.
    """

    def __init__(self, ties: np.ndarray, height_m: np.ndarray, box: Box, partition: Raster) -> None:
        self.ties, self.grid = ties, Grid.covering(box.grown(NODE_M), NODE_M)
        rows, cols = self.grid.shape
        segments = segments_on(partition, self.grid).ravel()
        blend = _bilinear_weights(self.grid, ties, segments)
        both = sparse.hstack([blend, sparse.diags_array(height_m) @ blend])
        self.design = sparse.kron(both, np.eye(2), "csr")
        self.steps = sparse.vstack([_differences(rows, cols, *o) for o in ((1, 0), (0, 1))]).tocsr()
        bends = [_differences(rows, cols, *order) for order in ((2, 0), (0, 2), (1, 1), (1, 1))]
        stretch, *bends = (_within(segments, each) for each in (self.steps, *bends))
        regularisation = regularisation_weight(box, 1 - ties["roof"].mean())
        self.shift_prior = (
            (regularisation * _SHIFT_BEND) ** 2 * sum(bend.T @ bend for bend in bends)
            + (regularisation * _SHIFT_STRETCH) ** 2 * stretch.T @ stretch
            + 1e-4 * sparse.eye_array(rows * cols)
        )
        # Node by node along the shorter side, the equations form a narrow band.
        unknowns = np.arange(4 * rows * cols).reshape(2, rows, cols, 2)
        self.order = unknowns.transpose((1, 2, 0, 3) if cols <= rows else (2, 1, 0, 3)).ravel()
        self.rank = np.argsort(self.order)

    def fit(self, initial: Raster) -> Fit:
        """Fit the fields, and reweight the ties and the steps of the lean in turn.

        The `initial` estimate shows where the lean may jump, which reweighting alone seldom finds.
        """
        stiffness = self._stiffness(initial.nearest_on(self.grid))
        weight = np.ones(len(self.ties))
        for round_ in range(_ROUNDS):
            field, residuals_m = self.solve(weight, stiffness)
            squared = np.einsum("ni,nij,nj->n", residuals_m, self.ties["information"], residuals_m)
            weight = cauchy_weight(squared, _OUTLIER)
            if round_:  # in the first, outliers would tear false seams
                stiffness = self._stiffness(field.values)
        cost = cost_of(self.ties, residuals_m).sum()
        cost -= (_LEAN_STRETCH * _SEAM) ** 2 * np.log(stiffness).sum()
        return Fit(field, residuals_m, weight, stiffness, float(cost))

    def solve(self, weight: np.ndarray, stiffness: np.ndarray) -> tuple[Raster, np.ndarray]:
        """Solve for the fields with fixed (n,) weights of the ties and a fixed `Fit.stiffness`.

        Also returns the (n, 2) residuals of all ties in metres, whatever their weight.
        """
        factor, weights = self._factor(weight, stiffness)
        offsets_m = self.ties["offset"].ravel()
        right = (self.design.T @ (weights @ offsets_m))[self.order]
        solution = cho_solve_banded((factor, True), right, check_finite=False)[self.rank]
        field = Raster(self.grid, np.dstack(solution.reshape(2, *self.grid.shape, 2)))
        return field, (offsets_m - self.design @ solution).reshape(-1, 2)

    def uncertainty_m(self, fit: Fit, heights_m: tuple[float, ...]) -> np.ndarray:
        """Estimate the mean length of the fields' error at each node, by seeded samples of it.

        The result is (rows, cols, heights), for points at each of `heights_m` above the terrain.
        """
        factor, _ = self._factor(fit.weight, fit.stiffness)
        noise = np.random.default_rng(0).standard_normal((len(self.order), _SAMPLES))
        samples = dtbtrs(factor, noise, uplo="L", trans="T")[0][self.rank]
        shift, lean = samples.reshape(2, *self.grid.shape, 2, _SAMPLES)
        return np.dstack([np.linalg.norm(shift + h * lean, axis=2).mean(-1) for h in heights_m])

    def _stiffness(self, bands: np.ndarray) -> np.ndarray:
        steps = self.steps @ np.nan_to_num(bands.reshape(-1, len(BANDS))[:, LEAN])
        return np.maximum(cauchy_weight((steps**2).sum(1), _SEAM), _LEAST_STIFFNESS)

    def _factor(
        self, weight: np.ndarray, stiffness: np.ndarray
    ) -> tuple[np.ndarray, sparse.sparray]:
        diagonal = np.arange(len(self.ties) + 1)
        information = self.ties["information"] * weight[:, None, None]
        weights = sparse.bsr_array((information, diagonal[:-1], diagonal)).tocsr()
        lean_prior = _LEAN_STRETCH**2 * self.steps.T @ sparse.diags_array(stiffness) @ self.steps
        lean_prior += 0.1 * sparse.eye_array(self.steps.shape[1])
        prior = sparse.kron(sparse.block_diag([self.shift_prior, lean_prior]), sparse.eye_array(2))
        normal = (self.design.T @ weights @ self.design + prior.tocsr()).tocoo()
        row, col = self.rank[normal.row], self.rank[normal.col]
        lower = row >= col
        band = np.zeros(((row - col).max() + 1, len(self.order)), order="F")
        band[(row - col)[lower], col[lower]] = normal.data[lower]
        return cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False), weights


def cost_of(ties: np.ndarray, residuals_m: np.ndarray) -> np.ndarray:
    """Compute the (n,) robust costs of TIE records' (n, 2) residuals, as the fit counts them."""
    squared = np.einsum("ni,nij,nj->n", residuals_m, ties["information"], residuals_m)
    return -(_OUTLIER**2) * np.log(cauchy_weight(squared, _OUTLIER))


def _bilinear_weights(grid: Grid, ties: np.ndarray, segments: np.ndarray) -> sparse.csr_array:
    """(ties, nodes): each tie takes its value from the nodes of its own segment around it."""
    nodes, shares = bilinear_shares(*grid.position(ties["x"], ties["y"]), grid.cols)
    shares *= np.where(segments[nodes] == ties["side"], 1, 1e-9)
    entries = (shares / shares.sum(0)).T.ravel(), nodes.T.ravel(), np.arange(len(ties) + 1) * 4
    return sparse.csr_array(entries, (len(ties), grid.rows * grid.cols))


def _within(segments: np.ndarray, differences: sparse.csr_array) -> sparse.csr_array:
    """The differences whose nodes all lie in one segment."""
    used = abs(differences).sign()
    count, total, squares = (used @ segments.astype(float) ** power for power in range(3))
    return sparse.diags_array((count * squares == total**2).astype(float)) @ differences


def _differences(rows: int, cols: int, down: int, across: int) -> sparse.csr_array:
    """Finite differences of the given orders between the nodes."""
    parts = [sparse.csr_array(np.diff(np.eye(n), k, 0)) for n, k in ((rows, down), (cols, across))]
    return sparse.kron(*parts, "csr")
