"""Rational polynomial coefficients (RPC00B), under rasterio's keys."""

from typing import Any

import numpy as np

_ANCHOR_WEIGHT, _FAR_HEIGHT_WEIGHT = 3e-3, 3e-6  # against that of all samples
# Powers of longitude, latitude and height in the terms of an RPC, in the order of RPC00B.
_RPC_TERMS = "000 100 010 001 110 101 011 200 020 002 111 300 120 102 210 030 012 201 021 003"
_RPC_POWERS = np.array([list(map(int, term)) for term in _RPC_TERMS.split()])


def rpc_pixels(rpc: dict[str, Any], places: np.ndarray) -> np.ndarray:
    """Project (n, 3) places through RPCs, under rasterio's keys, to (n, 2) col and row.

    A place is longitude and latitude in degrees, and height in metres.
    """
    terms = rpc_terms(_normalised(rpc, places))
    pixels = [
        terms @ rpc[f"{axis}_num_coeff"] / (terms @ rpc[f"{axis}_den_coeff"]) * rpc[f"{axis}_scale"]
        + rpc[f"{axis}_off"]
        for axis in ("samp", "line")
    ]
    return np.column_stack(pixels) + 0.5  # RPCs count from the centre of the first pixel


def refine_rpc(rpc: dict[str, Any], places: np.ndarray, pixels: np.ndarray) -> dict[str, Any]:
    """Refit the numerators of RPCs so that they take (n, 3) `places` to their (n, 2) pixels.

    A cubic runs wild outside its samples, so light anchors hold the rest of the scene to the
    mean correction.
    """
    residuals = pixels - rpc_pixels(rpc, places)
    unit, steps = _normalised(rpc, places), np.linspace(-1, 1, 5)
    anchors = np.stack(np.meshgrid(steps, steps, [*steps, unit[:, 2].mean()], indexing="ij"), -1)
    # Those at other heights weigh even less, or they would hold back a correction of the lean.
    shares = np.tile([_FAR_HEIGHT_WEIGHT] * len(steps) + [_ANCHOR_WEIGHT], len(steps) ** 2)
    anchors = anchors.reshape(-1, 3)
    terms = rpc_terms(np.vstack([unit, anchors]))
    weights = np.sqrt(np.append(np.ones(len(unit)), shares * len(unit) / len(steps) ** 2))
    refined = dict(rpc)
    for axis, residual in zip(("samp", "line"), residuals.T, strict=True):
        wanted = np.append(residual, np.full(len(anchors), residual.mean())) / rpc[f"{axis}_scale"]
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


def rpc_terms(unit: np.ndarray) -> np.ndarray:
    """Compute the (n, 20) terms of (n, 3) longitude, latitude and height, each scaled to ±1."""
    return (unit[:, None] ** _RPC_POWERS).prod(-1)
