"""The notebook that goes through the paper's figures."""

import json
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from aerolign import nguyen2020

NOTEBOOK = Path(__file__).parents[2] / "notebooks/nguyen2020.ipynb"


def test_it_is_stored_without_outputs_and_calls_every_step():
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code)
    source = "".join(line for cell in code for line in cell["source"])
    assert set(re.findall(r"paper\.(\w+)\(", source)) == set(nguyen2020.__all__)


def test_it_draws_its_figures_and_each_stage_lowers_the_error(tmp_path, monkeypatch):
    for variable in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    printed = "".join(output.get("text", "") for output in outputs)
    [errors_m] = re.findall(r"before (\S+) m, coarse (\S+) m, fine (\S+) m", printed)
    before_m, coarse_m, fine_m = map(float, errors_m)
    assert before_m > 15 and coarse_m < 1 and fine_m < 0.8 * coarse_m
