"""Jinja as every page uses it."""

from typing import Any

import jinja2


def environment_of(package: str) -> jinja2.Environment:
    """For the package's templates. Every value is escaped, so users' text stays text."""
    options: Any = dict.fromkeys(("autoescape", "trim_blocks", "lstrip_blocks"), True)
    loader = jinja2.PackageLoader(package)
    return jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, **options)
