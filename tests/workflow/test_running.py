"""Reruns, signals, full disks, clusters and installations."""

import http.server
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest

from aerolign.errors import InputError
from aerolign.io.results.logs import read_logs
from aerolign.runner.lock import lock_folder
from aerolign.settings.root import merged

ROOT = Path(__file__).parents[2]
RESULTS = "model/field.tif", "model/terrain.tif", "verdict.json"
LIMIT_S = 120  # for what takes seconds, and might hang


@pytest.fixture
def inputs(town):
    return ["--lidar", town / "lidar", "--image", town / "image.tif", "--set", "products=[]"]


def same_registration(a, b):
    return all((a / name).read_bytes() == (b / name).read_bytes() for name in RESULTS)


@contextmanager
def in_background(*words, **options):
    """The command as `&` starts it in a script, with SIGINT ignored. It ends with the block."""
    with subprocess.Popen(
        [sys.executable, "-m", "aerolign", *map(str, words)],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
        start_new_session=True,
        stderr=subprocess.DEVNULL,
        **options,
    ) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def wait_until(condition, run):
    end = time.monotonic() + LIMIT_S
    while not condition():
        assert run.poll() is None and time.monotonic() < end
        time.sleep(0.02)


def snakemake(folder, *words, root=ROOT, status=0, **variables):
    result = subprocess.run(
        [sys.executable, "-m", "snakemake", "--snakefile", root / "Snakefile", *map(str, words)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(root / "src"), **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert result.returncode == status, result.stdout[-4000:]
    return result.stdout


def test_a_full_disk_changes_nothing_nor_do_cores_or_batches(cli, inputs, registered, tmp_path):
    words = ["run", *inputs, "-o", tmp_path, "--cores", 1, "--set", "patches_per_job=3"]

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))

    assert "disk is full" in cli(*words, status=2, preexec_fn=small_disk).stderr
    cli(*words)
    assert same_registration(tmp_path, registered)
    assert not list(tmp_path.rglob(".partial-*"))


def test_a_change_reruns_only_what_depends_on_it(registered, town, tmp_path):
    results, root = shutil.copytree(registered, tmp_path / "results"), tmp_path / "checkout"
    for name in ("src", "workflow", "profiles"):
        shutil.copytree(ROOT / name, root / name)
    shutil.copy2(ROOT / "Snakefile", root)
    config = json.loads((results / ".snakemake/config.json").read_text())

    def planned(**changes):
        (results / "config.json").write_text(json.dumps(merged(config, changes)))
        plan = snakemake(results, "-n", "-c1", "--configfile", "config.json", root=root)
        return set(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", plan, re.MULTILINE))

    assert planned() == set()
    rules = planned(matching={"filter": "ransac"})
    assert {"match_buildings", "register_patches"} <= rules
    assert not rules & {"segment_image", "search_offsets", "extract_lidar_buildings"}
    checks = str(shutil.copy(town / "checks.csv", tmp_path))
    assert planned(checks=checks) == {"read_checks", "evaluate_checks", "write_report", "all"}
    assert rules <= planned(checks=checks, matching={"filter": "ransac"})
    with (root / "src/aerolign/edges/smoothing.py").open("a") as module:
        module.write("CHANGED = True\n")
    rules = planned()
    assert {"smooth_block", "publish_registration"} <= rules
    assert not rules & {"register_patches", "ingest_points"}


def test_datasets_finish_apart_keep_their_names_as_text_and_share_a_cache(
    town, refused, registered, tmp_path
):
    name = "=a \"b\" 'c' {d} $(touch x) <script>"
    config = {
        "lidar": str(town / "lidar"),
        "products": [],
        "patches_per_job": 100,
        "cache_dir": "cache",
        "datasets": {"mirrored": {"image": str(refused / "image.tif")}},
    }
    (tmp_path / "config").mkdir()
    for _ in range(2):
        (tmp_path / "config/config.yaml").write_text(json.dumps(config), "utf-16")
        output = snakemake(tmp_path, "--cores", 2, status=1)
        config["datasets"][name] = {"image": str(town / "image.tif")}
    [results] = [path.parent for path in tmp_path.glob("results/*/registration.json")]
    assert same_registration(results, registered)
    assert f"{name}: Registered." in output and "mirrored: Not registered." in output
    assert not list(tmp_path.rglob("x"))
    for rule in ("ingest_points", "model_terrain", "extract_lidar_buildings"):
        assert json.loads((results / f"logs/{rule}/0.json").read_text())["from_cache"]


def test_working_files_can_go_while_the_results_and_the_cache_stay(
    cli, inputs, registered, tmp_path
):
    def run(name):
        settings = (
            "keep_working_files=false",
            f"cache_dir={tmp_path / 'cache'}",
            "products=[report]",
        )
        cli("run", *inputs, "-o", tmp_path / name, *(f"--set={each}" for each in settings))
        return read_logs(tmp_path / name)

    logs = run("first")
    assert run("first") == logs
    assert same_registration(tmp_path / "first", registered)
    assert not [*tmp_path.glob("first/**/*.bin"), *tmp_path.glob("first/**/*.npy")]
    assert "keep_working_files" in cli("view", tmp_path / "first", "--no-browser", status=2).stderr
    jobs = [job for job in run("second").values() if job["rule"] == "extract_lidar_buildings"]
    assert jobs and all(job["from_cache"] for job in jobs)


def test_kill_ends_a_run_and_its_jobs_though_a_script_started_it_with_an_ampersand(
    inputs, tmp_path
):
    hooks = {"PYTHONPATH": str(Path(__file__).with_name("hooks"))}
    environment = os.environ | hooks | {"BREAK_PLAN": '{"ingest_points": "stall"}'}
    with in_background("run", *inputs, "-o", tmp_path, env=environment) as run:
        wait_until((tmp_path / "stalled").exists, run)
        run.terminate()
        assert run.wait(LIMIT_S) == 130
    os.close(lock_folder(tmp_path))  # nothing of it is left
    assert not list(tmp_path.rglob(".partial-*"))


def test_a_home_that_cannot_be_written_and_a_moved_folder_with_its_own_tables(cli, town, tmp_path):
    (old := tmp_path / "old").mkdir()
    (tmp_path / "home").touch()  # no folder can be made under a file, even by root
    environment = {key: value for key, value in os.environ.items() if "XDG" not in key}
    environment["HOME"] = str(tmp_path / "home")
    shutil.copy(town / "checks.csv", old / "control_points.csv")
    words = "--lidar", town / "lidar", "--image", town / "image.tif", "--set", "products=[]"
    control = f"control_points={old / 'control_points.csv'}"
    cli("run", *words, "--set", control, "-o", old, env=environment)
    new = old.rename(tmp_path / "new")
    for name in ("registration.json", ".snakemake/config.json"):
        assert str(old) not in (new / name).read_text()
    said = cli("inspect", "--config", new / ".snakemake/config.json").stdout
    assert "Assumed" in said
    (new / "control_points.csv").unlink()
    said = cli("run", "--config", new / ".snakemake/config.json", "-o", new, status=2).stderr
    assert f"{new / 'control_points.csv'}: no such file" in said


def test_a_name_that_is_not_utf_8_is_refused_only_where_it_must_be(cli, town, registered, tmp_path):
    (odd := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    image, lidar = shutil.copy(town / "image.tif", odd), shutil.copytree(town / "lidar", odd / "a")
    plain = "--image", town / "image.tif"
    for words in (
        ("run", "--lidar", town / "lidar", *plain, "-o", odd / "out"),
        ("run", "--lidar", town / "lidar", "--image", image, "-o", tmp_path / "out"),
        ("apply", registered, *plain, "-o", odd / "out"),
        ("project", shutil.copytree(registered, odd / "moved"), town / "checks.csv"),
    ):
        assert "another encoding than UTF-8. Rename it" in cli(*words, status=2).stderr
    assert not (odd / "out").exists()
    cli("run", "--lidar", lidar, *plain, "-o", tmp_path / "out", "--set", "products=[report]")
    assert same_registration(tmp_path / "out", registered)


def test_a_run_keeps_its_folder_locked_after_its_command_is_killed(inputs, tmp_path):
    with in_background("run", *inputs, "-o", tmp_path) as run:
        wait_until((tmp_path / "prepare/cloud.json").exists, run)
        run.kill()
        run.wait()
        with pytest.raises(InputError, match="another run"):
            lock_folder(tmp_path)


def test_snakemake_refuses_a_misspelt_setting_in_one_line(tmp_path):
    output = snakemake(tmp_path, "-c1", "--config", "lidar=a", "image=b", "mehtod=paper", status=2)
    assert "Did you mean method?" in output and "Traceback" not in output


def test_snakemake_names_the_dataset_that_failed_and_keeps_out_of_a_busy_folder(town, tmp_path):
    (tmp_path / "bad.laz").write_text("no cloud")
    words = "-c1", "--config", "lidar=bad.laz", f"image={town / 'image.tif'}"
    assert "scene: Failed in survey_cloud" in snakemake(tmp_path, *words, status=1)
    with open(lock_folder(tmp_path / "results")):  # noqa: PTH123
        assert "another run" in snakemake(tmp_path, *words, status=2)


@pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")
def test_a_pdal_pipeline_feeds_the_survey(town, tmp_path):
    (tmp_path / "source.json").write_text(json.dumps([str(next(town.glob("lidar/*")))]))
    config = {"lidar": {"pdal_pipeline": "source.json"}, "image": str(town / "image.tif")}
    (tmp_path / "c.json").write_text(json.dumps(config))
    survey = "results/scene/prepare/cloud.json"
    snakemake(tmp_path, survey, "-c1", "--configfile", "c.json")
    assert json.loads((tmp_path / survey).read_text())["point_count"] > 10_000


def test_the_generic_profile_gives_the_local_result(town, registered, tmp_path):
    submit = tmp_path / "submit.sh"
    submit.write_text('echo "$1 $2 $3" >>submitted; sh "$4" >>jobs.log 2>&1 & echo $!\n')
    config = {"lidar": str(town / "lidar"), "image": str(town / "image.tif"), "products": []}
    (tmp_path / "c.json").write_text(json.dumps(config | {"job_minutes": 0.004}))  # two patches
    options = "--profile", ROOT / "workflow/profiles/generic", "--seconds-between-status-checks", 1
    command = "sh submit.sh {name} {resources.mem_mb} {threads}"
    snakemake(tmp_path, *options, "--configfile", "c.json", AEROLIGN_SUBMIT=command)
    assert same_registration(tmp_path / "results/scene", registered)
    jobs = [line.split() for line in (tmp_path / "submitted").read_text().splitlines()]
    rules = [rule for rule, *_ in jobs]
    assert rules.count("register_patches") == 2 and "survey_cloud" not in rules
    assert all(500 <= int(memory) <= 2000 and cores == "1" for _, memory, cores in jobs)


def test_an_interrupted_run_cancels_what_it_has_submitted(inputs, tmp_path):
    (tmp_path / "submit").write_text("echo 4711")  # and it never starts
    (cancel := tmp_path / "cancel").write_text('#!/bin/sh\necho "$@" >../cancelled')
    cancel.chmod(0o755)
    variables = {"AEROLIGN_SUBMIT": f"sh {tmp_path / 'submit'}", "AEROLIGN_CANCEL": str(cancel)}
    words = "run", *inputs, "-o", tmp_path / "out", "--profile", "generic"
    with in_background(*words, env=os.environ | variables) as run:
        log = tmp_path / "out/logs/snakemake.log"
        wait_until(lambda: log.exists() and "4711" in log.read_text(), run)
        time.sleep(1)
        run.terminate()
        assert run.wait(LIMIT_S) == 130
    assert (tmp_path / "cancelled").read_text() == "4711\n"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(source, inputs, tmp_path):
    def python(*words, **options):
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, check=True, cwd=tmp_path, capture_output=True, **options)

    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
            cwd=ROOT,
            check=True,
        )
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"
    python("-m", "pip", "install", *offline, "--target", "site", package)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    python("site/bin/aerolign", "run", *inputs, "-o", "it's {out}", env=environment)
    assert "site/aerolign/bundled" in (tmp_path / "it's {out}/logs/snakemake.log").read_text()
    verdict = json.loads((tmp_path / "it's {out}/verdict.json").read_text())
    assert verdict["registered"]


@pytest.mark.thorough
def test_no_stage_reads_a_file_that_its_rule_does_not_declare(town, tmp_path):
    """Each job runs in a folder of its own, where Snakemake links only its inputs."""
    (tmp_path / "Snakefile").write_text(
        f"include: {str(ROOT / 'Snakefile')!r}\n"
        "for each in workflow.rules:\n"
        "    each.shadow_depth = None if each.name == 'all' else 'minimal'\n"
    )
    config = {"lidar": str(town / "lidar"), "image": str(town / "image.tif")}
    config |= {"checks": str(town / "checks.csv"), "results_dir": None}
    (tmp_path / "c.json").write_text(json.dumps(config))
    output = snakemake(tmp_path, "all", "-c2", "--configfile", "c.json", root=tmp_path)
    assert "Registered." in output and (tmp_path / "true_ortho.tif").exists()
    assert not (tmp_path / "colorized/tile_000_000.laz").exists()  # undeclared, so left in a shadow


@pytest.fixture
def served():
    """The address of the checkout on loopback, as a forge serves a repository's files."""

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Quiet, directory=ROOT)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_it_is_a_module_of_another_workflow(served, town, registered, tmp_path):
    own = {"lidar": str(town / "lidar"), "image": str(town / "image.tif"), "products": []}
    (tmp_path / "config").mkdir()
    host = {"samples": ["a"], "aerolign": own | {"patches_per_job": 100}}
    (tmp_path / "config/config.yaml").write_text(json.dumps(host))

    def run(snakefile, *words, **variables):
        (tmp_path / "Snakefile").write_text(
            'configfile: "config/config.yaml"\n'
            f"module aerolign:\n    snakefile: {snakefile}\n"
            '    config: config["aerolign"]\n'
            "use rule * from aerolign as aerolign_*\n"
        )
        variables |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "no_proxy": "127.0.0.1"}
        return snakemake(tmp_path, "-c2", "aerolign_all", *words, root=tmp_path, **variables)

    assert "aerolign_survey_cloud" in run(f'"{ROOT}/workflow/Snakefile"', "--dry-run")
    if (ROOT / ".git").exists():  # as snakedeploy declares it; git is sent to this checkout
        commit = subprocess.check_output(["git", "-C", ROOT, "rev-parse", "HEAD"], text=True)
        hosted = f'github("a/b", "workflow/Snakefile", commit="{commit[:-1]}", host="a.invalid")'
        git = {"GIT_CONFIG_KEY_0": f"url.{ROOT.as_uri()}.insteadOf", "GIT_CONFIG_COUNT": "1"}
        git |= {"GIT_CONFIG_VALUE_0": "https://a.invalid/a/b", "GIT_ALLOW_PROTOCOL": "file"}
        assert "aerolign_survey_cloud" in run(hosted, "--dry-run", GITHUB_TOKEN="", **git)
    run(f'"{served}/workflow/Snakefile"')
    assert same_registration(tmp_path / "results/scene", registered)
    assert read_logs(tmp_path / "results/scene")


def test_the_command_needs_no_module_that_windows_lacks():
    code = (
        "import sys, portalocker; sys.modules.update(dict.fromkeys(['fcntl', 'resource', 'pwd']));"
        "import aerolign.api, aerolign.cli.main, aerolign.cli.apply, aerolign.runner.job"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_make_run_shows_progress_the_verdict_and_the_report(town, tmp_path):
    config = {"lidar": str(town / "lidar"), "image": str(town / "image.tif")}
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(json.dumps(config | {"products": ["report"]}))

    def make_run(status):
        command = [sys.executable, "-m", "aerolign.cli.checkout", "--cores", "2"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == status and len((result.stderr + result.stdout).split("\n")) < 25
        return result

    first, again = make_run(0), make_run(0)
    assert "scene: Registering patches" in first.stderr and not again.stderr
    assert "Report: results/scene/report.html" in first.stdout and again.stdout == first.stdout
    (tmp_path / "results/scene/corrected.tif").write_text("the user's")
    refused = make_run(2)
    assert "corrected.tif: was not written" in refused.stderr and not refused.stdout
