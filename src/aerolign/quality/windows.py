"""Smooths the ties of one window of the scene, and judges its patches."""

from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import require_fields

from aerolign.core.edges import xy_of
from aerolign.core.grid import Box, Grid, Raster
from aerolign.core.gridding import groups_of
from aerolign.edges import evidence
from aerolign.edges.evidence import CLEAR_STRENGTH, LEAST_STRENGTH, evidence_of
from aerolign.edges.records import BAND_COUNT, FITTED_TIE, NODE_M, PATCH, TYPICAL_ROOF_M
from aerolign.edges.seamlines import segments_on
from aerolign.edges.smoothing import Smoother
from aerolign.models.fields import SHIFT
from aerolign.quality.change import false_segments, log_odds_of_change
from aerolign.quality.cross_validation import folds_of

_CERTAIN_LOG_ODDS = 100.0
_ONE_SEGMENT = np.zeros((1, 2))


class SmoothedWindow(NamedTuple):
    """The fields of one window, with the ties and patches that it owns."""

    bands: Raster  # over the window and its margin; the NCMI_RESIDUAL is left at zero
    ties: np.ndarray  # FITTED_TIE, those of the window's own patches that entered the fit
    patches: np.ndarray  # PATCH


def smooth_window(
    ties: np.ndarray,
    own: list[int],
    box: Box,
    initial: Raster,
    partition: Raster,
    steps_m: np.ndarray = _ONE_SEGMENT,
) -> SmoothedWindow:
    """Fit the fields of shift and lean over `box`, and give each of its own patches a status.

    `ties` are the TIE records of every patch that touches `box`; `own` numbers the window's
    patches. `initial` is the initial estimate, and `partition` gives the mosaic segments, which
    lie at (segments, 2) `steps_m` as far as no tie says otherwise. If no tie enters the fit, the
    bands are NaN.
    """
    by_patch = {int(ties["patch"][m[0]]): ties[m] for m in groups_of(ties["patch"])}
    measured = [n for n in by_patch if evidence_of(by_patch[n]) > evidence.LEAST_EVIDENCE]
    ties = ties[box.holds(ties["x"], ties["y"])]
    grid, is_measured = Grid.covering(box.grown(NODE_M), NODE_M), np.isin(ties["patch"], measured)
    segments, false = Raster(grid, segments_on(partition, grid)), false_segments(ties)
    is_measured &= ~np.isin(ties["side"], false)
    log_odds = log_odds_of_change(ties, is_measured, grid)
    log_odds[np.isin(segments.values, false)] = _CERTAIN_LOG_ODDS
    ties = ties[is_measured & (ties["strength"] > LEAST_STRENGTH)]
    # A tie on a sliver between two nodes of another segment has no node to pull.
    ties = ties[segments.nearest(ties["x"], ties["y"]) == ties["side"]]
    ties = ties[evidence.has_neighbourhood_support(ties, box)]
    fitted = require_fields(ties, FITTED_TIE)
    bands = Raster(grid, np.full((*grid.shape, BAND_COUNT), np.nan))
    if len(ties):
        fitted["offset"] -= steps_m[ties["side"]]
        fields, ncmi_residual_m = _fit(fitted, box, initial, partition), np.zeros(grid.shape)
        fitted["offset"], is_true = ties["offset"], ~np.isin(segments.values, false)
        fields[is_true, SHIFT] += steps_m[segments.values[is_true].astype(int)]
        bands.values[:] = np.dstack([fields, log_odds, ncmi_residual_m])
    rows = [_patch_row(n, by_patch.get(n, ties[:0]), fitted[fitted["patch"] == n]) for n in own]
    return SmoothedWindow(bands, fitted[np.isin(fitted["patch"], own)], np.array(rows, PATCH))


def _fit(ties: np.ndarray, box: Box, initial: Raster, partition: Raster) -> np.ndarray:
    """Fills in the ties' weight and residuals. Tries banks and mounds as leaning, and as not."""
    heights_m = ties["height"] - ties["relief"], ties["height"]
    smoothers = [Smoother(ties, height_m, box, partition) for height_m in heights_m]
    fits = [smoother.fit(initial) for smoother in smoothers]
    share = np.argmin([fit.cost for fit in fits])  # of the relief that leans: 0 or 1
    fit, smoother = fits[share], smoothers[share]
    ties["weight"], ties["residual"] = fit.weight, fit.residuals_m
    folds = folds_of(xy_of(ties))
    for fold in np.unique(folds):
        _, residuals_m = smoother.solve(np.where(folds == fold, 0, fit.weight), fit.stiffness)
        ties["held_out"][folds == fold] = residuals_m[folds == fold]
    uncertainty_m = smoother.uncertainty_m(fit, (0.0, TYPICAL_ROOF_M))
    return np.dstack([fit.field.values, np.full(smoother.grid.shape, share), uncertainty_m])


def _patch_row(number: int, ties: np.ndarray, fitted: np.ndarray) -> tuple:
    """A PATCH record, from all the patch's TIEs and the FITTED_TIEs that entered the fit."""
    clear = fitted[fitted["strength"] > CLEAR_STRENGTH]
    if not len(fitted):
        status = "weak" if len(ties) else "empty"
    else:
        status = "rejected" if len(clear) and np.median(clear["weight"]) < 0.5 else "measured"
    sigmas = evidence.sigmas_m(fitted["information"].sum(0)) if len(fitted) else (np.nan,) * 3
    clear_count = (ties["strength"] > CLEAR_STRENGTH).sum()
    return number, status, len(ties), clear_count, evidence_of(ties), *sigmas
