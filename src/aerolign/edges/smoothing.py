"""Fields of shift and lean that fit the ties, by robust least squares on a grid of nodes.

The shift bends as a thin plate. The lean is level in pieces, so it may jump at a mosaic seam.
Both are bilinear between nodes. Nothing links the shifts on the two sides of a break.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from aerolign.core.grid import Box, Grid, Raster
from aerolign.edges.initial import firmness_of
from aerolign.edges.records import NODE_M
from aerolign.edges.seamlines import sides_on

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
    """The least-squares problem for TIE records, whose heights are given apart."""

    def __init__(self, ties: np.ndarray, height_m: np.ndarray, box: Box, partition: Raster) -> None:
        self.ties, self.grid = ties, Grid.covering(box.grown(NODE_M), NODE_M)
        rows, cols = self.grid.shape
        sides = sides_on(partition, self.grid).ravel()
        blend = _bilinear_weights(self.grid, ties, sides)
        both = sparse.hstack([blend, sparse.diags_array(height_m) @ blend])
        self.design = sparse.kron(both, np.eye(2), "csr")
        self.steps = sparse.vstack([_differences(rows, cols, *o) for o in ((1, 0), (0, 1))]).tocsr()
        bends = [_differences(rows, cols, *order) for order in ((2, 0), (0, 2), (1, 1), (1, 1))]
        stretch, *bends = (_within(sides, each) for each in (self.steps, *bends))
        firmness = firmness_of(box, 1 - ties["roof"].mean())
        self.shift_prior = (
            (firmness * _SHIFT_BEND) ** 2 * sum(bend.T @ bend for bend in bends)
            + (firmness * _SHIFT_STRETCH) ** 2 * stretch.T @ stretch
            + 1e-4 * sparse.eye_array(rows * cols)
        )
        # Node by node along the shorter side, the equations form a narrow band.
        unknowns = np.arange(4 * rows * cols).reshape(2, rows, cols, 2)
        self.order = unknowns.transpose((1, 2, 0, 3) if cols <= rows else (2, 1, 0, 3)).ravel()
        self.rank = np.argsort(self.order)

    def fit(self, initial: Raster) -> Fit:
        """`initial` shows where the lean may jump, which reweighting alone seldom finds."""
        stiffness = self._stiffness(initial.nearest(*self.grid.centres().reshape(-1, 2).T))
        weight = np.ones(len(self.ties))
        for round_ in range(_ROUNDS):
            field, residuals_m = self.solve(weight, stiffness)
            squared = np.einsum("ni,nij,nj->n", residuals_m, self.ties["information"], residuals_m)
            weight = 1 / (1 + squared / _OUTLIER**2)
            if round_:  # in the first, outliers would tear false seams
                stiffness = self._stiffness(field.values)
        cost = -(_OUTLIER**2) * np.log(weight).sum()
        cost -= (_LEAN_STRETCH * _SEAM) ** 2 * np.log(stiffness).sum()
        return Fit(field, residuals_m, weight, stiffness, float(cost))

    def solve(self, weight: np.ndarray, stiffness: np.ndarray) -> tuple[Raster, np.ndarray]:
        """The field for fixed weights, and the residuals of all ties, whatever their weight."""
        factor, weights = self._factor(weight, stiffness)
        offsets_m = self.ties["offset"].ravel()
        right = (self.design.T @ (weights @ offsets_m))[self.order]
        solution = cho_solve_banded((factor, True), right, check_finite=False)[self.rank]
        field = Raster(self.grid, np.dstack(solution.reshape(2, *self.grid.shape, 2)))
        return field, (offsets_m - self.design @ solution).reshape(-1, 2)

    def uncertainty_m(self, fit: Fit, heights_m: tuple[float, ...]) -> np.ndarray:
        """(rows, cols, heights): the mean length of the field's error, by seeded samples of it."""
        factor, _ = self._factor(fit.weight, fit.stiffness)
        noise = np.random.default_rng(0).standard_normal((len(self.order), _SAMPLES))
        samples = dtbtrs(factor, noise, uplo="L", trans="T")[0][self.rank]
        shift, lean = samples.reshape(2, *self.grid.shape, 2, _SAMPLES)
        return np.dstack([np.linalg.norm(shift + h * lean, axis=2).mean(-1) for h in heights_m])

    def _stiffness(self, bands: np.ndarray) -> np.ndarray:
        steps = self.steps @ np.nan_to_num(bands.reshape(-1, 4)[:, 2:])
        return np.maximum(1 / (1 + (steps**2).sum(1) / _SEAM**2), _LEAST_STIFFNESS)

    def _factor(
        self, weight: np.ndarray, stiffness: np.ndarray
    ) -> tuple[np.ndarray, sparse.sparray]:
        count = len(self.ties)
        blocks = self.ties["information"] * weight[:, None, None]
        weights = sparse.bsr_array(
            (blocks, np.arange(count), np.arange(count + 1)), shape=(2 * count, 2 * count)
        ).tocsr()
        lean_prior = _LEAN_STRETCH**2 * self.steps.T @ sparse.diags_array(stiffness) @ self.steps
        lean_prior += 0.1 * sparse.eye_array(self.steps.shape[1])
        prior = sparse.kron(sparse.block_diag([self.shift_prior, lean_prior]), sparse.eye_array(2))
        normal = (self.design.T @ weights @ self.design + prior.tocsr()).tocoo()
        row, col = self.rank[normal.row], self.rank[normal.col]
        lower = row >= col
        band = np.zeros(((row - col).max() + 1, len(self.order)), order="F")
        band[(row - col)[lower], col[lower]] = normal.data[lower]
        return cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False), weights


def _bilinear_weights(grid: Grid, ties: np.ndarray, sides: np.ndarray) -> sparse.csr_array:
    row, col = grid.position(ties["x"], ties["y"])
    top, left = row.astype(int), col.astype(int)
    down, across = row - top, col - left
    nodes = (top * grid.cols + left)[:, None] + [0, 1, grid.cols, grid.cols + 1]
    shares = [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
    own = np.column_stack(shares) * np.where(sides[nodes] == ties["side"][:, None], 1, 1e-9)
    entries = (own / own.sum(1, keepdims=True)).ravel(), nodes.ravel(), np.arange(len(ties) + 1) * 4
    return sparse.csr_array(entries, (len(ties), grid.rows * grid.cols))


def _within(sides: np.ndarray, differences: sparse.csr_array) -> sparse.csr_array:
    """The differences whose nodes all lie on one side."""
    used = abs(differences).sign()
    count, total, squares = (used @ sides.astype(float) ** power for power in range(3))
    return sparse.diags_array((count * squares == total**2).astype(float)) @ differences


def _differences(rows: int, cols: int, down: int, across: int) -> sparse.csr_array:
    """Finite differences of the given orders between the nodes."""
    parts = [sparse.csr_array(np.diff(np.eye(n), k, 0)) for n, k in ((rows, down), (cols, across))]
    return sparse.kron(*parts, "csr")
