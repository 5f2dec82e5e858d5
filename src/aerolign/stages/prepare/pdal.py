"""A cloud from a PDAL pipeline. Runs in PDAL's environment: standard library only."""

from pathlib import Path

from aerolign.io.clouds.pdal import run_pipeline


def run_pdal(pdal_pipeline: str, cloud: Path) -> None:
    """Write what the pipeline yields as one LAZ file."""
    run_pipeline(pdal_pipeline, cloud)
