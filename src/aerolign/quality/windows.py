"""Smooths the ties of one block of the scene, and judges its patches."""

from typing import NamedTuple

import numpy as np

from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import groups_of
from aerolign.edges import significance
from aerolign.edges.records import BAND_COUNT, FITTED_TIE, NODE_M, PATCH, TIE, TYPICAL_ROOF_M
from aerolign.edges.seamlines import sides_on
from aerolign.edges.smoothing import Fit, Smoother
from aerolign.quality.change import false_sides, log_odds_against

_CERTAIN_LOG_ODDS = 100.0


class SmoothedBlock(NamedTuple):
    bands: Raster  # over the block and its margin; the NCMI_RESIDUAL is left at zero
    ties: np.ndarray  # FITTED_TIE, those of the block's own patches that entered the fit
    patches: np.ndarray  # PATCH


def smooth_window(
    ties: np.ndarray, own: list[int], box: Box, initial: Raster, partition: Raster
) -> SmoothedBlock:
    """`ties` are those of every patch that touches `box`; `own` numbers the block's patches."""
    by_patch = {int(ties["patch"][m[0]]): ties[m] for m in groups_of(ties["patch"])}
    measured = [
        n
        for n, part in by_patch.items()
        if significance.evidence_of(part) > significance.LEAST_EVIDENCE
    ]
    ties = ties[box.holds(ties["x"], ties["y"])]
    grid, is_measured = Grid.covering(box.grown(NODE_M), NODE_M), np.isin(ties["patch"], measured)
    sides, false = Raster(grid, sides_on(partition, grid)), false_sides(ties)
    is_measured &= ~np.isin(ties["side"], false)
    against = log_odds_against(ties, is_measured, grid)
    against[np.isin(sides.values, false)] = _CERTAIN_LOG_ODDS
    ties = ties[is_measured & (ties["strength"] > significance.LEAST_STRENGTH)]
    # A tie on a sliver between two nodes of another side has no node to pull.
    ties = ties[sides.nearest(ties["x"], ties["y"]) == ties["side"]]
    ties = ties[significance.in_company(ties, box)]
    fitted = np.zeros(len(ties), FITTED_TIE)
    for name in TIE.names or ():
        fitted[name] = ties[name]
    bands = Raster(grid, np.full((*grid.shape, BAND_COUNT), np.nan))
    if len(ties):
        bands.values[:] = np.dstack([_fit(fitted, box, initial, partition), against, 0 * against])
    rows = [_judge(n, by_patch.get(n, ties[:0]), fitted[fitted["patch"] == n]) for n in own]
    return SmoothedBlock(bands, fitted[np.isin(fitted["patch"], own)], np.array(rows, PATCH))


def _fit(ties: np.ndarray, box: Box, initial: Raster, partition: Raster) -> np.ndarray:
    """Fills in the ties' weight and residuals. Tries banks and mounds as leaning, and as not."""
    options: list[tuple[Fit, Smoother, int]] = []
    for share in (0, 1):
        smoother = Smoother(ties, ties["height"] - (1 - share) * ties["relief"], box, partition)
        options.append((smoother.fit(initial), smoother, share))
    fit, smoother, share = min(options, key=lambda option: option[0].cost)
    ties["weight"], ties["residual"] = fit.weight, fit.residuals_m
    folds = significance.folds_of(ties)
    for fold in np.unique(folds):
        _, residuals_m = smoother.solve(fit.weight * (folds != fold), fit.stiffness)
        ties["held_out"][folds == fold] = residuals_m[folds == fold]
    uncertainty_m = smoother.uncertainty_m(fit, (0.0, TYPICAL_ROOF_M))
    return np.dstack([fit.field.values, np.full(smoother.grid.shape, share), uncertainty_m])


def _judge(number: int, ties: np.ndarray, fitted: np.ndarray) -> tuple:
    clear = fitted[fitted["strength"] > significance.CLEAR_STRENGTH]
    if not len(fitted):
        status = "weak" if len(ties) else "empty"
    else:
        status = "rejected" if len(clear) and np.median(clear["weight"]) < 0.5 else "measured"
    sigmas = significance.sigmas_m(fitted["information"].sum(0)) if len(fitted) else (np.nan,) * 3
    clear_count = (ties["strength"] > significance.CLEAR_STRENGTH).sum()
    return number, status, len(ties), clear_count, significance.evidence_of(ties), *sigmas
