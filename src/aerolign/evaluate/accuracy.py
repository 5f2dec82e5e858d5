"""The accuracy statement: RMSE as in the ASPRS Positional Accuracy Standards, Edition 2."""

from typing import Any

import numpy as np

from aerolign.evaluate.checks import MeasuredFeature, points_among

STANDARD = "ASPRS Positional Accuracy Standards for Digital Geospatial Data, Edition 2"
FEWEST_CHECKS = 30  # the standard's least
# What counts as a cluster is our own rule.
_LEAST_SPREAD = 0.5  # of the scene's own
_LEAST_SHARE = 0.4  # of a quarter's due: a tenth of the checks, in a rectangular scene
_GROUPS = {"roofs": "roof", "ground": "ground"}
_QUARTERS = "south-west", "south-east", "north-west", "north-east"


def axis_errors(offsets_m: np.ndarray) -> dict[str, Any]:
    """Compute the RMSE and mean of (n, 2) offsets east and north, in metres.

    The RMSE is about zero, so it includes the mean. Without offsets, each figure is None.
    """
    keys = "rmse_x_m", "rmse_y_m", "rmse_h_m", "mean_x_m", "mean_y_m"
    if not len(offsets_m):
        return {"n": 0} | dict.fromkeys(keys)
    rmse_m = np.sqrt(np.mean(offsets_m**2, 0))
    values = map(float, (*rmse_m, np.hypot(*rmse_m), *offsets_m.mean(0)))
    return {"n": len(offsets_m)} | dict(zip(keys, values, strict=True))


def accuracy_statement(features: list[MeasuredFeature], scene_m: np.ndarray) -> dict[str, Any]:
    """State the accuracy at the check points, at the last stage that was measured.

    `scene_m` holds (n, 2) local positions all over the scene, by which a cluster of checks is
    noticed. Returns the `accuracy` of evaluation.json.
    """
    points = points_among(features)
    stage = [*features[0]["offset_m"]][-1] if features else None
    last_m = [row["offset_m"][stage] for row in points] if stage else []
    offsets_m = np.array(last_m, float).reshape(-1, 2)
    kinds, seen = np.array([row["kind"] for row in points], str), np.isfinite(offsets_m).all(1)
    groups = {
        name: axis_errors(offsets_m[seen & (kinds == kind)]) for name, kind in _GROUPS.items()
    }
    whole = axis_errors(offsets_m[seen])
    xy_m = np.reshape([np.mean(row["xyz_m"], 0)[:2] for row in points], (-1, 2))[seen]
    statement = "No check point was measured, so there is no accuracy to state."
    if whole["n"]:
        statement = (
            "Relative to the LiDAR, the {what} has a horizontal RMSE of {rmse_h_m:.2f} m "
            "({rmse_x_m:.2f} m in x, {rmse_y_m:.2f} m in y) at {n} check points."
        ).format(what="registered image" if stage == "fine" else "image as given", **whole)
    head = {"standard": STANDARD, "relative_to": "lidar", "stage": stage, "statement": statement}
    return head | {"all": whole} | groups | {"warnings": _warnings(xy_m, scene_m)}


def _warnings(xy_m: np.ndarray, scene_m: np.ndarray) -> list[str]:
    # Photographs that share a point do not add to the places.
    xy_m, found = np.unique(xy_m.round(2), axis=0), []
    if len(xy_m) < FEWEST_CHECKS:
        found.append(
            f"The standard asks for at least {FEWEST_CHECKS} check points, and this rests on "
            f"{len(xy_m)}. Mark more before you quote it."
        )
    if len(xy_m) < 2 or len(scene_m) < 2:
        return found
    cure = "The figures say little of the rest; spread the checks over the whole scene."
    spread = np.hypot(*xy_m.std(0)) / np.hypot(*scene_m.std(0))
    middle_m = scene_m.mean(0)
    counts, areas = (np.bincount((m > middle_m) @ [1, 2], minlength=4) for m in (xy_m, scene_m))
    is_bare = counts < np.floor(_LEAST_SHARE * len(xy_m) * areas / len(scene_m) + 0.5)
    if spread < _LEAST_SPREAD:
        found.append(f"The checks cluster: they spread {spread:.0%} as far as the scene. {cure}")
    elif is_bare.any():
        bare = " and ".join(np.compress(is_bare, _QUARTERS))
        found.append(
            f"The checks cluster: {counts[is_bare].sum()} of {len(xy_m)} lie in the scene's "
            f"{bare}. {cure}"
        )
    return found
