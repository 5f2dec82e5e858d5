"""report.html. The template escapes every value, so users' text stays text."""

import base64
import hashlib
import math
from pathlib import PurePath
from typing import Any, NamedTuple

import jinja2

from aerolign.core.pages import environment_of
from aerolign.edges import significance
from aerolign.prepare.layout import MOST_MATCHED
from aerolign.report import tables
from aerolign.report.block import ReportedBlock
from aerolign.report.derived import unreliable_sectors
from aerolign.report.figures import Figures
from aerolign.report.scene import ReportedScene

MOST_NAMES = 20  # a city's tiles would fill the page


class About(NamedTuple):
    """What the page says of the run itself."""

    name: str
    inputs: dict[str, str]
    files: dict[str, list[str]]  # by their role
    assumptions: list[str]
    settings: dict[str, Any]
    logs: list[dict[str, Any]]


def render_page(scene: ReportedScene, figures: Figures, about: About) -> str:
    """One HTML file, with every figure inside it."""
    environment = _environment()
    script = environment.get_template("slider.js").render()
    files = figures.overlays | figures.maps | figures.plots
    return environment.get_template("report.html").render(
        scene=scene,
        most_matched=MOST_MATCHED,
        verdict=scene.verdict,
        evaluation=scene.evaluation,
        figures=figures,
        images={PurePath(name).stem: _address(name, file) for name, file in files.items()},
        unreliable=unreliable_sectors(scene.reliability, scene.layout.box),
        statuses=significance.STATUSES,
        least_evidence=significance.LEAST_EVIDENCE,
        patches=tables.patch_rows(scene),
        checks=tables.check_rows(scene),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **_run_values(about),
    )


def render_block_page(block: ReportedBlock, footprints: bytes, about: About) -> str:
    """As `render_page`, with the map of the `footprints` as a JPEG."""
    images = {f"chip-{chip.number}": chip.jpeg for chip in block.chips} | {"footprints": footprints}
    template = _environment().get_template("block.html")
    return template.render(
        block=block,
        verdict=block.verdict,
        evaluation=block.evaluation,
        images={name: _address(".jpg", file) for name, file in images.items()},
        **_run_values(about),
    )


def _environment() -> jinja2.Environment:
    environment = environment_of("aerolign.report")
    environment.filters |= {"number": number, "some": some}
    return environment


def _run_values(about: About) -> dict[str, Any]:
    return {
        "about": about,
        "times": tables.time_rows(about.logs),
        "settings": list(tables.setting_rows(about.settings)),
        "versions": tables.versions(),
    }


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
