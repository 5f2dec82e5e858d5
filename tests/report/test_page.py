"""report.html in a real browser."""

import base64
import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from aerolign.io.atomic import read_json
from aerolign.io.results.folders import folder_name
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
DATASET = "</script><script>window.ran=1</script> {{7*7}}"
FILE = "<img src=x onerror=window.ran=1> \"é' {a} $(b)"
FEATURE = "=<b id=injected>&amp;"


def open_cleanly(browser, page):
    browser.open(page)
    assert browser.value("[...document.images].every(image => image.naturalWidth > 100)")
    assert browser.value("document.documentElement.scrollWidth <= innerWidth")
    assert browser.complaints() == []
    assert browser.requests() == [page.as_uri()]


def test_the_browser_notices_errors_and_requests(browser, tmp_path):
    page = tmp_path / "page.html"
    page.write_text('<img src="missing.png"><script>undefinedName</script>')
    browser.open(page)
    assert "undefinedName" in str(browser.complaints())
    assert (tmp_path / "missing.png").as_uri() in browser.requests()


def test_the_verdict_comes_first_and_the_tables_hold_the_results(browser, registered, tmp_path):
    open_cleanly(browser, Path(shutil.copy(registered / "report.html", tmp_path)))
    verdict, evaluation = (read_json(registered / f"{n}.json") for n in ("verdict", "evaluation"))
    assert browser.texts("h1") == ["Registered"]
    assert browser.texts("header p")[: len(verdict["summary"])] == verdict["summary"]
    for table in ("check_points", "lines_hausdorff", "lines_end_point"):
        fine = evaluation[table]["fine"]
        shown = [float(text) for text in browser.texts(f"#{table} .result td")[:5]]
        keys = ("n", "mean_m", "std_m", "rmse_m", "ce90_m")
        assert shown == pytest.approx([fine[key] for key in keys], abs=0.0051)
    assert {"Mean", "Standard deviation", "RMSE", "CE90", "Bias"} <= set(browser.texts("dt"))
    assert len(browser.texts("#patch-table tbody tr")) == sum(verdict["patches"].values())
    assert "register_patches" in browser.texts("#times th")
    assert "fine.max_lean" in browser.texts("#settings th")
    drawn = set(browser.value("[...document.querySelectorAll('figure')].map(e => e.id)"))
    assert drawn >= {"reliability", "shift", "lean", "matches", "buildings", "convergence"}
    assert drawn >= {"checkerboard-before", "checkerboard-after", "checks-by-height"}


def test_dragging_the_slider_wipes_between_before_and_after(browser, registered):
    browser.open(registered / "report.html")
    slider = "document.querySelector('.slider')"
    browser.value(f"{slider}.scrollIntoView({{block: 'center'}})")
    box = browser.value(f"{slider}.getBoundingClientRect().toJSON()")
    left, top, width, height = (int(box[key] + 0.5) for key in ("x", "y", "width", "height"))
    pictures = {
        word: cv2.imread(str(registered / f"report/overlays/edges-{word}.jpg")).astype(int)
        for word in ("before", "after")
    }
    differing = np.abs(pictures["before"] - pictures["after"]).max(-1) > 60

    def share_of_before(start, end):
        for kind, at in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": left + at * width, "y": top + height / 2}
            browser.call("Input.dispatchMouseEvent", type=kind, button="left", **place)
        shot = base64.b64decode(browser.call("Page.captureScreenshot")["data"])
        shot = cv2.imdecode(np.frombuffer(shot, np.uint8), cv2.IMREAD_COLOR)
        shot = cv2.resize(shot[top : top + height, left : left + width], differing.shape[::-1])
        before, after = (np.abs(shot - picture).sum(-1) for picture in pictures.values())
        return (before < after)[differing].mean()

    assert share_of_before(0.5, 0.995) > 0.95
    assert share_of_before(0.995, 0.005) < 0.05
    assert browser.complaints() == []


def test_a_refused_run_says_why_and_shows_no_result(browser, refused):
    folder = refused / "results"
    open_cleanly(browser, folder / "report.html")
    assert browser.texts("h1") == ["Not registered"]
    assert browser.texts("header p")[0] == read_json(folder / "verdict.json")["summary"][0]
    assert "No checks were given" in browser.texts("#section-checks p")[0]
    assert browser.texts("#edges-given") and browser.texts(".chips figure")
    assert browser.texts(".slider, #shift, #lean, #reliability, #checkerboard-after") == []


@pytest.fixture(scope="module")
def odd(once):
    """A small raw satellite image by the paper's method, with markup in every name."""

    def make(folder):
        write_town(TownSettings(size_m=(170, 160), sensor="rpc", pixel_m=0.5), folder / FILE)
        with (folder / FILE / "checks.csv").open() as file:
            header, *rows = csv.reader(file)
        names = sorted({row[0] for row in rows})
        control = [row for row in rows if row[0] in names[::2]]
        checks = [[FEATURE + row[0], *row[1:]] for row in rows if row[0] in names[1::2]]
        for name, table in (("control.csv", control), ("checks.csv", checks)):
            with (folder / FILE / name).open("w", newline="") as file:
                csv.writer(file).writerows([header, *table])
        files = {"lidar": "lidar", "image": "image.tif", "checks": "checks.csv"}
        files["control_points"] = "control.csv"
        dataset = {key: f"{FILE}/{name}" for key, name in files.items()}
        dataset |= {"method": "paper", "products": ["report"], "patches_per_job": 100}
        dataset |= {"fine": {"max_evaluations": 15}, "superres": {"iterations": 40}}
        (folder / "config.json").write_text(json.dumps({"datasets": {DATASET: dataset}}))
        command = [sys.executable, "-m", "snakemake", "-s", SNAKEFILE, "--configfile=config.json"]
        command += ["--cores=1", "--report=workflow.html", "--report-after-run"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return once("odd_report", make)


def test_names_stay_text(browser, odd):
    open_cleanly(browser, odd / "results" / folder_name(DATASET) / "report.html")
    assert browser.texts(".name b") == [DATASET]
    assert browser.value("document.title").startswith(DATASET)
    assert all(FILE in text for text in browser.texts("#inputs td")[:3])
    assert browser.texts("#features td")[0].startswith(FEATURE)
    assert FEATURE in browser.texts(".chips figcaption")[0]
    assert browser.value("[document.scripts.length, window.ran ?? 0]") == [1, 0]
    assert browser.texts("#injected, img[onerror]") == []
    assert "MI after" in browser.texts("#patch-table th")


def test_the_workflow_report_carries_the_same_figures(odd):
    folder = odd / "results" / folder_name(DATASET)
    page, workflow = (folder / "report.html").read_text(), (odd / "workflow.html").read_text()
    figures = [path for path in folder.glob("report/*/*") if path.suffix in (".jpg", ".png")]
    assert len(figures) == page.count('src="data:image/') > 10
    for path in figures:
        content = base64.b64encode(path.read_bytes()).decode()
        assert content in page and content in workflow, path.name
    assert workflow.count('"caption": "<p>') == len(figures) + 1
    assert "<script>window.ran" not in workflow and "<img src=x" not in workflow
