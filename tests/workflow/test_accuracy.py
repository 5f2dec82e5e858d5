"""Whole runs on generated towns, whose truth is exact, and on the two small real scenes."""

import csv
import json

import laspy
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import rasterio
from rasterio.vrt import WarpedVRT

import aerolign
from aerolign.stages.prepare.town import write_town
from aerolign.synthetic.town import Town

QUICK = "--set", "products=[]", "--set", "patches_per_job=100"


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def errors_m(folder):
    return {
        stage: row["mean_m"] for stage, row in read(folder, "evaluation")["check_points"].items()
    }


def checks_of(town):
    rows = list(csv.DictReader((town / "checks.csv").read_text().splitlines()))
    values = np.array([[row[key] for key in ("x", "y", "z", "col", "row")] for row in rows], float)
    return values[:, :3], values[:, 3:], np.array([row["kind"] for row in rows])


@pytest.fixture
def run(cli, tmp_path):
    def run(lidar, image, *options):
        cli("run", "--lidar", lidar, "--image", image, "-o", tmp_path / "out", *QUICK, *options)
        return tmp_path / "out"

    return run


@pytest.fixture
def run_town(run, tmp_path, town_settings):
    def run_town(*options, **changes):
        town = tmp_path / "town"
        write_town(town_settings.model_copy(update=changes), town)
        return run(town / "lidar", town / "image.tif", "--checks", town / "checks.csv", *options)

    return run_town


def test_the_town_is_registered_and_the_run_knows_how_well(registered, town):
    errors, verdict = errors_m(registered), read(registered, "verdict")
    assert errors["before"] > 15 and errors["coarse"] < 2 and errors["fine"] < 0.2
    assert 0.5 < verdict["estimated_error_m"] / errors["fine"] < 2
    assert verdict["offset_before_m"] == pytest.approx(errors["before"], abs=0.5)
    xyz, pixels, _ = checks_of(town)
    assert np.hypot(*(aerolign.load_registration(registered).project(xyz) - pixels).T).mean() < 0.7


def test_buildings_bear_the_search_out_and_rejected_pairs_keep_their_reason(registered):
    assert read(registered, "verdict")["coarse"]["buildings"]["agree_with_search"]
    layer = pyogrio.raw.read(
        registered / "coarse/buildings.gpkg", "matches", columns=["kept", "reason"]
    )
    kept, reasons = layer[3]
    assert 6 <= kept.sum() < len(kept)
    assert [not reason for reason in reasons] == kept.tolist()


def test_an_unrelated_image_is_refused_and_gets_no_product(refused):
    results = refused / "results"
    assert not read(results, "verdict")["registered"]
    assert read(results, "evaluation")["summary"] == "No checks were given."
    assert (results / "report.html").exists()
    for name in ("registration.json", "corrected.tif", "true_ortho.tif", "colorized"):
        assert not (results / name).exists()


def test_an_aligned_pair_is_not_made_worse(run_town):
    results = run_town(shift_m=0, lean=0, warp_m=0)
    assert errors_m(results)["fine"] < 0.01
    assert "already agree" in read(results, "verdict")["summary"][0]


def test_a_seam_is_followed_without_classes_returns_or_intensity(run_town):
    results = run_town(seam=True, classes=False, return_numbers=False, intensity=False)
    assert errors_m(results)["fine"] < 0.4


@pytest.mark.parametrize("start", ["rpc", "gcps", "pose"])
def test_a_raw_image_is_registered(run_town, town_settings, start):
    sensor, options = "rpc" if start == "rpc" else "frame", []
    if start == "pose":
        rough = Town(town_settings.model_copy(update={"sensor": sensor})).camera.approximate_pose()
        names = "x", "y", "z", "omega_deg", "phi_deg", "kappa_deg"
        pose = dict(zip(names, [*rough.position_map, *rough.omega_phi_kappa_deg], strict=True))
        pose |= {"focal_length_mm": rough.focal_px / 200, "pixel_size_um": 5}
        options = ["--set", f"image.pose={json.dumps(pose)}"]
    errors = errors_m(run_town(*options, sensor=sensor))
    assert errors["fine"] < 0.4 < errors["before"]


def test_ordinary_mess_gives_the_clean_registration(run, town, registered, tmp_path):
    """Feet, 8-bit intensity, a dark strip, spikes and a lake; 11-bit BGR in Web Mercator."""
    tiles = [laspy.read(path) for path in sorted((town / "lidar").iterdir())]
    crs, xyz = tiles[0].header.parse_crs(), np.concatenate([tile.xyz for tile in tiles])
    intensity = np.concatenate([tile.intensity for tile in tiles]).astype(float)
    strip = np.concatenate([tile.point_source_id for tile in tiles])
    intensity[strip == strip[0]] /= 5
    xyz[::3000, 2] += 120
    dry = np.hypot(*(xyz[:, :2] - xyz[:, :2].mean(0)).T) > 20
    cloud = laspy.create(point_format=1, file_version="1.2")
    cloud.header.offsets = xyz[0] / 0.3048
    cloud.xyz, cloud.point_source_id = xyz[dry] / 0.3048, strip[dry]
    cloud.intensity = (intensity[dry] * 255 / intensity.max()).astype(int)
    cloud.write(tmp_path / "Feet {é} $(x).LAS")
    with (
        rasterio.open(town / "image.tif") as clean,
        WarpedVRT(
            clean, crs=3857, resampling=rasterio.enums.Resampling.cubic, tolerance=1e-6
        ) as warped,
    ):
        transforms = clean.transform, warped.transform
        size = warped.width, warped.height, 3, warped.crs, warped.transform, "uint16"
        with rasterio.open(tmp_path / "it's.tif", "w", "GTiff", *size) as target:
            target.write(warped.read()[::-1].astype(np.uint16) * 8)
    lidar = f"lidar={{crs: {crs.to_epsg()}, xy_unit: foot, z_unit: foot}}"
    results = run(tmp_path / "Feet {é} $(x).LAS", tmp_path / "it's.tif", "--set", lidar)

    points = checks_of(town)[0]
    expected = transforms[0] @ tuple(aerolign.load_registration(registered).project(points).T)
    mercator = transforms[1] @ tuple(aerolign.load_registration(results).project(points / 0.3048).T)
    found = pyproj.Transformer.from_crs(3857, crs, always_xy=True).transform(*mercator)
    assert np.hypot(*np.subtract(found, expected)).mean() < 0.2


@pytest.fixture
def control(town, tmp_path):
    xyz, pixels, kinds = checks_of(town)
    rows = np.hstack([xyz, pixels])[kinds == "ground"][::2]
    np.savetxt(tmp_path / "control.csv", rows, "%.3f", ",", header="x,y,z,col,row", comments="")
    return "--checks", town / "checks.csv", "--set", f"control_points={tmp_path / 'control.csv'}"


def test_control_points_replace_the_buildings_and_a_mask_keeps_ground_out(
    run, town, control, tmp_path
):
    with rasterio.open(town / "image.tif") as image:
        west, south, east, north = image.bounds
        place = image.crs, rasterio.Affine((east - west) / 3, 0, west, 0, south - north, north)
    with rasterio.open(tmp_path / "mask.tif", "w", "GTiff", 3, 1, 1, *place, "uint8") as mask:
        mask.write(np.array([[[1, 0, 0]]], np.uint8))
    options = "--set", f"exclude={tmp_path / 'mask.tif'}", "--set", "coarse.search=false"
    results = run(town / "lidar", town / "image.tif", *control, *options)
    assert read(results, "verdict")["coarse"]["source"] == "control points"
    assert not (results / "coarse/buildings.gpkg").exists()
    x = (
        np.load(results / "fine/blocks/0.npz")["ties"]["x"]
        + read(results, "registration")["frame"]["origin"][0]
    )
    assert x.min() > west + (east - west) / 3 - 1
    assert errors_m(results)["fine"] < 0.5


def test_on_featureless_land_the_result_rests_on_the_control_points_and_says_so(
    run, town, control, tmp_path
):
    with rasterio.open(town / "image.tif") as source:
        profile, bands = source.profile, source.read()
    with rasterio.open(tmp_path / "snow.tif", "w", **profile) as target:
        target.write(np.random.default_rng(0).integers(200, 220, bands.shape, np.uint8))
    results = run(town / "lidar", tmp_path / "snow.tif", *control)
    assert "those points alone" in read(results, "verdict")["summary"][1]
    assert errors_m(results)["fine"] < 2.5  # the roofs still lean


@pytest.mark.parametrize(
    ("name", "image", "crs"), [("montpellier", "image.tif", "null"), ("coast", "", "2154")]
)
def test_a_small_real_scene_runs_to_a_report(run, shared, name, image, crs):
    scene = shared / "scenes" / name
    results = run(scene, scene / image, "--set", f"lidar.crs={crs}", "--set", "products=[report]")
    assert read(results, "verdict")["offset_before_m"] < 1.5  # both come from one agency
    assert (results / "report.html").exists()
