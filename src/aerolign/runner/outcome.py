"""What a finished run says: its verdict and its files."""

import math
from pathlib import Path

from aerolign.errors import RefusalError
from aerolign.io.atomic import own_files, read_json
from aerolign.products.paths import PRODUCT_PATHS
from aerolign.runner.progress import read_logs

_RESULTS = ("report.html", "registration.json", *PRODUCT_PATHS, "reliability.tif", "patches.gpkg")


def describe(folder: Path, since: float = math.inf) -> str:
    """Empty if the dataset has come to no verdict. A failure after `since` outdates it."""
    for job in read_logs(folder) if since < math.inf else []:
        if job["started"] >= since and job["exit_status"] not in (0, RefusalError.exit_status):
            return f"Failed in {job['rule']}. {job['message']}"
    if not (folder / "verdict.json").is_file():
        return ""
    verdict = read_json(folder / "verdict.json")
    lines = ["Registered." if verdict["registered"] else "Not registered.", *verdict["summary"]]
    if (folder / "evaluation.json").is_file():
        lines.append(read_json(folder / "evaluation.json")["summary"])
    names = [name for name in _RESULTS if own_files(folder / name)]
    return "\n".join([*lines, f"Results in {folder}: {', '.join(names)}"])
