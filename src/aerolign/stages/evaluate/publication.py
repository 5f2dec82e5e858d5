"""The gate that every product but the report waits for."""

from pathlib import Path
from typing import Any

from aerolign.errors import AerolignError, RefusalError
from aerolign.io.atomic import discard, write_json
from aerolign.models.block import FAILED
from aerolign.settings.products import PRODUCTS, entries_of
from aerolign.version import __version__


def publish_registration(
    candidate: dict[str, Any], verdict: dict[str, Any], used: dict[str, Any], registration: Path
) -> None:
    """Write registration.json with the settings that were `used`, and discard older products.

    Raises RefusalError if nothing is registered, or AerolignError if a bug is among the causes.
    """
    gated = [name for name in PRODUCTS if name != "report"]
    for path in entries_of(gated) + [path for name in gated for path in PRODUCTS[name].targets()]:
        discard(registration.parent / path)  # it came from an earlier registration
    if not verdict["registered"]:
        has_bug = any(each["status"] == FAILED for each in verdict.get("images", {}).values())
        raise (AerolignError if has_bug else RefusalError)(" ".join(verdict["summary"]))
    head = {"format_version": candidate["format_version"], "aerolign_version": __version__}
    write_json(registration, head | {"verdict": verdict} | candidate | {"settings": used})
