"""`aerolign view`: serves one results folder to this machine's browser."""

import logging
import os
import signal
import socket
import webbrowser
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from threading import Lock, Thread
from typing import Any

from aerolign.cli.saved_marks import SavedMarks
from aerolign.cli.viewed import open_run, version_of
from aerolign.errors import InputError
from aerolign.viewer.scene import ViewedRun

_HOST = "127.0.0.1"


def app_of(folder: Path) -> Any:
    """Build the WSGI application for a results folder. Raises InputError if it cannot be shown."""
    from aerolign.viewer.app import create_app

    @lru_cache(1)
    def opened(version: str) -> tuple[ViewedRun, SavedMarks]:
        run, cloud = open_run(folder)
        return run, SavedMarks(folder, run, cloud)

    def current() -> tuple[ViewedRun, SavedMarks]:
        with lock:
            return opened(version_of(folder))

    lock = Lock()
    current()
    return create_app(current)


def serve_view(folder: Path, port: int, open_browser: bool) -> None:
    """Print the viewer's address, and serve a results folder until interrupted.

    Port 0 takes a free one. Raises InputError if the extra `view` is not installed, the port is
    taken, or the folder cannot be shown.
    """
    if not all(map(_is_installed, ("flask", "waitress", "xstatic.pkg.leaflet"))):
        raise InputError("view: needs the extra `view`. In the clone, run: pip install '.[view]'")
    from waitress.server import create_server

    app = app_of(folder)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # tiles always queue
    try:
        listener = socket.create_server((_HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"--port {port}: {error}. Choose another, or leave it out.") from None
    server = create_server(app, sockets=[listener], threads=min(os.cpu_count() or 2, 6))
    address = f"http://{_HOST}:{listener.getsockname()[1]}/"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        print(address, flush=True)
        if open_browser:
            Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.run()


def _is_installed(module: str) -> bool:
    with suppress(ModuleNotFoundError):
        return find_spec(module) is not None
    return False
