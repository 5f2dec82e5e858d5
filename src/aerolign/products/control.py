"""The registration in the forms that GDAL knows: control points, an affine map and RPCs."""

from typing import Any

import numpy as np

from aerolign.fine.trust import is_sharp
from aerolign.geometry.grid import Box

MOST_CONTROL_POINTS = 1000  # a thin-plate spline solves a dense system of this size
_CLOSEST_M = 25.0
_ANCHOR_WEIGHT, _FAR_HEIGHT_WEIGHT = 3e-3, 3e-6  # against that of all samples
# Powers of longitude, latitude and height in the terms of an RPC, in the order of RPC00B.
_RPC_TERMS = "000 100 010 001 110 101 011 200 020 002 111 300 120 102 210 030 012 201 021 003"
_RPC_POWERS = np.array([list(map(int, term)) for term in _RPC_TERMS.split()])


def is_trusted(ties: np.ndarray) -> np.ndarray:
    """Which FITTED_TIEs are clear of chance, fix both axes, and agree with their neighbours."""
    return is_sharp(ties) & (ties["trust"] >= 0.5)


def spread_out(xy_m: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Indices of the best of (n, 2) places in each square, of a size that leaves few enough."""
    order, side_m = np.argsort(-merit, kind="stable"), _CLOSEST_M
    while True:
        _, first = np.unique(xy_m[order] // side_m @ (1, 1e6), return_index=True)
        if len(first) <= MOST_CONTROL_POINTS:
            return np.sort(order[first])
        side_m *= 1.2


def even_places(box: Box, count: int) -> np.ndarray:
    """(count², 2) centres of equal parts of `box`."""
    axes = np.linspace(box[:2], box[2:], 2 * count + 1)[1::2].T
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)


def fit_affine(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The (2, 3) matrix that best takes (n, 2) `source`, with a 1 added, to `target`."""
    linear = np.linalg.lstsq(source - source.mean(0), target - target.mean(0))[0].T
    return np.column_stack([linear, target.mean(0) - linear @ source.mean(0)])


def rpc_pixels(rpc: dict[str, Any], places: np.ndarray) -> np.ndarray:
    """(n, 3) longitude, latitude and height to (n, 2) pixels. The keys are rasterio's."""
    terms = _terms(_normalised(rpc, places))
    pixels = [
        terms @ rpc[f"{axis}_num_coeff"] / (terms @ rpc[f"{axis}_den_coeff"]) * rpc[f"{axis}_scale"]
        + rpc[f"{axis}_off"]
        for axis in ("samp", "line")
    ]
    return np.column_stack(pixels) + 0.5  # RPCs count from the centre of the first pixel


def refine_rpc(rpc: dict[str, Any], places: np.ndarray, pixels: np.ndarray) -> dict[str, Any]:
    """The RPCs with numerators that take (n, 3) `places` to their (n, 2) pixels.

    A cubic runs wild outside its samples, so light anchors hold the rest of the scene to the
    mean correction.
    """
    misses = pixels - rpc_pixels(rpc, places)
    unit, steps = _normalised(rpc, places), np.linspace(-1, 1, 5)
    anchors = np.stack(np.meshgrid(steps, steps, [*steps, unit[:, 2].mean()], indexing="ij"), -1)
    # Those at other heights weigh even less, or they would hold back a correction of the lean.
    shares = np.tile([_FAR_HEIGHT_WEIGHT] * len(steps) + [_ANCHOR_WEIGHT], len(steps) ** 2)
    anchors = anchors.reshape(-1, 3)
    terms = _terms(np.vstack([unit, anchors]))
    weights = np.sqrt(np.append(np.ones(len(unit)), shares * len(unit) / len(steps) ** 2))
    refined = dict(rpc)
    for axis, miss in zip(("samp", "line"), misses.T, strict=True):
        wanted = np.append(miss, np.full(len(anchors), miss.mean())) / rpc[f"{axis}_scale"]
        design = terms / (terms @ rpc[f"{axis}_den_coeff"])[:, None]
        change = np.linalg.lstsq(design * weights[:, None], wanted * weights)[0]
        refined[f"{axis}_num_coeff"] = (rpc[f"{axis}_num_coeff"] + change).tolist()
    return refined


def _normalised(rpc: dict[str, Any], places: np.ndarray) -> np.ndarray:
    offset, scale = (
        [rpc[f"{axis}_{part}"] for axis in ("long", "lat", "height")] for part in ("off", "scale")
    )
    centred = places - offset
    centred[:, 0] = (centred[:, 0] + 180) % 360 - 180
    return centred / scale


def _terms(unit: np.ndarray) -> np.ndarray:
    return (unit[:, None] ** _RPC_POWERS).prod(-1)
