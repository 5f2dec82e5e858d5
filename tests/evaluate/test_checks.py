import numpy as np
import pytest

from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Grid, Raster
from aerolign.evaluate.checks import evaluate_checks, summary_of
from aerolign.evaluate.heights import with_heights
from aerolign.io.results.records import read_record
from aerolign.io.results.solution import read_solution
from aerolign.io.results.stores import read_stored_points
from aerolign.models.rational import RationalSensor

SENSOR = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]]))


def test_a_planted_error_is_measured_in_metres_with_its_sign():
    roof_m = np.array([[0, 0, 9], [20, 0, 9], [20, 10, 9], [0, 10, 9.0]])
    features = [
        CheckFeature(kind, kind, xyz_m, SENSOR.to_pixels(xyz_m))
        for kind, xyz_m in (("roof", roof_m), ("ground", roof_m[:1] * 0), ("line", roof_m[:2]))
    ]
    stages = {
        "before": lambda xyz_m: SENSOR.to_pixels(xyz_m + np.array([3, 4, 0])),
        "fine": lambda xyz_m: SENSOR.to_pixels(xyz_m + np.array([0, -1, 0])),
    }
    result = evaluate_checks(features, stages, SENSOR, Raster(Grid(0, 0, 1, 1, 1), np.ones((1, 1))))
    fine = result["check_points"]["fine"]
    assert [fine[key] for key in ("n", "mean_m", "bias_north_m", "gain_percent")] == pytest.approx(
        [2, 1, -1, 80]
    )
    assert result["lines_hausdorff"]["before"]["n"] == 5
    assert result["lines_hausdorff"]["before"]["mean_m"] == pytest.approx(5)
    assert result["lines_end_point"]["fine"]["mean_m"] == pytest.approx(0.8)
    assert result["features"][0]["height_m"] == 8
    assert summary_of(result) == "Mean error at 2 check points: 5.00 m before, 1.00 m after."


@pytest.mark.parametrize("on_z_image", [False, True])
def test_roofs_drawn_flat_get_their_place_and_height_from_the_points(registered, on_z_image):
    solution, parts = read_solution(registered), list(registered.glob("prepare/points/*"))
    roofs = [
        f
        for f in read_record(registered / "prepare/checks.json", list[CheckFeature])
        if f.kind == "roof"
    ]
    residuals_m = []
    for roof in roofs[:12]:
        unknown = (np.nan, np.nan, np.nan) if on_z_image else (1, 1, np.nan)
        on_z = solution.project(roof.xyz_m) if on_z_image else None
        drawn = CheckFeature(roof.name, "roof", roof.xyz_m * unknown, roof.pixels, on_z)
        placed = with_heights(
            drawn, lambda box: read_stored_points(parts, box), solution, roof.xyz_m[0, 2] - 10
        )
        residuals_m.append(np.abs(placed.xyz_m - roof.xyz_m).max(0))
    assert (np.median(residuals_m, 0) < (0.3, 0.3, 1.0)).all()  # a gable rises within two metres
