"""The viewer's server, without a browser."""

import csv
import json
import shlex
import shutil
import socket

import cv2
import numpy as np
import pytest
import rasterio

import aerolign
from aerolign.cli import view
from aerolign.core.checks import CheckFeature
from aerolign.core.grid import Box
from aerolign.errors import InputError
from aerolign.io.atomic import read_json
from aerolign.io.results.previews import thinned_copy, thinned_image, thinned_points
from aerolign.io.results.records import read_record
from aerolign.io.results.stores import read_stored_points
from aerolign.models.image import ImageMetadata
from aerolign.settings.config import assignment


@pytest.fixture(scope="module")
def client(registered):
    return view.app_of(registered).test_client()


@pytest.fixture
def out(registered, tmp_path):
    spared = shutil.ignore_patterns("colorized", "report", "*_ortho.tif", "*_image.tif", "logs")
    return shutil.copytree(registered, tmp_path / "it's #1: out", ignore=spared)


@pytest.fixture(scope="module")
def truth(registered):
    return read_record(registered / "prepare/checks.json", list[CheckFeature])


def mark_of(feature, **changes):
    places = {"xy_m": feature.xyz_m[:, :2].tolist(), "pixels": feature.pixels.tolist()}
    return (
        {"name": feature.name, "role": "check", "kind": feature.kind, "image": 0} | places | changes
    )


def tile(client, address):
    response = client.get(f"{address}.png")
    assert response.status_code == 200, response.text
    bgra = cv2.imdecode(np.frombuffer(response.data, np.uint8), cv2.IMREAD_UNCHANGED)
    return bgra[..., [2, 1, 0, 3]]


def files_of(folder):
    return {p: p.stat().st_mtime_ns for p in folder.rglob("*") if p.is_file()}


def test_a_tile_has_the_images_own_pixels_with_or_without_the_working_copy(client, town, out):
    with rasterio.open(town / "image.tif") as image:
        rgb = np.moveaxis(image.read((1, 2, 3)), 0, -1)
    shutil.rmtree(out / "prepare/image")
    for each in (client, view.app_of(out).test_client()):
        assert (tile(each, "/images/0/image/before/0/1/2")[..., :3] == rgb[512:768, 256:512]).all()
        small = tile(each, "/images/0/image/before/-2/0/0")
        expected = cv2.resize(rgb[:600, :600], (150, 150), interpolation=cv2.INTER_AREA)
        assert np.abs(small[:150, :150, :3].astype(int) - expected).mean() < 5
        assert not small[len(rgb) // 4 + 1 :, :, 3].any()


def test_thinning_joins_chunks_and_bounds_the_points(registered, tmp_path):
    for x, width in enumerate((4096, 100)):
        np.save(tmp_path / f"{x}_0.npy", np.full((64, width, 4), 100 + x, np.uint8))
    rgba = thinned_copy(tmp_path, (4196, 64), 1000, 0, 64, 4)[..., 0]
    assert rgba[0].tolist() == [100] * 24 + [101] * 25 + [0] * 15 and not rgba[16:].any()
    assert thinned_copy(tmp_path, (4196, 5000), 0, 0, 256, 32) is None
    image = read_record(registered / "prepare/image.json", ImageMetadata)
    assert not thinned_image(image, -512, 0, 256, 4).any()
    parts, box = sorted(registered.glob("prepare/points/*.bin")), Box(-60, -50, 70, 40)
    whole = read_stored_points(parts, box)
    assert len(whole) > 10_000 and (thinned_points(parts, box, 10**7) == whole).all()
    assert 300 < len(thinned_points(parts, box, 1000)) <= 1000


def test_the_lidar_is_drawn_on_the_true_roofs_only_after_the_registration(client, truth):
    sides = [(f.pixels + np.roll(f.pixels, 1, 0)) / 2 for f in truth if f.kind == "roof"]
    col, row = (np.vstack(sides) / 2).astype(int).T

    def whole(layer, stage):
        rows = [
            [tile(client, f"/images/0/{layer}/{stage}/-1/{x}/{y}") for x in (0, 1, 2)]
            for y in (0, 1, 2)
        ]
        return np.vstack([np.hstack(each) for each in rows])

    def away_px(stage):
        rgba = whole("outlines", stage)
        is_roof = (rgba[..., 3] > 60) & (rgba[..., 0] > 200) & (rgba[..., 2] < 80)
        return np.median(cv2.distanceTransform(np.uint8(~is_roof), cv2.DIST_L2, 5)[row, col])

    assert away_px("fine") <= 1 and away_px("before") > 3
    centres = np.array([f.pixels.mean(0) / 2 for f in truth]).astype(int)
    red, _, blue, _ = whole("heights", "fine")[centres[:, 1], centres[:, 0]].T.astype(int)
    is_roof = np.array([f.kind == "roof" for f in truth])
    assert np.median((red - blue)[is_roof]) > np.median((red - blue)[~is_roof]) + 50


def test_marks_get_the_clouds_heights_and_the_errors_of_the_evaluation(client, truth, registered):
    found = client.post("/measure", json={"marks": [*map(mark_of, truth)]}).json
    evaluated = read_json(registered / "evaluation.json")["features"]
    for row, feature, other in zip(found["marks"], truth, evaluated, strict=True):
        if feature.kind == "ground":
            assert row["z_m"] == pytest.approx(feature.xyz_m[:, 2], abs=0.3)
        assert row["errors_m"]["before"] == pytest.approx(np.hypot(*other["offset_m"]["before"]))
    corners = [
        mark_of(
            f,
            role="control",
            kind="corner",
            xy_m=[f.xyz_m[0, :2].tolist()],
            pixels=[f.pixels[0].tolist()],
        )
        for f in truth
        if f.kind == "roof"
    ]
    corners[2]["pixels"] = [[5, 5]]
    found = client.post("/measure", json={"marks": corners}).json
    heights_m = [f.xyz_m[0, 2] for f in truth if f.kind == "roof"]
    assert np.median(np.abs(np.ravel([r["z_m"] for r in found["marks"]]) - heights_m)) < 0.5
    assert "line 4" in " ".join(found["notes"]["control"])


def test_the_other_side_is_found_without_the_registration(client, truth, registered):
    point = next(f for f in truth if f.kind == "ground")
    asked = {"side": "lidar", "at": point.xyz_m[0, :2].tolist()}
    origin = read_json(registered / "registration.json")["frame"]["origin"]
    before = aerolign.load_registration(registered).project(point.xyz_m[0] + [*origin, 0], "before")
    assert client.post("/images/0/across", json=asked).json == pytest.approx(before, abs=0.01)
    asked["marks"] = [mark_of(point, z_m=point.xyz_m[:, 2].tolist())]
    assert client.post("/images/0/across", json=asked).json == pytest.approx(point.pixels[0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"xy_m": [[9000, 0]]}, "no LiDAR points"),
        ({"pixels": [[-4, 3]]}, "off the image"),
        ({"kind": "roof"}, "3 or more"),
        ({"kind": "corner"}, "Mark it as a roof"),
        ({"image": 3}, "no longer in this run"),
        ({"xy_m": [[1e30, 0]]}, "xy_m"),
    ],
)
def test_a_faulty_mark_is_explained(client, truth, changes, words):
    mark = mark_of(next(f for f in truth if f.kind == "ground"), **changes)
    response = client.post("/measure", json={"marks": [mark]})
    assert response.status_code == 400 and words in response.json["error"]


def test_saving_writes_one_table_and_replaces_nothing_unasked(out, truth, tmp_path):
    config = read_json(out / ".snakemake/config.json") | {"checks": str(out / "given.csv")}
    (out / ".snakemake/config.json").write_text(json.dumps(config))
    (tmp_path / "mine.csv").write_text("mine")
    (out / "link.csv").symlink_to(tmp_path / "mine.csv")
    client, before = view.app_of(out).test_client(), files_of(tmp_path)
    marks = [mark_of(truth[0], role="control"), mark_of(truth[1])]

    def save(name, **more):
        return client.post("/save", json={"role": "control", "name": name, "marks": marks} | more)

    for name in ("../a.csv", "ties/ties.csv", "verdict.json", ".a.csv", "link.csv", "given.csv"):
        assert save(name, replace=True).status_code == 400, name
    words = shlex.split(save("a.csv").json["command"])
    assert assignment(words[words.index("--set") + 1]) == {"control_points": str(out / "a.csv")}
    after = files_of(tmp_path)
    assert after.keys() - before.keys() == {out / "a.csv"} and before.items() <= after.items()
    with (out / "a.csv").open() as file:
        assert {row["feature"] for row in csv.DictReader(file)} == {truth[0].name}  # no check
    assert save("a.csv").json == {"exists": True} and files_of(tmp_path) == after
    [loaded] = client.post("/open", json={"role": "control", "name": "a.csv"}).json
    assert np.abs(loaded["xy_m"] - truth[0].xyz_m[:, :2]).max() < 1e-3


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "viewer.example"},
        {"Host": "localhost.example"},
        {"Origin": "http://site.example"},
        {"Origin": "http://localhost:81"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_sites_and_hosts_are_refused(client, headers):
    assert client.get("/run").status_code == 200
    assert client.get("/run", headers=headers).status_code == 403
    assert client.post("/measure", json={}, headers=headers).status_code == 403


def test_no_file_of_the_run_or_beside_the_page_is_served(client):
    addresses = "/verdict.json", "/static/../app.py", "/leaflet/../__init__.py", "/images/1"
    for address in (*addresses, "/images/0/image/fine/-99/0/0.png"):
        assert client.get(address).status_code == 404, address
    assert client.post("/save", data="{}", content_type="text/plain").status_code == 415


def test_a_refused_correction_is_never_shown(refused):
    client = view.app_of(refused / "results").test_client()
    assert client.get("/images/0").json["stages"] == ["before"]
    assert tile(client, "/images/0/outlines/before/-1/0/0")[..., 3].any()
    assert not tile(client, "/images/0/ties/before/-1/0/0").any()
    assert client.get("/images/0/outlines/fine/-1/0/0.png").status_code == 404


def test_a_wrong_folder_or_a_busy_port_is_named(out, tmp_path):
    with pytest.raises(InputError, match=r"holds no verdict\.json"):
        view.serve_view(tmp_path, 0, False)
    with socket.create_server(("127.0.0.1", 0)) as own, pytest.raises(InputError, match="--port"):
        view.serve_view(out, own.getsockname()[1], False)
    shutil.rmtree(out / "prepare/points")
    with pytest.raises(InputError, match=r"working files.*\.bin.*Repeat the run"):
        view.serve_view(out, 0, False)
