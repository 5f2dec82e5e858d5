"""The viewer in Chromium, and the tutorial, whose commands run as they are printed."""

import base64
import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import pytest
import rasterio

from aerolign.io.atomic import read_json
from aerolign.settings.town import TownSettings
from aerolign.stages.prepare.town import write_town

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
MARKUP = '=<img src=x onerror="document.title=1">, é'
SOURCES = "[...document.querySelectorAll('#map img')].map(e => new URL(e.src).pathname.split('/'))"


class Page:
    """What a person does. It reads the maps only to find where on the screen a place is."""

    def __init__(self, browser, address):
        self.browser, self.value, self.texts = browser, browser.value, browser.texts
        browser.events.clear()
        # The warning of unsaved marks would hold up every later test.
        quiet = "addEventListener('beforeunload', e => e.stopImmediatePropagation())"
        browser.call("Page.addScriptToEvaluateOnNewDocument", source=quiet)
        browser.call("Page.navigate", url=address)
        self.wait("document.querySelector('#worst')?.firstChild")
        self.value("import('/static/page.js').then(module => window.page = module)")
        self.wait("window.page")

    def wait(self, condition):
        deadline = time.monotonic() + 60
        while not self.value(f"Boolean({condition})"):
            assert time.monotonic() < deadline, (condition, self.texts("#error"))
            time.sleep(0.05)

    def press(self, key, kinds=("keyDown", "keyUp")):
        for kind in kinds:
            self.browser.call("Input.dispatchKeyEvent", type=kind, key=key)

    def click_at(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            place = {"x": x, "y": y, "button": "left", "clickCount": 1}
            self.browser.call("Input.dispatchMouseEvent", type=kind, **place)

    def click(self, selector):
        found = f"document.querySelector({selector!r})"
        box = self.value(f"{found}.scrollIntoView(), {found}.getBoundingClientRect().toJSON()")
        self.click_at(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def mark(self, xy_m, pixel, by_keys=False):
        for view, place in (("plan", f"fromLocal({xy_m})"), ("map", f"fromPixel({pixel})")):
            self.value(f"void page.{view}.setView(page.{place}, 2, {{animate: false}})")
            if by_keys:
                self.press("x")
                self.press(" ")
                continue
            at = self.value(f"page.{view}.latLngToContainerPoint(page.{place})")
            left = self.value(f"page.{view}.getContainer().getBoundingClientRect().x")
            self.click_at(left + at["x"], at["y"])

    def listed(self, count):
        self.wait(f"document.querySelectorAll('#marks li').length == {count}")

    def layers(self):
        return {tuple(parts[3:5]) for parts in self.value(SOURCES)}

    def picture(self, name=None):
        """BGR, without the panel. AEROLIGN_SCREENSHOTS names a folder that keeps those named."""
        self.wait("[...document.querySelectorAll('.leaflet-tile')].every(e => e.complete)")
        shot = base64.b64decode(self.browser.call("Page.captureScreenshot")["data"])
        shot = cv2.imdecode(np.frombuffer(shot, np.uint8), cv2.IMREAD_COLOR)
        if name and (folder := os.environ.get("AEROLIGN_SCREENSHOTS")):
            cv2.imwrite(f"{folder}/{name}.jpg", shot, [cv2.IMWRITE_JPEG_QUALITY, 78])
        return shot[60:-40, 320:].astype(int)

    def saved_command(self):
        self.wait("!document.querySelector('#saved').hidden")
        return shlex.split(self.texts("#command")[0])


@contextmanager
def viewing(browser, *words, cwd=None):
    command = [sys.executable, "-m", "aerolign", *map(str, words), "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=cwd, **pipes) as server:
        try:
            address = server.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", address), server.stderr.read()
            yield Page(browser, address)
            assert all(each.startswith(address) for each in browser.requests())
        finally:
            server.terminate()
        assert (server.wait(20), server.stderr.read()) == (0, "")


def features_of(table, folder):
    """By name: the kind, and each point's local position and pixel."""
    origin, found = read_json(folder / "prepare/cloud.json")["frame"]["origin"], {}
    with table.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            xy_m = [float(row[key]) - zero for key, zero in zip("xy", origin, strict=True)]
            point = xy_m, [float(row["col"]), float(row["row"])]
            found.setdefault(row["feature"], (row["kind"], []))[1].append(point)
    return found


def differing(first, second):
    return (np.abs(first - second).max(-1) > 40).mean()


def test_looking_shows_each_stage_and_marking_a_check_hides_them(
    browser, registered, town, tmp_path
):
    out = shutil.copytree(registered, tmp_path / "out")
    with viewing(browser, "view", out) as page:
        assert page.layers() == {("image", "before"), ("outlines", "fine")}
        worst = max(
            read_json(out / "evaluation.json")["features"],
            key=lambda row: np.hypot(*row["offset_m"]["fine"]),
        )
        page.press("n")
        assert worst["name"] in page.texts("#worst li")[0]
        centre = page.value("page.toPixel(page.map.getCenter())")
        assert centre == pytest.approx(np.mean(worst["pixels"], 0), abs=1)
        fine = page.picture()
        page.press("f", ["keyDown"])
        before = page.picture()
        page.press("f", ["keyUp"])
        assert differing(fine, before) > 0.005 and differing(fine, page.picture()) == 0
        page.press("s")
        swiped, left, right = page.picture(), np.s_[:250, :400], np.s_[:250, 480:]
        assert differing(swiped[left], before[left]) == differing(swiped[right], fine[right]) == 0
        assert differing(swiped, fine) > 0.002
        pictures = [swiped]
        for key in "ter":
            page.press(key)
            pictures.append(page.picture("viewer" if key == "e" else None))
            assert np.abs(pictures[-1] - pictures[-2]).max() > 15, key

        page.press("c")
        assert page.layers() == {("image", "before")}
        assert (
            page.value("document.querySelectorAll('#map .leaflet-overlay-pane path').length") == 0
        )
        corners = next(p for k, p in features_of(town / "checks.csv", out).values() if k == "roof")
        page.press("b")
        for corner in corners:
            page.mark(*corner)
        page.press("Enter")
        page.listed(1)
        assert float(re.search(r"fine (\S+) m", page.texts("#marks span")[0])[1]) < 0.5
        page.press("Delete")
        page.listed(0)
        page.press("z")
        page.listed(1)
        page.click("#marks input")
        page.value("document.activeElement.select()")
        browser.call("Input.insertText", text=MARKUP)
        (out / "marked_checks.csv").write_text("mine")
        for accept in (False, True):
            browser.events.clear()
            page.click("#save")
            deadline = time.monotonic() + 30
            while not any(
                e.get("method") == "Page.javascriptDialogOpening" for e in browser.events
            ):
                assert time.monotonic() < deadline
                browser.call("Page.getNavigationHistory")
                time.sleep(0.05)
            assert (out / "marked_checks.csv").read_text() == "mine"
            browser.call("Page.handleJavaScriptDialog", accept=accept)
        assert str(out / "marked_checks.csv") in page.saved_command()
        assert [*features_of(out / "marked_checks.csv", out)] == [f"'{MARKUP}"]
        page.click("#marks button:last-of-type")
        page.listed(0)
        page.click("#open")
        page.listed(1)
        assert page.value("document.querySelector('#marks input').value") == MARKUP
        page.value("void page.map.eachLayer(layer => layer.openTooltip())")
        assert MARKUP in page.texts(".leaflet-tooltip")
        assert page.value("document.title") == "out: aerolign" and browser.complaints() == []


def test_the_tutorial_leads_from_a_refusal_to_a_checked_registration(browser, cli, tmp_path):
    town = tmp_path / "town"
    write_town(TownSettings(size_m=(190, 180), pixel_m=0.4), town)
    (town / "lidar").rename(tmp_path / "tiles")
    with rasterio.open(shutil.copy(town / "image.tif", tmp_path / "ortho.tif"), "r+") as image:
        middle = image.width / 2, image.height / 2
        image.transform @= rasterio.Affine.rotation(22, middle)  # beyond any search
    blocks = re.findall(r"(?s)```sh\n(.*?)```", TUTORIAL)
    lines = [shlex.split(line) for block in blocks for line in block.splitlines()]
    inspect, run, view, with_control, with_checks = (w[1:] for w in lines if w[0] == "aerolign")
    out, quick = tmp_path / "out", ["--set", "products=[]", "--set", "patches_per_job=100"]

    def same_command(printed, given):
        return [word.replace(f"{tmp_path}/", "") for word in printed] == ["aerolign", *given]

    assert "190 x 180 m" in cli(*inspect, cwd=tmp_path).stdout
    assert "control_points" in cli(*run, *quick, cwd=tmp_path, status=3).stderr
    features = features_of(town / "checks.csv", out)
    ground = [points[0] for kind, points in features.values() if kind == "ground"]
    xy_m = np.array([point[0] for point in ground])
    outer = [(xy_m @ towards).argmax() for towards in ((1, 1), (1, -1), (-1, -1), (-1, 1))]
    with viewing(browser, *view, cwd=tmp_path) as page:
        assert page.texts("#verdict") == ["not registered"]
        assert page.layers() == {("image", "before"), ("outlines", "before")}
        page.press("k")
        for count, number in enumerate(outer, 1):
            page.mark(*ground[number], by_keys=count == 4)
            page.listed(count)
        assert page.texts("#notes")[0].startswith("4 points agree")
        middle_m, still = xy_m.mean(0).tolist(), "{animate: false}"
        page.value(f"void page.plan.setView(page.fromLocal({middle_m}), 0, {still})")
        page.value(f"void page.map.setView([225, 270], 0, {still})")
        page.picture("marking")
        page.click("#save")
        assert same_command(page.saved_command(), with_control)
        assert cli(*with_control, cwd=tmp_path).stdout.startswith("Registered.")
        assert read_json(out / "prepare/start.json")["control"]["offset_m"] > 20
        registration = (out / "registration.json").read_bytes()

        page = Page(browser, page.value("location.href"))  # a reload shows the new run
        assert page.texts("#verdict") == ["registered"]
        page.press("c")
        page.press("b")
        roofs = [points for kind, points in features.values() if kind == "roof"][:2]
        for count, corners in enumerate(roofs, 1):
            for corner in corners:
                page.mark(*corner)
            page.press("Enter")
            page.listed(count)
        shown_m = float(re.search(r"(\S+) m horizontally", page.texts("#notes")[0])[1])
        page.click("#save")
        assert same_command(page.saved_command(), with_checks)
        assert browser.complaints() == []
    cli(*with_checks, cwd=tmp_path)
    accuracy = read_json(out / "evaluation.json")["accuracy"]
    assert accuracy["roofs"]["n"] == 2 and "at least 30" in accuracy["warnings"][0]
    assert accuracy["roofs"]["rmse_h_m"] == pytest.approx(shown_m, abs=0.011)
    assert shown_m < 0.5  # about a pixel
    assert json.loads((out / "registration.json").read_bytes()) == json.loads(registration)
