"""The viewer's routes. No address names a file of the run, and only /save writes one."""

import re
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from flask import Flask, Response, abort, request, send_from_directory
from pydantic import BaseModel, Field, FiniteFloat, ValidationError
from pydantic_core import to_json
from werkzeug.exceptions import HTTPException
from xstatic.pkg import leaflet

from aerolign.errors import InputError
from aerolign.viewer import records, tiles
from aerolign.viewer.marks import Mark, MarkStore, Role, mark_rows, other_side
from aerolign.viewer.scene import ViewedImage, ViewedRun

# Any port, since a tunnel may change it. Another name could be made to point here by its owner.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_TILE = "<int(signed=True):zoom>/<int(signed=True):x>/<int(signed=True):y>.png"
_ZOOMS, _MOST_TILES = range(-16, 9), 1 << 24
_FIELDS = {"heights": "z", "intensity": "intensity"}


class _Marked(BaseModel):
    marks: list[Mark] = Field([], max_length=5000)


class _Named(_Marked):
    role: Role
    name: str
    replace: bool = False


class _Across(_Marked):
    side: Literal["image", "lidar"]
    at: tuple[FiniteFloat, FiniteFloat]


def create_app(current: Callable[[], tuple[ViewedRun, MarkStore]]) -> Flask:
    """Build the viewer's Flask application.

    `current` gives the run as it is now and the store of its marks, so that a reload shows a
    repeated run.
    """
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = 8 << 20
    app.before_request(_refuse_strangers)
    app.after_request(_with_headers)
    for kind in (InputError, OSError, ValidationError, HTTPException):
        app.register_error_handler(kind, _explain)

    def viewed(number: int) -> tuple[ViewedRun, ViewedImage]:
        run = current()[0]
        return run, run.image(number) if number < len(run.stems) else abort(404)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/leaflet/<any('leaflet.js','leaflet.css'):name>")
    def library(name: str) -> Response:
        return send_from_directory(leaflet.BASE_DIR, name)

    @app.get("/run")
    def run() -> Response:
        return _json(records.run_record(current()[0]))

    @app.get("/images/<int:number>")
    def image(number: int) -> Response:
        return _json(records.image_record(viewed(number)[1]))

    @app.get("/images/<int:number>/places")
    def places(number: int) -> Response:
        return _json(records.places_record(*viewed(number)))

    @app.get(f"/images/<int:number>/<layer>/<stage>/{_TILE}")
    def over_image(number: int, layer: str, stage: str, **place: int) -> Response:
        (run, image), tile = viewed(number), _tile(**place)
        return _png(tiles.cut_to_image(_drawn(run, image, layer, stage, tile), image, tile))

    @app.get(f"/plan/<any(heights, intensity):layer>/{_TILE}")
    def plan(layer: str, **place: int) -> Response:
        return _png(tiles.plan_tile(current()[0], _FIELDS[layer], _tile(**place)))

    @app.post("/images/<int:number>/across")
    def across(number: int) -> Response:
        asked = _Across.model_validate(request.json)
        own = [mark for mark in asked.marks if mark.image == number]
        return _json(other_side(viewed(number)[1], own, asked.side, np.array(asked.at)))

    @app.post("/measure")
    def measure() -> Response:
        return _json(records.marks_record(*current(), _Marked.model_validate(request.json).marks))

    @app.post("/open")
    def open_file() -> Response:
        asked = _Named.model_validate(request.json)
        return _json(current()[1].load(asked.role, asked.name))

    @app.post("/save")
    def save() -> Response:
        asked, (run, store) = _Named.model_validate(request.json), current()
        rows = mark_rows(run, [mark for mark in asked.marks if mark.role == asked.role])
        try:
            return _json({"command": store.save(asked.role, asked.name, rows, asked.replace)})
        except FileExistsError:
            return _json({"exists": True})

    return app


def _drawn(
    run: ViewedRun, image: ViewedImage, layer: str, stage: str, tile: tiles.MapTile
) -> np.ndarray:
    if stage not in image.stages:
        abort(404)
    if layer == "image" and tile.zoom <= 0:
        return tiles.image_tile(image, tile)
    if layer in _FIELDS:
        return tiles.point_tile(run, image, _FIELDS[layer], stage, tile)
    if layer == "reliability" and run.reliability:
        return tiles.reliability_tile(run, image, tile)
    if layer == "outlines":
        return tiles.outline_tile(run, image, stage, tile)
    if layer == "ties":
        return tiles.tie_tile(run, image, stage, tile)
    abort(404)


def _tile(zoom: int, x: int, y: int) -> tiles.MapTile:
    if zoom not in _ZOOMS or max(abs(x), abs(y)) > _MOST_TILES:
        abort(404)
    return tiles.MapTile(zoom, x, y)


def _refuse_strangers() -> None:
    host = request.headers.get("Host", "")
    if not (
        _OWN_HOST.fullmatch(host)
        and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        and request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
    ):
        abort(403, "Only the viewer's own page may ask. Open the address that aerolign printed.")


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _explain(error: Exception) -> tuple[Response, int]:
    if isinstance(error, HTTPException):
        return _json({"error": error.description}), error.code or 400
    if isinstance(error, ValidationError):
        fault = error.errors()[0]
        return _json({"error": f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}."}), 400
    cure = ". Check the folder, or wait for its run to end." if isinstance(error, OSError) else ""
    return _json({"error": f"{error}{cure}"}), 400


def _json(record: Any) -> Response:
    text = to_json(record, inf_nan_mode="null", fallback=lambda value: value.tolist())
    return Response(text, mimetype="application/json")


def _png(rgba: np.ndarray) -> Response:
    # The page adds the run's version to each address.
    headers = {"Cache-Control": "private, max-age=3600"}
    return Response(tiles.png_of_tile(rgba), mimetype="image/png", headers=headers)
