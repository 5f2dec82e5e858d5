"""The nine functions of `aerolign.nguyen2020`, as a researcher calls them."""

import doctest
import inspect
import pkgutil
import subprocess
import sys

import numpy as np
import pytest

from aerolign import nguyen2020 as paper
from aerolign.models.camera import compose, decompose, project
from aerolign.models.poses import PoseField
from aerolign.settings import stages

STEPS = """extract_buildings segment_buildings graph_transformation_matching gold_standard
super_resolve mutual_information ncmi optimise_pose idw"""
XYZ = np.random.default_rng(0).uniform(0, 50, (2000, 3))
XY, Z, GREY = XYZ[:, :2], XYZ[:, 2], np.zeros((50, 50), np.uint8)
CAMERA = np.eye(4)[[0, 1, 3]]
VALID = {
    "extract_buildings": {"xyz_m": XYZ, "ground_m": Z},
    "segment_buildings": {"image": GREY, "pixel_m": 1},
    "graph_transformation_matching": {"lidar_m": XY[:20], "image_m": XY[:20]},
    "gold_standard": {"xyz_m": XYZ[:9], "pixels": XY[:9]},
    "super_resolve": {"pixels": XY, "values": Z, "shape": (9, 9), "z_m": Z},
    "mutual_information": {"a": Z, "b": Z},
    "ncmi": {"a": Z, "b": Z, "c": Z},
    "optimise_pose": {"xyz_m": XYZ, "intensity": Z, "image": GREY, "camera": CAMERA},
    "idw": {"centres_m": XY[:4], "values": Z[:4], "xy_m": XY},
}


def test_these_nine_are_public_and_no_submodule_has_their_name():
    assert paper.__all__ == STEPS.split() == list(VALID)
    assert not {module.name for module in pkgutil.iter_modules(paper.__path__)} & set(VALID)


def test_they_load_when_they_are_asked_for():
    code = "import sys, aerolign; p = aerolign.nguyen2020; print('numpy' in sys.modules, p.idw)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.startswith("False <function idw")


@pytest.mark.parametrize("name", VALID)
def test_the_example_runs(name):
    [example] = doctest.DocTestFinder().find(getattr(paper, name), globs={"np": np})
    example.globs[name] = getattr(paper, name)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("extract_buildings", stages.BuildingSettings),
        ("segment_buildings", stages.SegmentSettings),
        ("graph_transformation_matching", stages.MatchingSettings),
        ("super_resolve", stages.SuperResolutionSettings),
        ("optimise_pose", stages.SuperResolutionSettings),
    ],
)
def test_the_defaults_are_those_of_the_settings(name, group):
    options = inspect.signature(getattr(paper, name)).parameters
    shared = {key: value for key, value in group() if key in options}
    assert shared and shared == {key: options[key].default for key in shared}


@pytest.mark.parametrize("name", VALID)
def test_each_array_is_checked_for_its_shape_and_for_nan(name):
    for key, value in VALID[name].items():
        if not isinstance(value, np.ndarray):
            continue
        holed = value.astype(float)
        holed.flat[1] = np.nan
        with pytest.raises(ValueError, match=f"^{key} "):
            getattr(paper, name)(**VALID[name] | {key: holed})
        with pytest.raises(ValueError, match="shape"):
            getattr(paper, name)(**VALID[name] | {key: value[None]})


@pytest.mark.parametrize(
    ("name", "wrong", "cause"),
    [
        ("extract_buildings", {"xyz_m": XYZ[:2], "ground_m": 0}, "3 or more"),
        ("extract_buildings", {"cell_m": 0}, "cell_m must be above zero"),
        ("segment_buildings", {"pixel_m": 0.001}, "too small"),
        ("segment_buildings", {"min_filling": 50}, "min_filling"),
        ("graph_transformation_matching", {"lidar_m": XY[:7], "image_m": XY[:7]}, "8 or more"),
        ("gold_standard", {"xyz_m": XYZ[:5], "pixels": XY[:5]}, "needs 6"),
        ("super_resolve", {"pixels": XY + 100}, "None of the pixels"),
        ("super_resolve", {"shape": (9, 0)}, "rows and columns"),
        ("super_resolve", {"step": 1}, "step"),
        ("mutual_information", {"a": [], "b": []}, "2 or more samples"),
        ("ncmi", {"bins": 1}, "2 to 256 bins"),
        ("optimise_pose", {"xyz_m": XYZ + 100}, "puts 0 points"),
        ("optimise_pose", {"camera": 0 * CAMERA}, "singular"),
        ("optimise_pose", {"measure": "edges"}, "'mi', 'ncmi' or a function"),
        ("optimise_pose", {"measure": lambda *images: np.nan}, "finite number"),
        ("optimise_pose", {"measure": lambda *images: None}, "finite number"),
        ("idw", {"centres_m": XY[:0], "values": []}, "1 or more"),
    ],
)
def test_wrong_input_is_named(name, wrong, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(paper, name)(**VALID[name] | wrong)


def test_a_scene_without_buildings_gives_empty_arrays():
    for (centres, areas, directions, hulls), columns in [
        (paper.extract_buildings(XYZ, Z), 3),
        (paper.segment_buildings(GREY, 1), 2),
    ]:
        assert (centres.shape, areas.shape, directions.shape, hulls) == (
            (0, columns),
            (0,),
            (0,),
            [],
        )


def test_a_building_is_found_in_map_coordinates_and_on_a_slope():
    x, y = np.mgrid[0.25:60:0.5, 0.25:60:0.5].reshape(2, -1)
    ground_m = 100 + 0.2 * x
    z = ground_m + np.where((abs(x - 30) < 5) & (abs(y - 20) < 10), 6, 0)
    centres, _, directions, _ = paper.extract_buildings(np.c_[x + 5e5, y + 5e6, z], ground_m)
    np.testing.assert_allclose(centres, [[500_030, 5_000_020, 112]], rtol=0, atol=0.1)
    assert directions == pytest.approx([90])


def test_segments_of_a_fine_image_are_given_in_its_own_pixels():
    image = np.full((500, 700), 60, np.uint8)
    image[200:300, 100:300] = 200
    [centre], [area_m2], _, [hull] = paper.segment_buildings(image, 0.15)
    assert centre == pytest.approx([200, 250], abs=1) and area_m2 == pytest.approx(450, rel=0.02)
    assert [*hull.min(0), *hull.max(0)] == pytest.approx([100, 200, 300, 300], abs=1)


def test_idw_of_the_patches_pixels_is_what_a_registration_projects():
    rng = np.random.default_rng(0)
    centres_m, point_m = rng.uniform(0, 300, (20, 2)), np.array([[120.0, 80, 10]])
    shifts = rng.normal(0, 3, (20, 3, 1)) * [[1], [1], [0]] * [0, 0, 0, 1]
    poses = np.array([decompose(CAMERA + shift) for shift in shifts])
    pixels = [project(compose(pose), point_m)[0] for pose in poses]
    expected = PoseField(centres_m, poses, np.ones(20)).project(point_m)
    np.testing.assert_allclose(paper.idw(centres_m, pixels, point_m[:, :2]), expected)
