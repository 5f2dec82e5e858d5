"""The working copy of the cloud."""

from pathlib import Path

from aerolign.core.cells import shares_of
from aerolign.core.cloud import CloudMetadata
from aerolign.io.clouds.points import read_points
from aerolign.io.results.arrays import write_arrays
from aerolign.io.results.stores import read_cells, write_part
from aerolign.prepare.coverage import measure_coverage


def ingest_points(cloud: CloudMetadata, part: int, part_count: int, points: Path) -> None:
    """Store one of `part_count` equal shares of the points."""
    shares = shares_of([file.point_count for file in cloud.files], part, part_count)
    write_part(points, (chunk for share in shares for chunk in read_points(cloud, *share)))


def store_coverage(parts: list[Path], coverage: Path) -> None:
    """Find the cloud's true extent and density."""
    write_arrays(coverage, **measure_coverage(map(read_cells, parts))._asdict())
