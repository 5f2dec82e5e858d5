import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerolign.core.cells import shares_of, sort_into_cells
from aerolign.core.grid import Box
from aerolign.core.pixels import CHUNK_PX
from aerolign.core.points import POINT
from aerolign.io.results import stores
from aerolign.models.rational import RationalSensor
from aerolign.prepare.coverage import measure_coverage
from aerolign.prepare.layout import Start, plan_layout

NORTH_UP = RationalSensor.from_matrix(np.array([[2.0, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 1]]))


def scattered(count, box, seed=0):
    points = np.zeros(count, POINT)
    points["x"], points["y"] = np.random.default_rng(seed).uniform(box[:2], box[2:], (count, 2)).T
    points["z"] = np.arange(count)
    return points


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    points, folder = scattered(6000, Box(-100, -70, 130, 90)), tmp_path_factory.mktemp("parts")
    for name, chunks in {
        "a": [points[:10], points[10:2500]],
        "b": [points[2500:]],
        "c": [],
    }.items():
        stores.write_part(folder / name, chunks)
    return points, sorted(folder.iterdir())


@given(st.tuples(*[st.integers(-150, 150)] * 2), st.tuples(*[st.integers(0, 200)] * 2))
def test_a_box_gives_exactly_its_own_points(parts, corner, size):
    points, paths = parts
    box = Box(*corner, corner[0] + size[0], corner[1] + size[1])
    found = np.sort(stores.read_stored_points(paths, box), order="z")
    assert (found == points[box.holds(points["x"], points["y"])]).all()


@given(st.lists(st.integers(1, 10**7), min_size=1, max_size=6), st.integers(1, 9))
def test_the_parts_share_out_every_point_once(counts, parts):
    reached = [0] * len(counts)
    for part in range(parts):
        for file, start, stop in shares_of(counts, part, parts):
            assert round(start * counts[file]) == reached[file]
            reached[file] = round(stop * counts[file])
    assert reached == counts


def test_strays_and_gaps_change_neither_the_extent_nor_the_density():
    points = scattered(200_000, Box(0, 0, 250, 200))
    points = points[~Box(60, 60, 160, 160).holds(points["x"], points["y"])]  # a lake
    points["x"][:2] = 900
    coverage = measure_coverage([sort_into_cells(points)[1]])
    assert coverage.box == (0, 0, 256, 224)
    assert coverage.density_per_m2 == pytest.approx(4, rel=0.02)


def test_jobs_cover_the_points_on_the_image_once_and_skip_the_rest():
    points = scattered(400_000, Box(0, -900, 2500, 0))
    coverage = measure_coverage([sort_into_cells(points)[1]])
    layout = plan_layout(
        coverage, Start(NORTH_UP, 0.5, 1, 0, 1e6), (3400, 1800), np.array([150, 165]), 60
    )
    x, y = points["x"][::100], points["y"][::100]
    for boxes in (layout.tiles, layout.patches, layout.windows):
        owners = sum(Box(*sides).holds(x, y) for sides in boxes)
        assert (owners[x < 1700] == 1).all() and owners.max() == 1
    assert layout.patches[:, 0].max() < 1760
    numbers = [n for block in range(len(layout.windows)) for n in layout.patches_of(block)]
    assert sorted(numbers) == list(range(len(layout.patches)))


def test_a_window_spans_the_chunks_of_the_image(tmp_path):
    image = np.random.default_rng(0).integers(1, 255, (5, CHUNK_PX + 7, 4), np.uint8)
    np.save(tmp_path / "0_0.npy", image[:, :CHUNK_PX])
    np.save(tmp_path / "1_0.npy", image[:, CHUNK_PX:])
    window = stores.stored_view(list(tmp_path.iterdir()), 1, NORTH_UP).read(CHUNK_PX - 3, -1, 12, 7)
    assert (window == np.pad(image[:, -10:], ((1, 1), (0, 2), (0, 0)))).all()
