"""Control points with one planted mistake, on a map, an RPC image and a photograph."""

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.rpc import RPC

from aerolign.core.grid import Box, even_places
from aerolign.edges.affine import through_control
from aerolign.errors import InputError
from aerolign.models.camera import project
from aerolign.orientation.resection import pose_matrix
from aerolign.settings.inputs import PoseSettings, TableSettings
from aerolign.stages.prepare.control import control_of, marks_of

WEST, SOUTH = 500_000, 5_000_000
WIDTH, HEIGHT = 1500, 1400  # pixels of about 1 m, around a cloud of 600 x 500 m
POSE = {"x": WEST + 380, "y": SOUTH + 120, "z": 1540, "omega_deg": 2, "kappa_deg": 70}
POSE |= {"focal_length_mm": 15, "pixel_size_um": 10}
KINDS = ["map", "rpc", "frame"]
# East, north and up from the cloud's corner. The first few are spread too.
PLACES_M = np.array(
    [
        *[[60, 440, 31], [520, 70, 34], [550, 460, 45], [40, 50, 30], [300, 260, 48]],
        *[[310, 30, 33], [90, 230, 42], [560, 250, 36], [280, 470, 32], [180, 120, 47]],
        *[[420, 350, 35], [170, 360, 30], [430, 160, 44], [350, 400, 38]],
    ],
    float,
)


def rpcs():
    lon, lat = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(WEST, SOUTH)
    one, east, north, up = np.eye(20)[:4]
    numbers = {"height_off": 0, "height_scale": 1000, "lat_off": lat, "lat_scale": 0.009}
    numbers |= {"long_off": lon, "long_scale": 0.0127, "line_off": 1040, "line_scale": 1000}
    numbers |= {"samp_off": 400, "samp_scale": 1000}
    terms = {"samp_num": east + 0.3 * up, "line_num": -north, "samp_den": one, "line_den": one}
    return RPC(**numbers, **{f"{name}_coeff": each.tolist() for name, each in terms.items()})


@pytest.fixture(scope="module")
def wide(tmp_path_factory, write_las, read_cloud, xyz):
    stretched = (xyz - [WEST, SOUTH, 0]) * [6, 6.25, 1] + [WEST, SOUTH, 0]
    return read_cloud(write_las(tmp_path_factory.mktemp("wide") / "a.las", stretched))


@pytest.fixture(scope="module")
def images(tmp_path_factory, write_raster):
    folder, grey = tmp_path_factory.mktemp("images"), np.full((1, HEIGHT, WIDTH), 99, np.uint8)
    north_up = rasterio.Affine(1, 0, WEST - 400, 0, -1, SOUTH + 1040)
    return {
        "map": write_raster(folder / "map.tif", grey, north_up),
        "rpc": write_raster(folder / "rpc.tif", grey, None, None, rpcs=rpcs()),
        "frame": write_raster(folder / "frame.tif", grey, None, None),
    }


@pytest.fixture(scope="module")
def rows_of(wide, images, place):
    def rows(kind, count, shift_m=(4, -3), turn_deg=0, places_m=PLACES_M):
        """x, y, z, col and row, for georeferencing that is so far off."""
        xyz = np.add(places_m[:count], [WEST, SOUTH, 0])
        xyz_m = wide.frame.to_local(xyz)
        if kind == "frame":
            camera = pose_matrix(PoseSettings(**POSE), wide.frame, (WIDTH, HEIGHT))
            return np.hstack([xyz, project(camera, xyz_m)])
        moved = (xyz_m[:, 0] + 1j * xyz_m[:, 1]) * np.exp(1j * np.radians(turn_deg))
        xyz_m[:, :2] = np.column_stack([moved.real, moved.imag]) + shift_m
        return np.hstack([xyz, place(images[kind], cloud=wide).sensor.to_pixels(xyz_m)])

    return rows


@pytest.fixture
def used(tmp_path, wide, images, place):
    def read(kind, rows, **settings):
        """The pixels that later stages get, and the image's notes."""
        path, tables = tmp_path / "points.csv", TableSettings()
        np.savetxt(path, rows, "%.7f", ",", header="x,y,z,col,row", comments="")
        marks = marks_of(wide, str(path), tables)
        image = place(images[kind], cloud=wide, control=marks, **settings)
        return control_of(wide, str(path), tables, image)[1], " ".join(image.assumptions)

    return read


def cases(*counts):
    return [(kind, n) for kind in KINDS for n in counts if n >= 3 or kind != "frame"]


@pytest.mark.parametrize(("kind", "count"), cases(1, 2, 3, 4, 14))
@pytest.mark.parametrize(("shift_m", "turn_deg"), [((0, 0), 0), ((-310, 240), 12)])
def test_ordinary_points_are_all_used(rows_of, used, kind, count, shift_m, turn_deg):
    rows = rows_of(kind, count, shift_m, turn_deg)
    rows[:, 3:] += np.random.default_rng(count).normal(0, 1, (count, 2))
    if kind == "map":
        rows[:, 3] += 0.45 * (rows[:, 2] - 30)  # roofs lean by up to 8 m
    pixels, notes = used(kind, rows)
    assert pixels == pytest.approx(rows[:, 3:])
    assert "control points" not in notes


@pytest.mark.parametrize(("kind", "count"), cases(1, 6))
def test_negative_rows_are_those_of_qgis(rows_of, used, kind, count):
    rows = rows_of(kind, count)
    pixels, notes = used(kind, rows * [1, 1, 1, 1, -1])
    assert pixels == pytest.approx(rows[:, 3:])
    assert "QGIS" in notes


def in_degrees(rows):
    to_degrees = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform
    return np.column_stack([*to_degrees(*rows[:, :2].T.tolist()), rows[:, 2:]])


MISTAKES = {
    "col and row are swapped": lambda rows: rows[:, [0, 1, 2, 4, 3]],
    "x and y are swapped": lambda rows: rows[:, [1, 0, 2, 3, 4]],
    "from the bottom": lambda rows: rows * [1, 1, 1, 1, -1] + [0, 0, 0, 0, HEIGHT],
    "a reduced copy, 0.5 times": lambda rows: rows * [1, 1, 1, 0.5, 0.5],
    "an enlarged copy, 2 times": lambda rows: rows * [1, 1, 1, 2, 2],
    "fractions": lambda rows: rows / [1, 1, 1, WIDTH, HEIGHT],
    "in feet": lambda rows: rows / [0.3048, 0.3048, 0.3048, 1, 1],
    "degrees": in_degrees,
}


@pytest.mark.parametrize(("kind", "count"), cases(1, 2, 3, 14))
@pytest.mark.parametrize("cause", MISTAKES)
def test_a_misread_table_is_refused_with_its_cause(rows_of, used, kind, count, cause):
    # Only a pose tells a photograph's scale.
    settings = {"pose": POSE} if kind == "frame" and "copy" in cause else {}
    with pytest.raises(InputError, match=rf"points\.csv: it seems.*{cause}"):
        used(kind, MISTAKES[cause](rows_of(kind, count)), **settings)


def test_without_a_pose_a_reduced_photograph_can_only_be_suspected(rows_of, used):
    assert "reduced copy" in used("frame", rows_of("frame", 6) * [1, 1, 1, 0.5, 0.5])[1]


def test_a_rough_pose_does_not_outvote_the_points(rows_of, used):
    rough = POSE | {"kappa_deg": 0, "z": 900, "x": WEST}
    assert len(used("frame", rows_of("frame", 6), pose=rough)[0]) == 6


BLUNDERS = {
    "at odds": [0, 0, 0, 90, 0],
    "off the image": [0, 0, 0, 9000, 0],
    "far from the cloud": [0, 4e6, 0, 0, 0],
}


@pytest.mark.parametrize(("kind", "count"), [("map", 4), ("rpc", 5), *cases(7, 14)])
@pytest.mark.parametrize("reason", BLUNDERS)
def test_a_blunder_is_left_out_by_its_line(rows_of, used, kind, count, reason):
    rows = rows_of(kind, count)
    rows[2] += BLUNDERS[reason]
    pixels, notes = used(kind, rows)
    assert pixels == pytest.approx(np.delete(rows, 2, 0)[:, 3:])
    assert reason in notes and ": line 4 (" in notes


@pytest.mark.parametrize(("kind", "count"), [("map", 3), ("rpc", 3), ("frame", 5)])
@pytest.mark.parametrize("reason", BLUNDERS)
def test_a_blunder_among_too_few_is_refused(rows_of, used, kind, count, reason):
    rows = rows_of(kind, count)
    rows[2] += BLUNDERS[reason]
    with pytest.raises(InputError, match=r"points\.csv, lines? [\d, and]*4.*too few"):
        used(kind, rows)


@pytest.mark.parametrize("kind", KINDS)
def test_shuffled_pixels_contradict_each_other(rows_of, used, kind):
    rows = rows_of(kind, 14)
    rows[:, 3:] = np.roll(rows[:, 3:], 1, 0)
    with pytest.raises(InputError, match="contradict each other"):
        used(kind, rows)


def test_repeated_points_count_once_and_must_agree(rows_of, used):
    rows = rows_of("map", 2)
    pixels, notes = used("map", rows[[0, 1, 0, 1]])
    assert len(pixels) == 2 and "count once: lines 4 and 5" in notes
    rows[1, 3:] = rows[0, 3:]
    with pytest.raises(InputError, match="lines 2 and 3: give the same pixel"):
        used("map", rows)


def test_an_unbelievable_turn_is_refused_and_the_cure_works(rows_of, used):
    rows = rows_of("map", 6, turn_deg=80)
    with pytest.raises(InputError, match=r"by 80°.*image\.sensor=frame"):
        used("map", rows)
    assert len(used("map", rows, sensor="frame")[0]) == 6


def test_points_beside_the_cloud_are_refused(rows_of, used):
    with pytest.raises(InputError, match="4 of 4 points are off the cloud"):
        used("map", rows_of("map", 4, places_m=PLACES_M / [3, 1, 1] + [750, 0, 0]))


def test_heights_in_feet_matter_where_heights_do(rows_of, used):
    for kind in ("rpc", "frame"):
        with pytest.raises(InputError, match=r"heights lie around 1\d\d.*feet"):
            used(kind, rows_of(kind, 6) / [1, 1, 0.3048, 1, 1])
    pixels, notes = used("map", rows_of("map", 6) / [1, 1, 0.3048, 1, 1])
    assert len(pixels) == 6 and "heights lie around" in notes


LAYOUTS = {
    "four": PLACES_M[:4],
    "many": PLACES_M,
    "each thrice": np.repeat(PLACES_M[:4], 3, 0),
    "clustered": PLACES_M / [60, 60, 1] + [200, 200, 0],
    "on a line": np.linspace([20, 240, 30], [580, 260, 30], 8),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_residual_is_no_less_than_the_error_over_the_scene(
    wide, images, place, rows_of, layout
):
    sensor, rng = place(images["map"], cloud=wide).sensor, np.random.default_rng(0)
    probes_m = np.insert(even_places(Box(0, 0, 600, 500), 5), 2, 30, axis=1)
    rows, truth = (rows_of("map", 99, (40, 9), 2, each) for each in (LAYOUTS[layout], probes_m))
    groups = np.unique(rows, axis=0, return_inverse=True)[1]  # a copy repeats its error
    errors_m, claims_m = [], []
    for _ in range(10):
        marked = rows[:, 3:] + rng.normal(0, 0.7, (len(rows), 2))[groups]
        fitted, control = through_control(sensor, wide.frame.to_local(rows[:, :3]), marked)
        seen = fitted.to_pixels(wide.frame.to_local(truth[:, :3]))
        errors_m.append(np.hypot(*(seen - truth[:, 3:]).T).mean())
        claims_m.append(control["residual_m"])
    # Both are noisy from draw to draw. Spread points must still pass the verdict's 3 m.
    assert (np.array(claims_m) > 0.6 * np.array(errors_m)).all()
    assert np.mean(claims_m) > 0.9 * np.mean(errors_m)
    assert (np.mean(claims_m) < 3) == (layout not in ("clustered", "on a line"))


@pytest.mark.parametrize("count", [6, 9])
def test_a_camera_fitted_to_the_points_does_not_vouch_for_them(wide, images, place, rows_of, count):
    rows, rng, ratios = rows_of("frame", 14), np.random.default_rng(0), []
    xyz_m = wide.frame.to_local(rows[:, :3])
    for _ in range(8):
        control = xyz_m[:count], rows[:count, 3:] + rng.normal(0, 3, (count, 2))
        sensor = place(images["frame"], cloud=wide, control=control).sensor
        fitted, found = through_control(sensor, *control)
        error_m = np.hypot(*(fitted.to_pixels(xyz_m) - rows[:, 3:]).T).mean()
        ratios.append(found["residual_m"] / error_m)
    assert np.median(ratios) > 1
    assert through_control(sensor, xyz_m[:5], rows[:5, 3:])[1] is None


def test_copies_of_three_points_give_no_estimate(wide, images, place, rows_of):
    rows, sensor = np.repeat(rows_of("map", 3), 4, 0), place(images["map"], cloud=wide).sensor
    assert through_control(sensor, wide.frame.to_local(rows[:, :3]), rows[:, 3:])[1] is None


def test_inspect_shows_the_notes_and_refuses(cli, wide, images, rows_of, tmp_path):
    def inspect(rows, status):
        np.savetxt(tmp_path / "a.csv", rows, "%.3f", ",", header="x,y,z,col,row", comments="")
        inputs = "--lidar", wide.files[0].path, "--image", images["map"]
        return cli("inspect", *inputs, "--set", f"control_points={tmp_path}/a.csv", status=status)

    assert "QGIS" in inspect(rows_of("map", 5) * [1, 1, 1, 1, -1], 0).stdout
    assert "col and row are swapped" in inspect(rows_of("map", 5)[:, [0, 1, 2, 4, 3]], 2).stderr
