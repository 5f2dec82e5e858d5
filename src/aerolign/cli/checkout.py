"""`make run`: Snakemake on config/config.yaml, showing progress and outcomes for its chatter."""

import sys
import tempfile
import time
from pathlib import Path

from aerolign.runner.launch import follow
from aerolign.runner.progress import Progress
from aerolign.runner.project import Project, plain_errors, read_config
from aerolign.runner.snakemake_process import interrupt_on_kill, waiting_snakemake

if __name__ == "__main__":
    interrupt_on_kill()
    with plain_errors():
        project, started = Project(read_config("config/config.yaml")), time.time()
    progress = [Progress(Path(each.folder), f"{each.name}: ") for each in project.configured]
    with tempfile.TemporaryDirectory() as scratch, waiting_snakemake({}) as snakemake:
        log = Path(scratch, "log")  # .snakemake/log/ keeps a copy
        status = follow(snakemake, sys.argv[1:], Path(), log, progress)
        if status and not any(each.failures for each in progress):
            print(log.read_text(errors="replace")[-3000:], file=sys.stderr)
        else:
            project.print_outcomes(started)
    sys.exit(status)
