"""The report's HTML."""

from typing import Any

import jinja2


def render_page(**content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("aerolign.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("report.html").render(content)
