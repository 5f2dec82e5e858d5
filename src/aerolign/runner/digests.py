"""Digests that make Snakemake rerun a job when the library code behind it changes."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from aerolign((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


def workflow_folder() -> Path:
    """Inside the wheel, or the checkout of an editable installation."""
    return PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]


def code_digest(script: Path) -> str:
    """Of a script, every module that it imports however deeply, and their templates."""
    digest = hashlib.sha256()
    for path in [script, *sorted(modules_of(script))]:
        digest.update(_content(path))
    return digest.hexdigest()[:16]


def modules_of(script: Path) -> set[Path]:
    """The runner and the settings are left out: they reach a result only through params."""
    found: set[Path] = set()
    pending = [script]
    while pending:
        new = _imports(pending.pop()) - found
        found |= new
        pending += [path for path in new if path.suffix == ".py"]
    return found


@cache
def _content(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _imports(path: Path) -> set[Path]:
    modules = set()
    for module, names in _IMPORT.findall(_content(path).decode()):
        if not module.startswith((".runner", ".settings")):
            base = PACKAGE.joinpath(*module.split("."))
            modules |= {base, *(base / name for name in re.findall(r"\w+", names))}
    files = {module.with_suffix(".py") for module in modules}
    files |= set(path.parent.glob("templates/*"))
    return {file for file in files if file.is_file()}
