"""What a finished run says: its verdict and its files."""

from pathlib import Path

from aerolign.io.atomic import read_json
from aerolign.products.paths import PRODUCT_PATHS

_RESULTS = ("report.html", "registration.json", *PRODUCT_PATHS, "reliability.tif", "patches.gpkg")


def describe(folder: Path) -> str:
    """Empty if the dataset has come to no verdict."""
    if not (folder / "verdict.json").is_file():
        return ""
    verdict = read_json(folder / "verdict.json")
    lines = ["Registered." if verdict["registered"] else "Not registered.", *verdict["summary"]]
    if (folder / "evaluation.json").is_file():
        lines.append(read_json(folder / "evaluation.json")["summary"])
    names = [name for name in _RESULTS if (folder / name).exists()]
    return "\n".join([*lines, f"Results in {folder}: {', '.join(names)}"])
