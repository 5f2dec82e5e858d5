"""Recognises the files of aerolign 0.1.0, which kept no receipts.

The folder must show that it ran there, and a file must date from those runs and look like its work.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from aerolign.io.atomic import read_json
from aerolign.io.receipts import side_files

# Words that stand near the start or the end of each result. The first pattern that fits counts.
_SIGNATURES = {
    "registration.json": b'"aerolign_version"',
    "verdict.json": b'"held_out_residual_m"',
    "evaluation.json": b'"checks_given"',
    "report.html": b"registered</title>",
    "reliability.tif": b"error_on_10_m_roof_m",
    "model/field.tif": b"shift_east_m",
    "model/terrain.tif": b"terrain_m",
    "patches.gpkg": b"sigma_worst_m",
    "residuals.gpkg": b"rtree_residuals",
    "coarse/buildings.gpkg": b"lidar_buildings",
    "colorized/summary.json": b'"behind_foliage"',
    "colorized/*.laz": b"visibility",
    "ties/ties.csv": b"x,y,z,col,row,kind,height_m,",
    "ties/ties.gpkg": b"rtree_ties",
    "*.vrt": b"<VRTDataset",
    "*_RPC.TXT": b"SAMP_NUM_COEFF_20",
    **dict.fromkeys(("corrected.tif", "true_ortho.tif", "[zi]_image.tif"), b"GDAL_STRUCTURAL"),
}
_SLACK_S = 3600.0  # for a copy, which renews the times in any order, and for a cluster's clocks


def recognised(folder: Path, paths: Iterable[Path]) -> set[Path]:
    """Which of `paths`, and of the products named after inputs, an earlier run wrote."""
    if (period := _period(folder)) is None:
        return set()
    named = list(folder.glob("refined_rpc/*_RPC.TXT"))
    with suppress(OSError, ValueError, KeyError, TypeError):
        files = read_json(folder / "colorized/summary.json")["files"]
        named += [folder / "colorized" / Path(row["file"]).name for row in files]
    # Without a job's log, only a product can be its work.
    paths = [path for path in {*paths, *named} if period[1] < math.inf or _signature(path)]
    return {p for p in paths if (_is_its_work(p, *period) if p.exists() else side_files(p))}


def _period(folder: Path) -> tuple[float, float] | None:
    """The times between which it wrote to the folder; None if nothing shows that it did."""
    jobs = []
    for log in (*folder.glob("logs/*/*.json"), *folder.glob(".tables/logs/*/*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (job := read_json(log))["rule"] == log.parent.name:
                jobs.append((job["started"], job["started"] + job["seconds"], log.stat().st_mtime))
    lock, log = folder / ".lock", folder / "logs/snakemake.log"
    starts = [lock.stat().st_mtime] if lock.is_file() and not lock.stat().st_size else []
    if not jobs:  # `apply` leaves only its lock
        return (starts[0] - _SLACK_S, math.inf) if starts else None
    first, last = min(starts + [job[0] for job in jobs]), max(job[2] for job in jobs)
    is_original = all(abs(ended - saved) < 0.5 for _, ended, saved in jobs)
    is_last = is_original and log.is_file() and log.stat().st_mtime >= last
    if is_last and b"Complete log" in log.read_bytes()[-4096:]:
        return first - 2, log.stat().st_mtime
    return first - _SLACK_S, last + _SLACK_S


def _is_its_work(path: Path, first: float, last: float) -> bool:
    if not path.is_file() or path.stat().st_mtime < first:
        return False
    word = _signature(path)
    with path.open("rb") as file:
        ends = file.read(1 << 20) if word else b""
        file.seek(max(path.stat().st_size - (1 << 16), 0))
        ends += file.read() if word else b""
    has_statistics = path.suffix == ".vrt" and b"STATISTICS_" in ends  # GDAL rewrote it for them
    return word in ends and (path.stat().st_mtime <= last or has_statistics)


def _signature(path: Path) -> bytes:
    return next((word for pattern, word in _SIGNATURES.items() if path.match(pattern)), b"")
