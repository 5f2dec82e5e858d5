"""Whatever happened to the results folder or the inputs, a run ends with a fresh run's files.

`make test-thorough` kills a job of every rule, and makes many more changes.
"""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import rasterio

from aerolign.errors import InputError
from aerolign.io.results.logs import read_logs
from aerolign.runner.lock import locked
from aerolign.settings.root import merged
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_flight, write_town
from aerolign.synthetic.flight import FlightPlan

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
ROOT = Path(__file__).parents[2]
IS_THOROUGH = bool(os.environ.get("AEROLIGN_THOROUGH"))
TOWN = {"seed": 3, "size_m": [200, 180], "pixel_m": 0.5, "density_per_m2": 3}
FOLDER_WRITERS = {"warp_image", "super_resolve", "colour_points"}


@pytest.fixture(scope="module")
def scenes(once):
    """Two towns, and a flight of three photographs."""

    def make(folder):
        for seed in (3, 4):
            write_town(TownSettings(**TOWN | {"seed": seed}), folder / f"town{seed}")
        plan = FlightPlan(photographs=3, size_px=(420, 320), pixel_m=0.3, tilt_deg=15)
        write_flight(plan, folder / "flight", density_per_m2=5)
        with rasterio.open(folder / "town3/image.tif") as image:
            west, _, _, north = image.bounds
            corner = [[west, north], [west + 60, north], [west, north - 60], [west, north]]
            crs = {"type": "name", "properties": {"name": str(image.crs)}}
        mask = {"type": "Polygon", "coordinates": [corner], "crs": crs}
        (folder / "mask.geojson").write_text(json.dumps(mask))
        (folder / "pipeline.json").write_text('["flight/lidar/cloud.laz"]')

    return once("repeating", make)


def config_of(kind, scenes):
    """Between them, the first three use every rule."""
    flight = scenes / "flight"
    photographs = {
        "files": str(flight / "images"),
        "orientations": str(flight / "orientations.csv"),
    }
    configs = {
        "generated": {
            "generate": TOWN | {"size_m": [300, 280], "shift_m": 100},  # it needs the wider search
            "exclude": [str(scenes / "mask.geojson")],
        },
        "photograph": {
            "lidar": {"pdal_pipeline": str(scenes / "pipeline.json")},
            "image": photographs | {"files": str(flight / "images/photo_002.tif")},
        },
        "block": {
            "lidar": {"files": str(flight / "lidar")},
            "image": photographs,
            "checks": str(flight / "checks.csv"),
        },
        "ortho": {
            "lidar": {"files": str(scenes / "town3/lidar")},
            "image": {"files": str(scenes / "town3/image.tif")},
            "checks": str(scenes / "town3/checks.csv"),
        },
    }
    return configs[kind]


def run(config, place, **variables):
    """The exit status of a run into `place`/out."""
    place.mkdir(exist_ok=True)
    (place / "c.json").write_text(json.dumps(config))
    command = [sys.executable, "-m", "aerolign", "run", "--config", "c.json", "-o", "out"]
    result = subprocess.run(
        command,
        cwd=place,
        env=os.environ | variables,
        start_new_session=True,
        capture_output=True,
        text=True,
    )
    assert result.returncode in (0, 3, -signal.SIGKILL), result.stderr
    while result.returncode < 0:  # until the system has ended them all
        try:
            with locked(place / "out"):
                break
        except InputError:
            time.sleep(0.05)
    return result.returncode


def files_of(place):
    """By name, the content of each file, less the folder's own path and the jobs' times."""
    files = {}
    for path in filter(Path.is_file, (place / "out").rglob("*")):
        name = path.relative_to(place / "out").as_posix()
        if not {".snakemake", ".aerolign"} & set(path.parts):
            content = b"" if "logs" in path.parts[-3:-1] else path.read_bytes()
            content = re.sub(rb'(?s)<table id="times">.*?</table>', b"", content)
            files[name] = content.replace(bytes(place / "out"), b"")
    return files


def differences(place, fresh):
    found, wanted = files_of(place), files_of(fresh)
    assert "verdict.json" in wanted
    return sorted(name for name in {*found, *wanted} if found.get(name) != wanted.get(name))


@pytest.fixture(scope="module")
def clean(once, scenes):
    """`clean(kind)` is the place of an undisturbed run."""

    def place_of(kind):
        if kind == "photograph" and not shutil.which("pdal"):
            pytest.skip("PDAL is not installed")
        place = once(f"clean_{kind}", lambda place: run(config_of(kind, scenes), place))
        assert (place / "out/registration.json").exists()
        return place

    return place_of


def rules_run_in(place):
    logs = (*read_logs(place / "out").values(), *read_logs(place / "out/resources").values())
    return {log["rule"] for log in logs}


def test_the_runs_that_are_killed_use_every_rule(clean):
    texts = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    rules = set(re.findall(r"(?m)^(?:rule|checkpoint) (\w+)", texts))
    used = [rules_run_in(clean(kind)) for kind in ("generated", "photograph", "block")]
    assert rules.difference(*used) == {"paper_tables"}  # it needs dozens of runs


@pytest.mark.parametrize("kind", ["generated", *["block", "photograph"] * IS_THOROUGH])
def test_a_kill_inside_any_rule_changes_nothing(kind, clean, scenes, tmp_path):
    chance, rules = random.Random(kind), sorted(rules_run_in(clean(kind)))
    if not IS_THOROUGH:
        rules = sorted({*chance.sample(rules, 2), *FOLDER_WRITERS.intersection(rules)})
    (plan := tmp_path / "plan").mkdir()
    for rule in rules:
        (plan / rule).write_text(str(1 if rule in FOLDER_WRITERS else chance.randrange(4)))
    hook = {"PYTHONPATH": f"{ROOT}/tests/workflow/hooks:{ROOT}/src", "KILL_PLAN": str(plan)}
    kills = 0
    while run(config_of(kind, scenes), tmp_path, **hook):
        kills += 1
        assert kills <= len(rules)
    assert kills and not list(plan.iterdir())
    assert differences(tmp_path, clean(kind)) == []


class Meddler:
    """Each public method does one thing that a user might do between two runs."""

    def __init__(self, scenes, kind, place, seed):
        self.scenes, self.place, self.out = scenes, place, place / "out"
        self.config, self.chance = config_of(kind, scenes), random.Random(seed)

    def delete_a_result(self):
        self._pick(
            "*.*", "colorized/*", "ties/*", "model/*", "report/*/*", "orient*/*.*", "images/*/*.*"
        ).unlink()

    def delete_a_working_file(self):
        self._pick(
            "prepare/**/*.*", "coarse/**/*.*", "fine/**/*.*", "block/*", "images/*/*/*.*"
        ).unlink()

    def delete_the_first_plan(self):
        """Its checkpoint writes it again as it was, so the later ones need not run."""
        self._pick("coarse/layout.json", "block/plan.json").unlink()

    def limit_the_lean(self):
        self.config = merged(self.config, {"fine": {"max_lean": 0.1}})

    def delete_a_log(self):
        self._pick("logs/*/*").unlink()

    def delete_a_folder(self):
        shutil.rmtree(self._pick("[!.]*/"))

    def delete_snakemakes_records(self):
        name = self.chance.choice([".snakemake", ".snakemake/metadata"])
        shutil.rmtree(self.out / name, ignore_errors=True)

    def restore_a_first_result(self):
        first = sorted((self.place / "first").glob("[!.]*.*"))
        shutil.copy(self.chance.choice(first), self.out)

    def change_a_setting(self):
        changes = [
            {"products": self.chance.sample(["report", "colorized", "true_ortho", "rpc"], 2)},
            {"products": []},
            {"rasters": {"resampling": self.chance.choice(["nearest", "bilinear"])}},
            {"colorized": {"copc": self.chance.random() < 0.5}},
            {"buildings": {"min_height_m": self.chance.choice([2.5, 6])}},
            {"fine": {"max_lean": self.chance.choice([0.3, 0.6])}},
            {"patches_per_job": self.chance.choice([1, 100])},
            {"keep_working_files": self.chance.random() < 0.5},
            {"checks": None},
        ]
        self.config = merged(self.config, self.chance.choice(changes))

    def darken_an_image(self):
        """Its tags stay, and it gets an earlier time, as from a backup."""
        given = Path(self.config["image"]["files"])
        path = self.chance.choice(sorted(given.glob("*.tif"))) if given.is_dir() else given
        with rasterio.open(path, "r+") as image:
            image.write((image.read() * 0.8).astype(np.uint8))
        os.utime(path, (1e9, 1e9 + self.chance.randrange(10**6)))

    def drop_a_check(self):
        if checks := self.config["checks"]:
            header, first, *rows = Path(checks).read_text().splitlines(keepends=True)
            same = first if "image" in header else first.split(",")[0] + ","
            Path(checks).write_text(header + "".join(r for r in rows if not r.startswith(same)))

    def swap_the_towns(self):
        for old, new in (("town3", "town"), ("town4", "town3"), ("town", "town4")):
            (self.scenes / old).rename(self.scenes / new)

    def swap_one_image_and_block(self):
        kind = "ortho" if "orientations" in self.config["image"] else "block"
        self.config |= config_of(kind, self.scenes)

    def _pick(self, *patterns):
        paths = (path for pattern in patterns for path in self.out.glob(pattern))
        return self.chance.choice(sorted(path for path in paths if path.name[0] != "."))


def meddle(scenes, kind, place, seed, rounds, **settings):
    """Runs after each round of deeds, and compares with a fresh run."""
    meddler = Meddler(shutil.copytree(scenes, place / "scenes"), kind, place, seed)
    meddler.config |= settings
    run(meddler.config, place)
    shutil.copytree(place / "out", place / "first")
    for deeds in rounds:
        for deed in deeds:
            getattr(meddler, deed)()
        fresh = place / "fresh"
        shutil.rmtree(fresh, ignore_errors=True)
        assert run(meddler.config, place) == run(meddler.config, fresh)
        assert differences(place, fresh) == [], (deeds, meddler.config)


@pytest.mark.parametrize("seed", range(12 if IS_THOROUGH else 1))
def test_random_edits_deletions_and_settings_leave_no_trace(seed, scenes, tmp_path):
    chance, deeds = random.Random(seed), [name for name in vars(Meddler) if name[0] != "_"]
    deeds += ["change_a_setting"] * 3
    count = 6 if IS_THOROUGH else 1
    rounds = [chance.sample(deeds, chance.randint(1, 3)) for _ in range(count)]
    meddle(scenes, ("ortho", "block")[seed % 2], tmp_path, seed, rounds)


def test_another_town_without_records_then_a_block_then_other_pixels(scenes, tmp_path):
    rounds = [
        ["delete_snakemakes_records", "swap_the_towns"],
        ["delete_the_first_plan", "limit_the_lean"],
        ["swap_one_image_and_block"],
        ["darken_an_image"],
    ]
    meddle(scenes, "ortho", tmp_path, 0, rounds, **({} if IS_THOROUGH else {"products": []}))


def test_a_deleted_file_is_made_again_and_an_unwanted_one_goes(clean, scenes, tmp_path):
    out, config = (
        shutil.copytree(clean("ortho") / "out", tmp_path / "out"),
        config_of("ortho", scenes),
    )
    before = read_logs(out)
    run(config, tmp_path)
    assert list(read_logs(out).values()) == list(before.values())
    for name in ("colorized/cloud.laz", "ties/gcps.vrt", "residuals.gpkg"):
        (out / name).unlink()
    next(out.glob("report/maps/*.jpg")).unlink()
    run(config, tmp_path)
    assert differences(tmp_path, clean("ortho")) == []
    redone = {log["rule"] for path, log in read_logs(out).items() if log != before[path]}
    assert {"join_colorized", "write_report"} <= redone and "join_patches" not in redone
    (out / "ties/notes.txt").write_text("the user's")
    run(config | {"products": []}, tmp_path)
    shutil.copy(clean("ortho") / "out/true_ortho.tif", out)  # put back from a copy
    run(config | {"products": []}, tmp_path)
    assert sorted(path.name for path in out.glob("*.tif")) == ["reliability.tif"]
    assert [path.name for path in out.glob("ties/*")] == ["notes.txt"]
    assert not (out / "report").exists() and not (out / "logs/write_report").exists()
