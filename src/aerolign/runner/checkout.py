"""`make run`: Snakemake on config/config.yaml, showing progress and outcomes for its chatter."""

import sys
import tempfile
import time
from pathlib import Path

from aerolign.runner.launch import follow
from aerolign.runner.progress import Progress
from aerolign.runner.project import Project, plain_errors, read_config

if __name__ == "__main__":
    with plain_errors():
        project, started = Project(read_config("config/config.yaml")), time.time()
    progress = [Progress(Path(each.folder), f"{each.name}: ") for each in project.configured]
    with tempfile.TemporaryDirectory() as scratch:  # .snakemake/log/ keeps a copy
        log = Path(scratch, "log")
        if (status := follow(sys.argv[1:], log, progress)) and not any(
            p.failures for p in progress
        ):
            print(log.read_text(errors="replace")[-3000:], file=sys.stderr)
        else:
            project.print_outcomes(started)
    sys.exit(status)
