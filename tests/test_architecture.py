"""What docs/architecture.md asks of the code, as far as import-linter cannot tell."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from aerolign.io.images.georeferencing.kinds import KINDS
from aerolign.runner import digests
from aerolign.settings.config import fields_of
from aerolign.settings.products import PRODUCTS
from aerolign.settings.root import RunSettings, Settings
from aerolign.stages.calling import find
from aerolign.stages.estimators import ESTIMATORS

ROOT = Path(__file__).parents[1]
TREES = {path: ast.parse(path.read_text()) for path in ROOT.glob("src/**/*.py")}
RULES = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
FIELDS = dict([*fields_of(Settings), *fields_of(RunSettings)])
SUFFIXES = "json tif vrt html csv gpkg laz npy npz bin md yaml log py js jpg png geojson txt xml"


def texts():
    """Every string of the library but the docstrings, the pages' <code>, and the settings' help."""
    for tree in TREES.values():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant))
        yield from (n.value for n in constants if isinstance(n.value, str) and n not in docstrings)
    for page in ROOT.glob("src/**/*.html"):
        yield from (f" {code}" for code in re.findall("<code>(.*?)</code>", page.read_text()))


def faulty_advice(text):
    """The dotted keys in a sentence that are no settings, and the values that theirs refuse."""
    words = re.findall(r"(?<![\w./-])([a-z_]+(?:\.[a-z_]{3,})+|[a-z_]+(?==))(?:=(\w+))?", text)
    for key, value in words if " " in text else ():
        if key.rpartition(".")[2] in SUFFIXES.split() or (key, value) == ("key", "value"):
            continue
        kind = FIELDS[key].annotation if key in FIELDS else None
        choices = ("true", "false") if kind is bool else get_args(kind)
        is_choice = bool(value and choices) and all(isinstance(one, str) for one in choices)
        if kind is None or (is_choice and value not in choices):
            yield key


def test_every_key_that_a_message_names_is_a_setting():
    assert [*faulty_advice("Set town.seed, method=best or fine.measure=mi.")] == [
        "town.seed",
        "method",
    ]
    assert {key: text for text in texts() for key in faulty_advice(text)} == {}


def test_what_another_folder_imports_has_a_docstring():
    bare = {
        (".".join(path.relative_to(ROOT / "src").with_suffix("").parts), node.name): path.parent
        for path, tree in TREES.items()
        for node in tree.body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not ast.get_docstring(node)
    }
    imported = [
        (node.module, alias.name)
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if bare.get((node.module, alias.name), path.parent) != path.parent
    ]
    assert imported == []


def test_the_settings_offer_what_is_plugged_in():
    built_in, _ = get_args(FIELDS["fine.measure"].annotation)
    assert set(get_args(built_in)) == set(ESTIMATORS)
    assert type(ESTIMATORS["package.module:function"]) is type(ESTIMATORS["ncmi"])
    assert set(get_args(FIELDS["image.sensor"].annotation)) == {"auto", *KINDS}


def test_every_step_of_a_product_has_a_rule():
    stages = set(re.findall(r'stage\("([\w.]+)"\)', RULES))
    assert {step.stage for product in PRODUCTS.values() for step in product.steps} <= stages
    assert all(find(stage).__doc__ for stage in stages)


@pytest.mark.parametrize(
    ("stage", "spared"),
    [
        ("prepare.pdal.run_pdal", "numpy pydantic"),
        ("fine.patches.register_patches", "scipy numba pydantic rasterio pandas networkx"),
        ("fine.join.join_patches", "networkx numba"),
        ("prepare.metadata.store_checks", "scipy"),
    ],
)
def test_a_job_imports_only_what_it_needs(stage, spared):
    code = f"import sys, aerolign.runner.job as job; job.find({stage!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "aerolign.runner.job" in loaded and not set(spared.split()) & set(loaded.split())


def test_a_digest_follows_imports_in_any_form_and_not_their_likeness(tmp_path, monkeypatch):
    (package := tmp_path / "aerolign").mkdir()
    (package / "probe.py").write_text(
        "import aerolign.first as one, cv2\n"
        "text = '''\nfrom aerolign.quoted import x\n'''\n"
        "def later():\n    if text: from aerolign import (  # (a remark)\n        second)\n"
    )
    (package / "second.py").write_text("from aerolign.third import x")
    monkeypatch.setattr(digests, "PACKAGE", package)
    found = digests.modules_behind("aerolign.probe")
    digests._imports.cache_clear()
    digests._file_of.cache_clear()
    assert {"aerolign.first", "aerolign.second", "aerolign.third", "cv2"} <= found
    assert "aerolign.quoted" not in found
