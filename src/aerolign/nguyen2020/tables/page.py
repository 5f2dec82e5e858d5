"""paper_tables.html. The template escapes every value, so users' text stays text."""

from typing import Any

from aerolign.core.pages import environment_of
from aerolign.nguyen2020.tables.rows import PUBLISHED, Tables


def render_tables(ours: Tables, published: Tables, towns: dict[str, Any] | None) -> str:
    """`towns` has the settings of the default pairings, and is None for the user's own datasets."""
    environment = environment_of("aerolign.nguyen2020.tables")
    environment.filters["number"] = lambda value, digits=0: (
        "\N{EN DASH}" if value is None else f"{value:.{digits}f}"
    )
    groups = {
        name: _side_by_side(getattr(ours, name) + getattr(published, name), towns is not None)
        for name in Tables._fields
    }
    template = environment.get_template("tables.html")
    return template.render(groups=groups, towns=towns, PUBLISHED=PUBLISHED)


def _side_by_side(rows: list[Any], paired: bool) -> list[list[Any]]:
    """A block of rows for each pairing, source and preset; a published one follows ours."""
    blocks: dict[tuple[str, str, str], list[Any]] = {}
    for row in rows:
        blocks.setdefault((row.pairing, row.source, getattr(row, "method", "")), []).append(row)
    order = [pairing for pairing, *_ in blocks]
    keys = sorted(blocks, key=lambda key: order.index(key[0])) if paired else list(blocks)
    return [blocks[key] for key in keys]
