"""Writes workflow/outputs.txt, the files that the rules write: `python -m aerolign.cli.outputs`."""

import re
import tempfile
from itertools import product
from pathlib import Path

from snakemake.api import ConfigSettings, ResourceSettings, SnakemakeApi

from aerolign.io.atomic import write_text
from aerolign.runner.digests import workflow_folder
from aerolign.runner.protection import OUTPUTS_FILE

_HEAD = (
    "# `make format` derives this from the rules: the paths in a dataset's folder that are theirs."
)
# Any other wildcard starts with a digit.
_GLOBS = {"place": ["", "images/*/"], "ortho": ["corrected", "true_ortho"]}


def outputs_text() -> str:
    """List a glob pattern on each line, for every output and log of a dataset."""
    with tempfile.TemporaryDirectory() as scratch, SnakemakeApi() as api:
        cloud, *images = (Path(scratch, name) for name in ("a.laz", "a.tif", "b.tif"))
        for empty in (cloud, *images):
            empty.touch()
        block = {"lidar": str(cloud), "image": {"files": scratch, "sensor": "frame"}}
        snakefile, config = workflow_folder() / "workflow/Snakefile", ConfigSettings(config=block)
        rules = api.workflow(
            ResourceSettings(), config, snakefile=snakefile, workdir=Path(scratch)
        )._workflow.rules
        patterns = set()
        for file in (file for rule in rules for file in (*rule.output, *rule.log)):
            path = re.sub(r"\{(\w+),[^}]*\}", r"{\1}", file)  # without the constraints
            if path.startswith("results/{dataset}/"):
                # Snakemake removes a folder whole, so all that is in it counts.
                path += "/**/*" if file.is_directory else ""
                names = re.findall(r"\{(\w+)\}", path := path.removeprefix("results/{dataset}/"))
                for globs in product(*(_GLOBS.get(name, ["[0-9]*"]) for name in names)):
                    patterns.add(path.format(**dict(zip(names, globs, strict=True))))
    return "\n".join([_HEAD, *sorted(patterns), ""])


if __name__ == "__main__":
    write_text(OUTPUTS_FILE, outputs_text())
