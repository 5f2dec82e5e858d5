"""A PDAL pipeline as the source of a cloud. Runs in PDAL's environment: standard library only."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath, replacing
from aerolign.io.text import read_text

_FILE_OPTIONS = ("filename", "raster", "datasource", "script")  # of readers and filters
_WRITER = {
    "type": "writers.las",
    "compression": "true",
    "minor_version": 4,
    "dataformat_id": 7,
    "extra_dims": "all",
    **{f"scale_{axis}": "auto" for axis in "xy"},  # the default of 0.01 ruins degrees
    "scale_z": 0.001,
    **{f"offset_{axis}": "auto" for axis in "xyz"},
}


def read_pipeline(pipeline_path: StrPath) -> list[Any]:
    """Its stages without writers, which would put files where no rule expects them."""
    try:
        record = json.loads(read_text(pipeline_path))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{pipeline_path}: is not plain JSON ({error}). Check lidar.pdal_pipeline."
        ) from None
    stages = record.get("pipeline") if isinstance(record, dict) else record
    stages = stages if isinstance(stages, list) else []
    if all(isinstance(stage, str | dict) for stage in stages):
        kinds = [stage.get("type", "") if isinstance(stage, dict) else "" for stage in stages]
        if len(stages) > 1 and not kinds[-1]:  # PDAL takes a last bare file name for a writer
            kinds[-1] = "writers."
        stages = [
            stage
            for stage, kind in zip(stages, kinds, strict=True)
            if not str(kind).startswith("writers.")
        ]
        if stages:
            return stages
    raise InputError(
        f"{pipeline_path}: holds no list of stages with a reader. Check lidar.pdal_pipeline."
    )


def pipeline_inputs(pipeline_path: StrPath) -> list[Path]:
    """The pipeline and the local files that it names, for a fingerprint."""
    path = Path(pipeline_path).absolute()
    stages = [
        each if isinstance(each, dict) else {"filename": each} for each in read_pipeline(path)
    ]
    names = [stage.get(option) for stage in stages for option in _FILE_OPTIONS]
    names = [name.get("path") if isinstance(name, dict) else name for name in names]
    named = [path.parent / name for name in names if isinstance(name, str) and "://" not in name]
    matches = ([file] if file.exists() else sorted(file.parent.glob(file.name)) for file in named)
    return [path, *(file for files in matches for file in files)]


def run_pipeline(pipeline_path: StrPath, output_laz: StrPath) -> None:
    """Run it in its own folder, against which its relative paths are resolved."""
    stages = read_pipeline(pipeline_path)
    program = shutil.which("pdal")
    if program is None:
        raise InputError(
            f"{pipeline_path}: needs PDAL, and no `pdal` is on the PATH. Install it with "
            "`conda install -c conda-forge pdal`, or run Snakemake with `--sdm conda`; or "
            "convert the cloud to LAZ and set lidar.files in place of lidar.pdal_pipeline."
        )
    with replacing(Path(output_laz).absolute()) as cloud:
        pipeline = cloud.with_name("pipeline.json")
        whole = {"pipeline": [*stages, _WRITER | {"filename": str(cloud)}]}
        pipeline.write_text(json.dumps(whole), encoding="utf-8")
        result = subprocess.run(
            [Path(program).absolute(), "pipeline", pipeline],
            cwd=Path(pipeline_path).absolute().parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
        if result.returncode or not cloud.is_file():
            said = (result.stderr or result.stdout).strip()[-1000:] or "it wrote no cloud"
            raise InputError(f"{pipeline_path}: PDAL failed: {said}. Check lidar.pdal_pipeline.")
