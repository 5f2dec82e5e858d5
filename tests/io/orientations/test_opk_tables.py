"""Tables of omega, phi and kappa: read, refined and read again."""

import re
from itertools import cycle

import numpy as np
import pyproj
import pytest

from aerolign.errors import InputError

from .planted import (
    HEADER,
    LAT,
    LENS,
    LON,
    TABLES,
    UTM,
    WEST,
    X,
    Y,
    Z,
    assert_planted,
    assert_same,
    bearing_and_tilt,
    photograph,
    refined,
    row,
)


@pytest.mark.parametrize(
    ("name", "encoding"), [*zip(TABLES, cycle(["utf-8", "utf-16", "utf-8-sig"]))]
)
def test_tables_are_read_and_keep_their_layout(tmp_path, start, lidar, name, encoding):
    path, table = photograph(tmp_path / "a b.jpg"), tmp_path / "eo.txt"
    table.write_bytes(content := TABLES[name].encode(encoding))
    image = start(path, orientations=str(table), lens=LENS)
    assert_planted(image, lidar)
    assert "of eo.txt" in image.assumptions[0] and image.prior.source == "table"

    moved = refined(tmp_path / "out", path, lidar, image, orientations=str(table))
    written = tmp_path / "out/as_given/eo.txt"
    assert_same(start(path, orientations=str(written), lens=LENS).sensor, moved)
    text = written.read_bytes().decode(encoding)
    assert re.sub(r"-?\d+", "0", text) == re.sub(r"-?\d+", "0", TABLES[name])
    assert table.read_bytes() == content
    if name == "Metashape":
        terms = np.array(text.split()[-9:], float)
        np.testing.assert_allclose(terms, moved.rotation.T.ravel(), atol=1e-9)
    own = start(path, orientations=str(tmp_path / "out/opk.csv")).sensor
    assert_same(own, moved)
    assert own.lens == moved.lens


@pytest.mark.parametrize("crs", ["EPSG:32632", "+proj=utm +zone=32 +units=us-ft", "EPSG:4326"])
def test_a_table_in_another_crs_has_another_north(tmp_path, start, lidar, crs):
    path, table = photograph(tmp_path / "a.jpg"), tmp_path / "eo.csv"
    x, y = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(X, Y)
    z = Z * 3937 / 1200 if "ft" in crs else Z
    table.write_text("name,x,y,z,omega,phi,kappa\n" + row(",", "a", (x, y, z), (20, 0, 0)))
    settings = {"orientations": str(table), "orientations_crs": crs, "lens": LENS}
    image = start(path, **settings)
    assert lidar.frame.to_cloud(image.sensor.position_m[None])[0] == pytest.approx(
        [X, Y, Z], abs=1e-3
    )
    grid_deg = (
        0 if crs == "EPSG:4326" else pyproj.Proj(crs).get_factors(LON, LAT).meridian_convergence
    )
    for north, expected_deg in (("grid", grid_deg), (True, 0)):
        axis = -start(path, orientations_north=north, **settings).sensor.rotation[:, 2]
        assert (bearing_and_tilt(axis)[0] - expected_deg + 1) % 360 == pytest.approx(1, abs=1e-3)
    moved = refined(tmp_path / "out", path, lidar, image, **settings)
    settings["orientations"] = str(tmp_path / "out/as_given/eo.csv")
    assert_same(start(path, **settings).sensor, moved)


def test_a_table_shares_the_feet_of_the_cloud(tmp_path, start, write_las, read_cloud, xyz):
    in_feet = (xyz + np.array([WEST - 500_000, 0, 0])) / 0.3048
    crs = "+proj=utm +zone=31 +datum=WGS84 +units=ft"
    lidar = read_cloud(write_las(tmp_path / "a.las", in_feet, crs))
    path, table = photograph(tmp_path / "a.jpg"), tmp_path / "eo.csv"
    table.write_text(row(",", "a", np.divide((X, Y, Z), 0.3048)))
    image = start(path, cloud=lidar, orientations=str(table), lens=LENS)
    assert image.sensor.position_m[2] == pytest.approx(Z)
    moved = refined(tmp_path / "out", path, lidar, image)
    own = str(tmp_path / "out/opk.csv")
    assert_same(start(path, cloud=lidar, orientations=own).sensor, moved)
    assert_planted(
        start(path, orientations=str(table), orientations_crs=crs, lens=LENS),
        read_cloud(write_las(tmp_path / "b.las", in_feet * 0.3048)),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row"),
        ("name,x,y,z,yaw,pitch,roll\n" + row(",", "a"), "no header line.*yaw"),
        (HEADER + row(",", "b"), "not listed in .*eo.csv"),
        (HEADER + row(",", "a") + "\n" + row(",", "A"), "lists a 2 times"),
        (HEADER + row(",", "a").replace("12.5", "n/a"), "line 2: omega is 'n/a'"),
        (HEADER + row(",", "a").replace(".", ","), "line 2: has 13 values"),
        (HEADER + row(",", "a", angles=(0, 0, 399)), "suggests gon"),
        (HEADER.replace("kappa", "kappa [Grad]") + row(",", "a"), "in doubt"),
        (HEADER.replace("x", "x (ft)") + row(",", "a"), "image.orientations_crs"),
        (HEADER + row(",", "a", (Y, X, Z)), "does not overlap.*image.orientations_crs"),
        (HEADER + row(",", "a", (X, Y, -400)), "under or near the ground"),
    ],
)
def test_tables_that_do_not_serve(tmp_path, start, text, message):
    (tmp_path / "eo.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        start(photograph(tmp_path / "a.jpg"), orientations=str(tmp_path / "eo.csv"), lens=LENS)


def test_an_input_is_never_replaced(tmp_path, start, lidar):
    path, table = photograph(tmp_path / "a.jpg"), tmp_path / "opk.csv"
    table.write_text(text := HEADER + row(",", "a"))
    image = start(path, orientations=str(table), lens=LENS)
    with pytest.raises(InputError, match=r"opk\.csv: is an input"):
        refined(tmp_path, path, lidar, image, orientations=str(table))
    assert table.read_text() == text


def test_an_endless_line_in_a_table(tmp_path, start):
    (tmp_path / "eo.txt").write_text(f"a {X} {Y} {'9' * 200_000} 1 2 3")
    with pytest.raises(InputError, match=r"eo\.txt: has a line too long"):
        start(photograph(tmp_path / "a.jpg"), orientations=str(tmp_path / "eo.txt"))
