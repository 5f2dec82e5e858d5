"""Tears, turns and changed ground planted at random: each place is right, or marked, or refused."""

import json

import numpy as np
import pyogrio
import pytest
import rasterio
from scipy.ndimage import map_coordinates

import aerolign
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town
from aerolign.synthetic.town import Town

SETTINGS = TownSettings(seed=5, size_m=(460, 440), pixel_m=0.5, density_per_m2=2, shift_m=10)
QUICK = "--set", "products=[]", "--set", "patches_per_job=100"


@pytest.fixture(scope="module")
def large_town(once):
    return once("large town", lambda folder: write_town(SETTINGS, folder))


class Planted:
    """The town's image, with a fault whose direction and size the seed chooses."""

    def __init__(self, town, path, kind, seed):
        self.kind, rng = kind, np.random.default_rng([seed, len(kind)])
        self.across, self.step = np.exp(2j * np.pi * rng.random(2))
        self.step *= rng.uniform(*{"turned": (100, 200), "torn": (8, 30)}.get(kind, (0, 0)))
        self.step /= SETTINGS.pixel_m
        self.turn = rng.uniform(0.97, 1.03) * np.exp(1j * np.radians(rng.uniform(3, 8)))
        with rasterio.open(town / "image.tif") as source:
            profile, bands = source.profile, source.read()
        self.centre = complex(*bands.shape[:0:-1]) / 2
        rows, cols = np.indices(bands.shape[1:]) + 0.5
        places = cols + 1j * rows
        if kind == "changed":
            bands = np.where(self.beyond_px(places) > 0, bands[:, ::-1, ::-1], bands)
        else:
            at = self.to_original(places) - (0.5 + 0.5j)
            bands = np.stack([map_coordinates(band, [at.imag, at.real], order=1) for band in bands])
        if kind == "turned":
            profile["transform"] @= rasterio.Affine.translation(self.step.real, self.step.imag)
        with rasterio.open(path, "w", **profile) as target:
            target.write(bands)

    def beyond_px(self, places):
        return ((places - self.centre) / self.across).real - 100

    def to_original(self, places):
        if self.kind == "turned":
            return self.centre + (places - self.centre) * self.turn
        return places + self.step * (self.beyond_px(places) > 0)


@pytest.mark.parametrize(
    ("kind", "seed"), [("torn", 0), ("torn", 1), ("turned", 0), ("changed", 0)]
)
def test_each_place_is_right_or_marked(cli, large_town, tmp_path, kind, seed):
    image, results = tmp_path / "image.tif", tmp_path / "out"
    planted, town = Planted(large_town, image, kind, seed), Town(SETTINGS)
    cli("run", "--lidar", large_town / "lidar", "--image", image, "-o", results, *QUICK)

    xyz = np.array([corners.mean(0) for *_, corners in town.check_features()])
    true = town.project(xyz) @ (1, 1j)
    found = aerolign.load_registration(results).project(xyz) @ (1, 1j)
    errors_m = np.abs(planted.to_original(found) - true) * SETTINGS.pixel_m
    with rasterio.open(results / "reliability.tif") as source:
        grade, *expected_m = np.array(list(source.sample(xyz[:, :2]))).T
    vouched, verdict = grade > 0, json.loads((results / "verdict.json").read_text())
    assert (errors_m < np.maximum(1, 3 * np.max(expected_m, 0)))[vouched].all()
    assert vouched.mean() > 0.5 and np.median(errors_m[vouched]) < 0.25
    assert verdict["estimated_error_m"] > 2 / 3 * np.median(errors_m[vouched])

    far_side = planted.beyond_px(true) > 100
    counts = [
        pyogrio.read_info(results / "changes.gpkg", layer)["features"]
        for layer in ("breaks", "changed_ground")
    ]
    assert far_side.sum() > 10 and bool(counts[0]) == (kind == "torn")
    if kind == "changed":
        assert counts[1] and not vouched[far_side].any()
    else:
        assert np.median(errors_m[far_side]) < 0.25


def test_a_limit_that_the_user_set_holds(cli, large_town, tmp_path):
    Planted(large_town, tmp_path / "image.tif", "turned", 0)
    inputs = "--lidar", large_town / "lidar", "--image", tmp_path / "image.tif"
    limit = "--set", "coarse.max_offset_m=40"
    run = cli("run", *inputs, "-o", tmp_path / "out", *QUICK, *limit, status=3)
    assert "coarse.max_offset_m" in run.stderr
