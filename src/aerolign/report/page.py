"""report.html. The template escapes every value, so users' text stays text."""

import base64
import hashlib
import math
from pathlib import PurePath
from typing import Any, NamedTuple

from aerolign.core.pages import environment_of
from aerolign.edges import evidence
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


class Measured(NamedTuple):
    """The headline's mean error at the checks."""

    before_m: float
    fine_m: float
    where: str  # completes "measured at ..."


def render_page(scene: ReportedScene, figures: Figures, about: About) -> str:
    """Render the HTML page of one image, with every figure inside it."""
    measured, points = None, scene.evaluation.get("check_points", {})
    if (fine := points.get("fine")) and fine["n"]:
        where = f"{fine['n']} check points; 90% are within {number(fine['ce90_m'])} m"
        measured = Measured(points["before"]["mean_m"], fine["mean_m"], where)
    return _render(
        about,
        figures.overlays | figures.maps | figures.plots,
        block=None,
        scene=scene,
        measured=measured,
        most_matched=MOST_MATCHED,
        verdict=scene.verdict,
        evaluation=scene.evaluation,
        figures=figures,
        unreliable=unreliable_sectors(scene.reliability, scene.layout.box),
        statuses=evidence.STATUSES,
        least_evidence=evidence.LEAST_EVIDENCE,
        patches=tables.patch_rows(scene),
        checks=tables.check_rows(scene),
    )


def render_block_page(block: ReportedBlock, footprints: bytes, about: About) -> str:
    """Render the HTML page of a block. `footprints` is the JPEG of its map."""
    measured, found = None, block.evaluation
    if found["fine_m"] is not None:
        measured = Measured(found["before_m"], found["fine_m"], "the registered images' checks")
    return _render(
        about,
        {f"chip-{chip.number}": chip.jpeg for chip in block.chips} | {"footprints": footprints},
        block=block,
        measured=measured,
        verdict=block.verdict,
        evaluation=found,
        unreliable=[],
    )


def _render(about: About, pictures: dict[str, bytes], **values: Any) -> str:
    environment = environment_of("aerolign.report")
    environment.filters |= {"number": number, "some": some}
    script = environment.get_template("slider.js").render()
    return environment.get_template("report.html").render(
        about=about,
        images={PurePath(name).stem: _address(name, file) for name, file in pictures.items()},
        times=tables.time_rows(about.logs),
        settings=list(tables.setting_rows(about.settings)),
        versions=tables.versions(),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **values,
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
