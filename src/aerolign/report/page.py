"""report.html. The template escapes every value, so users' text stays text."""

import base64
import hashlib
import math
from pathlib import PurePath
from typing import Any, NamedTuple

import jinja2

from aerolign.fine import trust
from aerolign.report import tables
from aerolign.report.figures import Figures
from aerolign.report.measures import untrusted_sectors
from aerolign.report.scene import Scene

MOST_NAMES = 20


class About(NamedTuple):
    """What the page says of the run itself."""

    name: str
    inputs: dict[str, str]
    files: dict[str, list[str]]  # by their role
    assumptions: list[str]
    settings: dict[str, Any]
    logs: list[dict[str, Any]]


def render_page(scene: Scene, figures: Figures, about: About) -> str:
    loader = jinja2.PackageLoader("aerolign.report")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "some": some}
    script = loader.get_source(environment, "slider.js")[0]
    files = figures.overlays | figures.maps | figures.plots
    return environment.get_template("report.html").render(
        scene=scene,
        verdict=scene.verdict,
        evaluation=scene.evaluation,
        about=about,
        figures=figures,
        images={PurePath(name).stem: _address(name, file) for name, file in files.items()},
        untrusted=untrusted_sectors(scene.reliability, scene.layout.box),
        statuses=trust.STATUSES,
        least_evidence=trust.LEAST_EVIDENCE,
        patches=tables.patch_rows(scene),
        checks=tables.check_rows(scene),
        times=tables.time_rows(about.logs),
        settings=list(tables.setting_rows(about.settings)),
        versions=tables.versions(),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def number(value: float | None, digits: int = 2, signed: bool = False) -> str:
    """A dash where there is no figure, and never a negative zero."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{'+' if signed else ''}z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def some(names: list[str]) -> list[str]:
    rest = len(names) - MOST_NAMES
    return [*names[:MOST_NAMES], f"and {rest:,} more"] if rest > 0 else names


def _address(name: str, content: bytes) -> str:
    kind = "png" if name.endswith(".png") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
