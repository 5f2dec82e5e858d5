"""A PDAL pipeline as the source of a cloud. Runs in PDAL's environment: standard library only."""

import json
import re
import shutil
import struct
import subprocess
from os.path import isfile
from pathlib import Path
from typing import Any

from aerolign.errors import InputError
from aerolign.io.atomic import StrPath, replacing
from aerolign.io.text import read_text

_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]++|\\.)*+")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
# No scale is left to PDAL: `auto` is 1 when it streams, and a forwarded one outlives reprojection.
_WRITER = {
    "type": "writers.las",
    "compression": "true",
    "minor_version": 4,
    "dataformat_id": 7,
    "extra_dims": "all",
    "forward": "global_encoding,filesource_id,project_id,system_id,creation_doy,creation_year,vlr",
    **{f"scale_{axis}": 0.001 for axis in "xyz"},
    **{f"offset_{axis}": "auto" for axis in "xyz"},
}
_STATEMENTS = ("a_srs", "global_encoding")  # options of the user's writer that describe the points
_DEGREE_SCALE = 1e-8  # about a millimetre


def read_pipeline(pipeline_path: StrPath) -> list[Any]:
    """Read a pipeline's stages, less its writers, whose files no rule would expect.

    Raises InputError unless it is JSON with a reader.
    """
    return _stages_and_writers(pipeline_path)[0]


def _stages_and_writers(pipeline_path: StrPath) -> tuple[list[Any], list[Any]]:
    # PDAL allows comments. Their line breaks stay, so that an error names the right line.
    text = _STRING_OR_COMMENT.sub(
        lambda match: match[1] or " " + "\n" * match[0].count("\n"), read_text(pipeline_path)
    )
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{pipeline_path}: is not JSON ({error}). Check lidar.pdal_pipeline."
        ) from None
    stages = record.get("pipeline") if isinstance(record, dict) else record
    stages = stages if isinstance(stages, list) else []
    if all(isinstance(stage, str | dict) for stage in stages):
        kinds = [stage.get("type", "") if isinstance(stage, dict) else "" for stage in stages]
        if len(stages) > 1 and not kinds[-1]:  # PDAL takes a last bare file name for a writer
            kinds[-1] = "writers."
        is_writer = [str(kind).startswith("writers.") for kind in kinds]
        if others := [stage for n, stage in enumerate(stages) if not is_writer[n]]:
            return others, [stage for n, stage in enumerate(stages) if is_writer[n]]
    raise InputError(
        f"{pipeline_path}: holds no list of stages with a reader. Check lidar.pdal_pipeline."
    )


def pipeline_inputs(pipeline_path: StrPath) -> list[Path]:
    """List the pipeline's file, the local files that it names, and those that their indexes name.

    Raises InputError if it is no pipeline, or names a path that cannot exist.
    """
    path = Path(pipeline_path).absolute()
    stages = [
        each if isinstance(each, dict) else {"filename": each} for each in read_pipeline(path)
    ]
    try:
        return [path, *(file for stage in stages for file in _stage_inputs(stage, path.parent))]
    except (OSError, ValueError) as error:
        raise InputError(
            f"{pipeline_path}: names a file that cannot exist ({str(error)[:80]}). "
            "Check lidar.pdal_pipeline."
        ) from None


def _stage_inputs(stage: dict[str, Any], folder: Path) -> list[Path]:
    """Any option may name a file, as `raster`, `matrix` and `polygon` do."""
    name = stage.get("filename")
    name = name.get("path") if isinstance(name, dict) else name
    files = []
    if isinstance(name, str) and "://" not in name:
        file = folder / name
        files = [file] if file.exists() else sorted(file.parent.glob(file.name))
    for file in list(files):
        if file.name == "ept.json":
            files += file.parent.glob("ept-*")
        elif stage.get("type") == "readers.tindex":
            from aerolign.io.stamps import indexed_files  # no job asks, so it may need GDAL

            files += indexed_files(file)
        elif file.suffix in (".vpc", ".json"):  # STAC
            files += _files_named(re.findall(r'"href":\s*"(.*?)"', read_text(file)), file.parent)
    return list(dict.fromkeys(files + _files_named(stage, folder)))


def _files_named(value: Any, folder: Path) -> list[Path]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [file for item in items for file in _files_named(item, folder)]
    # Unlike pathlib's, this test takes a long WKT for no file.
    return [folder / value] if isinstance(value, str) and isfile(folder / value) else []  # noqa: PTH113


def run_pipeline(pipeline_path: StrPath, output_laz: StrPath) -> None:
    """Run a PDAL pipeline, with its writers replaced by one that writes LAZ 1.4 to `output_laz`.

    Relative paths count from the pipeline's folder. Raises InputError if the file is no pipeline,
    or PDAL is missing or fails.
    """
    stages, writers = _stages_and_writers(pipeline_path)
    program = shutil.which("pdal")
    if program is None:
        raise InputError(
            f"{pipeline_path}: needs PDAL, and no `pdal` is on the PATH. Install it with "
            "`conda install -c conda-forge pdal`, or run Snakemake with `--sdm conda`; or "
            "convert the cloud to LAZ and set lidar.files in place of lidar.pdal_pipeline."
        )
    options = (item for each in writers if isinstance(each, dict) for item in each.items())
    writer = _WRITER | {key: value for key, value in options if key in _STATEMENTS}
    with replacing(Path(output_laz).absolute()) as cloud:
        _run(program, pipeline_path, [*stages, writer], cloud)
        if needs := _further_options(cloud):
            _run(program, pipeline_path, [*stages, writer | needs], cloud)


def _run(program: str, pipeline_path: StrPath, stages: list[Any], cloud: Path) -> None:
    pipeline = cloud.with_name("pipeline.json")
    whole = {"pipeline": [*stages[:-1], stages[-1] | {"filename": str(cloud)}]}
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


def _further_options(cloud: Path) -> dict[str, Any]:
    """What the writer needs for degrees and for infrared, which only its result reveals."""
    with cloud.open("rb") as file:
        header = file.read(375)
        records = file.read(struct.unpack_from("<I", header, 96)[0] - len(header))
    east, west, north, south = bounds = struct.unpack_from("<4d", header, 179)
    needs: dict[str, Any] = {}
    if max(map(abs, bounds)) <= 400 and max(east - west, north - south) < 10:
        needs |= {"scale_x": _DEGREE_SCALE, "scale_y": _DEGREE_SCALE}
    if b"Infrared".ljust(32, b"\0") in records:  # as the name of an extra field
        needs["dataformat_id"] = 8
    return needs
