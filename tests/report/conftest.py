import fcntl
import json
import os
import select
import shutil
import subprocess

import pytest

from aerolign.stages.calling import call
from aerolign.stages.report.page import read_scene

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1200,900",
    "--remote-debugging-pipe",
]


class Browser:
    """One tab of Chromium, driven by the DevTools protocol over a pair of pipes."""

    def __init__(self, to_browser, from_browser):
        self._out, self._in, self._pending = to_browser, from_browser, b""
        self._count, self._tab, self.events = 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._tab = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params} | self._tab
        os.write(self._out, json.dumps(message).encode() + b"\0")
        while (reply := self._next()).get("id") != self._count:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._of("Page.loadEventFired"):
            self._next()

    def value(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll('{selector}')].map(e => e.textContent)")

    def complaints(self):
        kinds = ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
        return [event for kind in kinds for event in self._of(kind)]

    def requests(self):
        addresses = (event["request"]["url"] for event in self._of("Network.requestWillBeSent"))
        return [address for address in addresses if not address.startswith("data:")]

    def _of(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def _next(self):
        while b"\0" not in self._pending:
            assert select.select([self._in], [], [], 120)[0], "Chromium does not answer"
            chunk = os.read(self._in, 1 << 20)
            assert chunk, "Chromium has ended"
            self._pending += chunk
        message, _, self._pending = self._pending.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("chromium is not on PATH")
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    (its_in, ours_out), (ours_in, its_out) = os.pipe(), os.pipe()
    # Chromium wants the pipes as 3 and 4. Copies above those cannot overwrite each other.
    ends = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (its_in, its_out)]
    command = ["bash", "-c", 'exec "$@" 3<&{} 4>&{}'.format(*ends), "-", program, *flags]
    with subprocess.Popen(command, pass_fds=ends, stderr=subprocess.DEVNULL) as process:
        for end in (its_in, its_out, *ends):
            os.close(end)
        try:
            yield Browser(ours_out, ours_in)
        finally:
            os.close(ours_out)
            os.close(ours_in)
            process.terminate()


@pytest.fixture(scope="session")
def scene(registered):
    named = {
        "layout": "prepare/layout.json",
        "model": "coarse/model.json",
        "candidate": "fine/candidate.json",
        "terrain": "model/terrain.tif",
        "reliability": "reliability.tif",
        "patches": "patches.gpkg",
        "changes": "changes.gpkg",
        "buildings": "coarse/buildings.gpkg",
        "verdict": "verdict.json",
        "evaluation": "evaluation.json",
    }
    listed = {
        "parts": "prepare/points/*.bin",
        "chunks": "prepare/image/*.npy",
        "edges": "coarse/tiles/*.edges.npy",
        "windows": "fine/blocks/*.npz",
    }
    files = {key: registered / name for key, name in named.items()}
    files |= {key: sorted(registered.glob(pattern)) for key, pattern in listed.items()}
    return call(read_scene, files | {"folder": registered})
