"""The error at check points and check pair lines, at each stage."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypedDict

import numpy as np

from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Sampled
from aerolign.evaluate import distances
from aerolign.models.sensor import Projection, Sensor


class FeatureErrors(NamedTuple):
    """One feature's errors at one stage, in metres on the ground."""

    offset_m: np.ndarray  # (2,) of the centroid: as projected minus as marked, east and north
    hausdorff_m: np.ndarray  # one for each of its lines
    end_point_m: np.ndarray


class MeasuredFeature(TypedDict):
    """One of the `features` of evaluation.json. Read from the file, its arrays are lists."""

    name: str
    kind: str
    height_m: float  # above the terrain
    xyz_m: np.ndarray  # (n, 3)
    pixels: np.ndarray  # (n, 2), as marked
    offset_m: dict[str, np.ndarray]  # (2,) east and north, at each stage in order


def points_among(features: list[MeasuredFeature]) -> list[MeasuredFeature]:
    """Pick the check points. A line is none, since its ends are not distinct."""
    return [row for row in features if row["kind"] != "line"]


def measure_feature(feature: CheckFeature, pixels: np.ndarray, sensor: Sensor) -> FeatureErrors:
    """Measure how far a feature's projected points lie from where they were marked.

    `pixels` are its (n, 2) points as projected. `sensor` converts pixels to metres on the ground.
    """
    to_metres = np.linalg.inv(sensor.jacobian(feature.xyz_m.mean(0))[:, :2]).T
    projected_m, marked_m = pixels @ to_metres, feature.pixels @ to_metres
    count = len(marked_m)
    starts = np.arange({"roof": count, "line": count - 1}.get(feature.kind, 0))
    ends = np.column_stack([starts, (starts + 1) % count])
    lines = projected_m[ends], marked_m[ends]
    offset_m = (projected_m - marked_m).mean(0)
    return FeatureErrors(
        offset_m, distances.hausdorff_distance(*lines), distances.end_point_distance(*lines)
    )


def evaluate_checks(
    features: list[CheckFeature], stages: Mapping[str, Projection], sensor: Sensor, terrain: Sampled
) -> dict[str, Any]:
    """Measure every feature at each stage, and summarise the errors for evaluation.json.

    `stages` holds each stage's projection, starting with `before`. `sensor` converts pixels to
    metres on the ground.
    """
    xyz_m = np.concatenate([np.zeros((0, 3)), *(feature.xyz_m for feature in features)])
    ends = np.cumsum([len(feature.xyz_m) for feature in features], dtype=int)
    heights_m = np.split(xyz_m[:, 2] - terrain.at(xyz_m[:, 0], xyz_m[:, 1]), ends)
    errors = {
        stage: [
            measure_feature(feature, pixels, sensor)
            for feature, pixels in zip(features, np.split(project(xyz_m), ends), strict=False)
        ]
        for stage, project in stages.items()
    }
    points = [index for index, feature in enumerate(features) if feature.kind != "line"]

    def table(errors_m: Callable[[list[FeatureErrors]], Any]) -> dict[str, Any]:
        rows = {
            stage: distances.summarise(np.array(errors_m(found))) for stage, found in errors.items()
        }
        return {
            stage: row._asdict()
            | {"gain_percent": distances.gain_percent(rows["before"].mean_m, row.mean_m)}
            for stage, row in rows.items()
        }

    return {
        "checks_given": True,
        "check_points": table(lambda found: [found[index].offset_m for index in points]),
        "lines_hausdorff": table(lambda found: [d for one in found for d in one.hausdorff_m]),
        "lines_end_point": table(lambda found: [d for one in found for d in one.end_point_m]),
        "features": [
            {
                "name": feature.name,
                "kind": feature.kind,
                "height_m": heights_m[index].mean(),
                "xyz_m": feature.xyz_m,
                "pixels": feature.pixels,
                "offset_m": {stage: found[index].offset_m for stage, found in errors.items()},
            }
            for index, feature in enumerate(features)
        ],
    }


def residual_columns(features: list[MeasuredFeature]) -> dict[str, Any]:
    """Arrange the features of an evaluation as the (n,) columns of residuals.gpkg."""
    columns = {"name": np.array([row["name"] for row in features], str)}
    columns["kind"] = np.array([row["kind"] for row in features], str)
    columns["height_m"] = np.array([row["height_m"] for row in features], float)
    for stage in features[0]["offset_m"] if features else ():
        east, north = np.array([row["offset_m"][stage] for row in features]).T
        columns |= {f"{stage}_m": np.hypot(east, north)}
        columns |= {f"{stage}_east_m": east, f"{stage}_north_m": north}
    return columns


def summary_of(evaluation: dict[str, Any]) -> str:
    """Sum up the result of `evaluate_checks` in one sentence."""
    if not evaluation["checks_given"]:
        return "No checks were given."
    kind = "check_points" if evaluation["check_points"]["before"]["n"] else "lines_hausdorff"
    rows = evaluation[kind]
    if not rows["before"]["n"]:
        return "No check feature has LiDAR points under it."
    words = {"before": "before", "coarse": "after the coarse stage", "fine": "after"}
    errors = ", ".join(f"{row['mean_m']:.2f} m {words[stage]}" for stage, row in rows.items())
    name = "check points" if kind == "check_points" else "check lines"
    return f"Mean error at {rows['before']['n']} {name}: {errors}."
