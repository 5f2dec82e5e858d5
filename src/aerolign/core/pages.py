"""Jinja as every page uses it."""

import jinja2


def environment_of(package: str) -> jinja2.Environment:
    """Set Jinja up for a package's templates. Every value is escaped, so users' text stays text."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
